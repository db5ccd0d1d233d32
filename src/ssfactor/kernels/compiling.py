"""Compile a kernel with Numba. Its cache on disk only saves time, so no fault there may stop a fit."""

import sys
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.extending import overload

# Sums may be reordered, which lets them use vector instructions. NaN keeps its meaning.
_REORDERING = {"reassoc", "contract"}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_REGISTERING = threading.Lock()


class ForgivingCache(FunctionCache):
    """Numba's cache, for which a file that cannot be read or written is a miss."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None and sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            print("ssfactor is compiling one of its filters, once for this install.", file=sys.stderr)
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, result)


class CompiledKernel:
    """Numba's `dispatcher`, which compiles at its first call, and the `tally` of seconds spent without it."""

    def __init__(self, function: Any, helpers: list[Any], *, reorder: bool) -> None:
        with _REGISTERING:
            while helpers:
                _register(*helpers.pop())
        function = _with_plain_loops(function)
        # Numba's cache would miss a change to a helper in another file.
        function.__qualname__ = f"{function.__name__}_{_SOURCES:x}"
        fastmath = _REORDERING if reorder else False
        self.dispatcher: Any = numba.njit(function, nogil=True, error_model="numpy", fastmath=fastmath)
        self.tally = 0.0
        self._file = None
        with suppress(RuntimeError, OSError, ValueError):  # no folder can be written, or no tally be read
            cache = ForgivingCache(function)
            vars(self.dispatcher)["_cache"] = cache  # as cache=True does, with Numba's own class
            self._file = Path(cache.cache_path, f"{function.__qualname__}.seconds")
            self.tally = max(0.0, float(self._file.read_text("ascii")))

    def add_to_tally(self, seconds: float) -> None:
        self.tally += seconds
        if self._file is not None:
            with suppress(OSError):
                self._file.write_text(f"{self.tally:.3f}", "ascii")


def _register(name: Callable[..., Any], body: Callable[..., Any], inline: bool) -> None:
    options: Any = {"error_model": "numpy", "fastmath": _REORDERING, "forceinline": inline}
    body = _with_plain_loops(body)
    overload(name, jit_options=options, strict=False)(lambda *_: body)


def _with_plain_loops(function: Any) -> Any:
    """With `range` for `each`. Loops over any other iterator are not vectorised, and take 8 times as long."""
    return FunctionType(function.__code__, function.__globals__ | {"each": range})
