"""Run a kernel as Python until compiling it would have paid.

Compiling takes seconds, and a small job less. So each kernel keeps a tally of the time that it has spent
interpreted, in this process and in earlier ones, and is compiled when that reaches its `patience`.
"""

import os
import time
from collections.abc import Callable, Iterable
from functools import cached_property, partial, update_wrapper
from typing import Any

import numpy as np

from ssfactor._utils.checks import check_choice

Function = Callable[..., Any]

_MODE = "SSFACTOR_COMPILE"
_LOAD_SECONDS = 0.7  # to start Numba and load compiled code: less work than this is always interpreted
# The functions that kernels call: each one as Python sees it, as Numba does, and whether it is inlined.
HELPERS: list[tuple[Function, Function, bool]] = []


class Kernel:
    """A loop that Python calls. Its first argument holds the data."""

    _interpreted_seconds = 0.0  # by all kernels in this process

    def __init__(self, function: Function, patience: float, cell_seconds: float, reorder: bool) -> None:
        update_wrapper(self, function)
        self._function = function
        self._reorder = reorder
        self._patience = patience
        self._cell_seconds = cell_seconds
        self._in_use = False

    @cached_property
    def _compiled(self) -> Any:
        from ssfactor.kernels.compiling import CompiledKernel

        return CompiledKernel(self._function, HELPERS, reorder=self._reorder)

    def __call__(self, data: np.ndarray, *rest: Any) -> Any:
        mode = os.environ.get(_MODE) or "auto"
        check_choice(_MODE, mode, ("auto", "always", "never"))
        expected = data.size * self._cell_seconds
        weighed = mode == "auto" and Kernel._interpreted_seconds + expected > _LOAD_SECONDS
        if not self._in_use and (
            mode == "always" or (weighed and self._compiled.tally + expected >= self._patience)
        ):
            self._in_use = True
            self._compiled.add_to_tally(self._patience)  # later processes load it at once
        if self._in_use and mode != "never":
            return self._compiled.dispatcher(data, *rest)

        began = time.perf_counter()
        with np.errstate(all="ignore"):
            result = self._function(data, *rest)
        seconds = time.perf_counter() - began
        Kernel._interpreted_seconds += seconds
        if weighed:
            self._compiled.add_to_tally(seconds)
        return result


def kernel(*, patience: float, cell_seconds: float, reorder: bool = True) -> Callable[[Function], Kernel]:
    """`patience` is about half the seconds that it takes to compile, as compiled code serves later runs too.

    `cell_seconds` is roughly what a cell of the data takes when interpreted, by which a large job is seen
    coming. With `reorder`, compiled sums may be reordered and fused, which changes their rounding.
    """
    return partial(Kernel, patience=patience, cell_seconds=cell_seconds, reorder=reorder)


def helper(function: Function) -> Function:
    """For a function that only kernels call."""
    HELPERS.append((function, function, False))
    return function


def inlined(function: Function) -> Function:
    """For a helper that is called for every cell, where the call would cost more than the work."""
    HELPERS.append((function, function, True))
    return function


def loops_for(vectorised: Function, *, inline: bool = False) -> Callable[[Function], Function]:
    """For a helper that spells out a NumPy expression: Python runs the expression, and Numba the loops."""

    def register(loops: Function) -> Function:
        HELPERS.append((vectorised, loops, inline))
        return vectorised

    return register


def each(n: int) -> Iterable[Any]:
    """The indices below n: as one slice when interpreted, and in turn when compiled, where it is `range`.

    So the body of a loop over them may not branch on its index, nor carry anything from one to the next.
    """
    return (slice(n),)
