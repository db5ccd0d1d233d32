"""Which of several columns or rows of labels it takes to tell the series apart."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from ssfactor.readers.texts import Texts


def count_distinct(columns: Sequence[Texts]) -> int:
    """How many different rows the columns form together."""
    codes = columns[0].codes.astype(np.int64)
    size = len(columns[0].texts)
    for column in columns[1:]:
        codes *= len(column.texts)
        codes += column.codes
        size *= len(column.texts)
        if size > 8 * len(codes):  # the marks below would take more memory than the codes
            codes, used = pd.factorize(codes)
            size = len(used)
    seen = np.zeros(size, dtype=bool)
    seen[codes] = True
    return int(np.count_nonzero(seen))


def telling(candidates: Mapping[int, Texts], given: Sequence[Texts] = ()) -> list[int]:
    """The candidates that tell rows apart where `given` does not: the first ones, and none to spare."""

    def count(keys: Sequence[int]) -> int:
        return count_distinct([*given, *(candidates[key] for key in keys)]) if keys or given else 1

    chosen: list[int] = []
    most = count(chosen)
    for key, labels in candidates.items():
        if most < len(labels) and (found := count([*chosen, key])) > most:
            chosen = [*chosen, key]
            most = found
    for key in chosen[-2::-1]:
        if count(others := [other for other in chosen if other != key]) == most:
            chosen = others
    return sorted(chosen)


def joined(parts: Sequence[Texts]) -> Texts:
    """Names made of several labels."""
    return reduce(lambda left, right: left.join(right, lambda a, b: f"{a} {b}".strip()), parts)


def carried(labels: Texts) -> Texts:
    """Each blank takes the label before it, as under a merged cell."""
    filled = np.array(list(map(bool, labels.texts)))[labels.codes]
    return labels.take(np.maximum.accumulate(np.where(filled, np.arange(len(labels)), 0)))
