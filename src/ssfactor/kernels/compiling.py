"""Compile a kernel with Numba. Its cache on disk only saves time, so no fault there may stop a fit."""

import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from pickle import UnpicklingError
from types import FunctionType
from typing import Any

import numba
from numba.extending import overload

# Sums may be reordered, which lets them use vector instructions. NaN keeps its meaning.
_REORDERING = {"reassoc", "contract"}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_REGISTERING = threading.Lock()


class CompiledKernel:
    """A function that Numba compiles at its first call, and the `tally` of seconds spent without it."""

    def __init__(self, function: Any, helpers: list[Any], *, reorder: bool) -> None:
        with _REGISTERING:
            while helpers:
                _register(*helpers.pop())
        function = _with_plain_loops(function)
        # Numba's cache would miss a change to a helper in another file.
        function.__qualname__ = f"{function.__name__}_{_SOURCES:x}"
        jit = partial(numba.njit, nogil=True, error_model="numpy", fastmath=reorder and _REORDERING)
        self._uncached: Any = jit(function)
        self.dispatcher: Any = self._uncached
        self.tally = 0.0
        self._tally_file = None
        with suppress(RuntimeError, OSError, ValueError):  # no folder can be written, or no tally be read
            self.dispatcher = jit(function, cache=True)
            self._tally_file = Path(self.dispatcher.stats.cache_path, f"{function.__qualname__}.seconds")
            self.tally = float(self._tally_file.read_text("ascii"))

    def __call__(self, *args: Any) -> Any:
        # Kernels raise none of these themselves, so the arguments are still untouched.
        with suppress(OSError):  # such as a full disk
            try:
                return self.dispatcher(*args)
            except (EOFError, UnpicklingError):
                self.dispatcher.recompile()  # empties a damaged cache, for the next process to fill
        self.dispatcher = self._uncached
        return self.dispatcher(*args)

    def add_to_tally(self, seconds: float) -> None:
        self.tally += seconds
        if self._tally_file is not None:
            with suppress(OSError):
                self._tally_file.write_text(f"{self.tally:.3f}", "ascii")


def _register(name: Callable[..., Any], body: Callable[..., Any], inline: bool) -> None:
    options: Any = {"error_model": "numpy", "fastmath": _REORDERING, "forceinline": inline}
    body = _with_plain_loops(body)
    overload(name, jit_options=options, strict=False)(lambda *_: body)


def _with_plain_loops(function: Any) -> Any:
    """With `range` for `each`. Loops over any other iterator are not vectorised, and take 8 times as long."""
    return FunctionType(function.__code__, function.__globals__ | {"each": range})
