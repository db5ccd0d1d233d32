"""Operations on arrays that several packages share."""

from collections.abc import Callable
from typing import Any

import numpy as np

_BLOCK = 2**17  # floats
_FEWEST_COLUMNS = 16  # fewer would waste most of each cache line


def sum_squares(x: np.ndarray) -> np.ndarray:
    return np.einsum("ti,ti->i", x, x)


def leading_signs(columns: np.ndarray) -> np.ndarray:
    """The sign of each column's entry of largest size: the one rule by which directions are signed."""
    largest = columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)


def plain(values: Any, dtype: type = float) -> np.ndarray:
    """Writable, in C's order and of this type, as the compiled kernels expect. It copies only if it must."""
    array: np.ndarray = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()


def zero_filled(x: np.ndarray) -> np.ndarray:
    """With zero for NaN, and `x` itself if it has none. Many times as fast as `np.nan_to_num`."""
    missing = np.isnan(x)
    return np.where(missing, 0.0, x) if missing.any() else x


def count_seen(x: np.ndarray) -> np.ndarray:
    """Each column's values that are not NaN."""
    return (~np.isnan(x)).sum(axis=0)


def seen_counts(x: np.ndarray) -> np.ndarray:
    """`count_seen` as a divisor: at least one."""
    return np.maximum(count_seen(x), 1)


def within_ends(flags: np.ndarray) -> np.ndarray:
    """Marks each column's rows from its first flag to its last."""
    return np.maximum.accumulate(flags) & np.maximum.accumulate(flags[::-1])[::-1]


def seen_mean(x: np.ndarray) -> np.ndarray:
    """Of each column's values that are not NaN; zero if it has none."""
    return zero_filled(x).sum(axis=0) / seen_counts(x)


def column_blocks(columns: int, rows: int) -> list[slice]:
    """Series are worked on in blocks that stay in cache, so that no step copies a whole wide panel."""
    size = max(_BLOCK // max(rows, 1), _FEWEST_COLUMNS)
    return [slice(first, first + size) for first in range(0, max(columns, 1), size)]


def by_blocks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """`function` of arrays whose last axis runs over series that it treats one by one."""
    p = arrays[0].shape[-1]
    out = None
    blocks = column_blocks(p, arrays[0].size // max(p, 1))
    for block in blocks:
        part = function(*(np.ascontiguousarray(array[..., block]) for array in arrays))
        if len(blocks) == 1:
            return part
        out = np.empty((*part.shape[:-1], p), part.dtype) if out is None else out
        out[..., block] = part
    assert out is not None
    return out


def weighted_products(left: np.ndarray, right: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`left' diag(w) right` for each row w of the `weights`."""
    shape = (left.shape[1], right.shape[1])
    sums = np.zeros((len(weights), shape[0] * shape[1]))
    for block in column_blocks(len(left), max(sums.shape)):
        products = left[block, :, None] * right[block, None, :]
        sums += weights[:, block] @ products.reshape(len(products), -1)
    return sums.reshape(len(weights), *shape)
