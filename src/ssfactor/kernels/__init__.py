"""Loops over rows, compiled by Numba. Import them where they are used: `import ssfactor` must not load it.

They take arrays alone, and check no index. Each kind of array is compiled for anew, so callers pass what
`_utils.arrays.plain` gives. Numba's cache does not see a change to a function in another file: after an edit
here, delete this folder's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    # Sums may be reordered, which lets them use vector instructions. NaN keeps its meaning.
    options: dict[str, Any] = {"error_model": "numpy", "nogil": True, "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return numba.njit(function, **options)
