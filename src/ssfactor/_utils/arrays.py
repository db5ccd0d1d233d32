"""Operations on arrays that several packages share."""

from typing import Any

import numpy as np


def sum_squares(x: np.ndarray) -> np.ndarray:
    return np.einsum("ti,ti->i", x, x)


def leading_signs(columns: np.ndarray) -> np.ndarray:
    """The sign of each column's entry of largest size: the one rule by which directions are signed."""
    largest = columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)


def plain(values: Any, dtype: type = float) -> np.ndarray:
    """Writable, in C's order and of this type, as the compiled kernels expect. It copies only if it must."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()
