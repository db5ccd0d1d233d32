"""Loops over rows, compiled by Numba. Import them where they are used: `import ssfactor` must not load it.

They take arrays alone, and check no index. Each kind of array is compiled for anew, so callers pass what
`_utils.arrays.plain` gives.
"""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# Sums may be reordered, which lets them use vector instructions. NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Callable[..., Any]) -> Any:
    """For a function that Python calls."""
    # Numba's cache would miss a change to a function that this one calls in another file.
    function.__qualname__ += f"_{_SOURCES:x}"
    try:
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return numba.njit(function, nogil=True, **_OPTIONS)


def compiled(function: Callable[..., Any]) -> Any:
    """For one that only kernels call: it compiles faster without a way in from Python."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """For one that kernels call for every cell, where the call would cost more than the work."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


class _Notice(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__name__):
            _say_once()

    def on_end(self, ended: Any) -> None:
        pass


@cache
def _say_once() -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print("ssfactor is compiling its filters, once for this install: about 30 s.", file=sys.stderr)


event.register("numba:compile", _Notice())
