"""Fit the seasonal pattern and the AR(1) by which each regressor's unknown values are expected."""

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import column_blocks, zero_filled
from ssfactor.data.calendar import DAY, Calendar
from ssfactor.data.calendar_columns import calendar_columns
from ssfactor.data.regressors import Regressor
from ssfactor.data.seasons import repeats
from ssfactor.terms.regression.paths import RegressorPaths

_LATEST = 30_000  # rows: three years of hours
_CYCLES = 1.5  # fewer cannot tell a season from a drift


def fit_paths(
    z: np.ndarray, regressors: tuple[Regressor, ...], calendar: Calendar, index: pd.Index
) -> RegressorPaths:
    """`z` may have gaps. A category is expected at its usual level, and an attribute at its own."""
    z = z[-_LATEST:]
    index = index[-_LATEST:]
    seasons = [""]
    if calendar.kind != "integer":
        cycles = (("day", "day:3", DAY / 8), ("week", "weekday", DAY), ("year", "year:2", 32 * DAY))
        seasons += [
            s
            for name, s, step in cycles
            if calendar.step <= step and repeats(name, calendar, index) > _CYCLES
        ]
    terms = np.hstack([calendar_columns(name, calendar, index) for name in seasons])
    inverse = np.linalg.pinv(terms, rtol=1e-6)
    fitted = np.hstack([_fitted(z[:, block], terms, inverse) for block in column_blocks(*z.shape[::-1])])
    paths = RegressorPaths(tuple(seasons), fitted[5:], fitted[0], fitted[1], fitted[2], fitted[3:5])
    for regressor in regressors:
        columns = np.arange(regressor.columns.start, regressor.columns.stop)
        empty = np.isnan(paths.ends[0, columns])
        if regressor.levels is not None:
            _expect_usual_level(paths, regressor, regressor.values(z))
        elif empty.any() and not empty.all():  # a series without a value is like the typical other
            others = columns[~empty][np.argsort(paths.pattern[0, columns[~empty]])]
            fitted[:, columns[empty]] = fitted[:, [others[len(others) // 2]]]
    np.nan_to_num(paths.ends, copy=False)
    return paths


def _fitted(z: np.ndarray, terms: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Stacked: the persistence, the spread, the usual value, the two ends, and the pattern."""
    seen = ~np.isnan(z)
    ordered = np.sort(z, axis=0)
    places = np.arange(z.shape[1])
    counts = np.maximum(seen.sum(axis=0), 1)
    least, middle, most = (ordered[at, places] for at in (0, counts // 2, counts - 1))
    stepped = (2 * (z == middle).sum(axis=0) > counts) | ((z == least) | (z == most) | ~seen).all(axis=0)
    # In units of its range, so that the squares of extreme units stay finite.
    origin = np.nan_to_num(middle)
    unit = np.where(most > least, most - least, 1)
    x = (z - origin) / unit
    mean = zero_filled(x).sum(axis=0) / counts
    pattern = inverse @ np.where(seen, x, mean)
    left = zero_filled(x - terms @ pattern)
    variance = (left**2).sum(axis=0) / counts
    pairs = np.maximum((seen[1:] & seen[:-1]).sum(axis=0), 1)
    changes = zero_filled(np.diff(np.where(seen, left, np.nan), axis=0))
    persistence = np.clip(1 - (changes**2).sum(axis=0) / pairs / (2 * variance + 1e-300), 0, 1 - 1 / len(z))
    pattern *= unit
    pattern[0] += origin
    return np.vstack(
        [persistence, np.sqrt(variance) * unit, np.where(stepped, middle, np.nan), least, most, pattern]
    )


def _expect_usual_level(paths: RegressorPaths, regressor: Regressor, codes: np.ndarray) -> None:
    usual = np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=1).argmax()
    own = regressor.columns
    value = usual if regressor.by_series else np.arange(1, own.stop - own.start + 1) == usual
    if regressor.static:
        value = np.nan_to_num(paths.ends[0, own], nan=float(usual))
    paths.pattern[:, own] = paths.persistence[own] = paths.spread[own] = 0
    paths.pattern[0, own] = paths.usual[own] = paths.ends[:, own] = value
