"""Run a kernel as Python until compiling it would have paid.

Compiling takes seconds, and a small job less. So each kernel keeps a tally of the time that it has spent
interpreted, in this process and in earlier ones, and is compiled when that reaches its `patience`.
"""

import math
import os
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ssfactor._utils.checks import check_choice

Function = Callable[..., Any]

_MODE = "SSFACTOR_COMPILE"
_LOAD_SECONDS = 0.7  # to start Numba and load compiled code: less work than this is always interpreted
# The functions that kernels call: each one as Python sees it, as Numba does, and whether it is inlined.
HELPERS: list[tuple[Function, Function, bool]] = []


@dataclass(eq=False)
class Kernel:
    """A loop that Python calls. Its first argument holds the data."""

    function: Function
    patience: float  # about half the seconds that it takes to compile, as compiled code serves later runs too
    cell_seconds: float  # roughly what a cell of the data takes when interpreted, to see a large job coming
    reorder: bool = True  # whether compiled sums may be reordered and fused, which changes their rounding
    is_compiled: bool = False

    _interpreted_seconds: ClassVar[float] = 0.0  # by all kernels in this process

    @cached_property
    def compiled(self) -> Any:
        from ssfactor.kernels.compiling import CompiledKernel

        return CompiledKernel(self.function, HELPERS, reorder=self.reorder)

    def __call__(self, data: np.ndarray, *rest: Any) -> Any:
        mode = os.environ.get(_MODE) or "auto"
        check_choice(_MODE, mode, ("auto", "always", "never"))
        expected = data.size * self.cell_seconds
        worth_loading = mode == "auto" and Kernel._interpreted_seconds + expected > _LOAD_SECONDS
        pays = worth_loading and self.compiled.tally + expected >= self.patience
        if not self.is_compiled and (pays or mode == "always"):
            self._switch_to_compiled()
        if self.is_compiled and mode != "never":
            return self.compiled(data, *rest)

        began = time.perf_counter()
        with np.errstate(all="ignore"):
            result = self.function(data, *rest)
        seconds = time.perf_counter() - began
        Kernel._interpreted_seconds += seconds
        if worth_loading:
            self.compiled.add_to_tally(seconds)
        return result

    def _switch_to_compiled(self) -> None:
        self.is_compiled = True
        if self.compiled.tally < math.inf:
            self.compiled.add_to_tally(math.inf)  # later processes load it at once
            if sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
                print("ssfactor is compiling one of its filters, once for this install.", file=sys.stderr)


def kernel(**options: Any) -> Callable[[Function], Kernel]:
    """A decorator, whose `options` are the fields of `Kernel`."""
    return partial(Kernel, **options)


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
