"""What to expect of a regressor where its value is not known: in a gap, or in the future.

Each column stands alone, as regressors by series are too many for the VAR of `regressor_var`.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import by_blocks, column_blocks, seen_counts, seen_mean, zero_filled
from ssfactor.data.calendar import DAY, Calendar
from ssfactor.data.calendar_columns import calendar_columns
from ssfactor.data.panel import Panel
from ssfactor.data.regressors import Regressor
from ssfactor.data.seasons import repeats
from ssfactor.terms.averaging import last_seen

_LATEST = 30_000  # rows: three years of hours
_CYCLES = 1.5  # fewer cannot tell a season from a drift
_TRENDING = 3.0  # standard errors of its mean step: a regressor that went so far one way has a trend
# Each cycle, its `calendar_columns`, and the longest rows that can show it.
_SEASONS = (("day", "day:3", DAY / 8), ("week", "weekday", DAY), ("year", "year:2", 32 * DAY))


class Outlook(NamedTuple):
    """Each cell of z as two values with its mean and variance. They are equal if it is known."""

    low: np.ndarray
    high: np.ndarray
    chance: np.ndarray  # of the higher

    @property
    def mean(self) -> np.ndarray:
        return self.low + self.chance * (self.high - self.low)


@dataclass(frozen=True, eq=False)
class RegressorPaths:
    """Each column of z is a seasonal pattern plus an AR(1)."""

    seasons: tuple[str, ...]  # see `calendar_columns`
    pattern: Annotated[np.ndarray, "terms, z_columns"]
    ends: Annotated[np.ndarray, "2, z_columns"]  # the least and the greatest value in training
    persistence: Annotated[np.ndarray, "z_columns"]
    spread: Annotated[np.ndarray, "z_columns"]  # the standard deviation about the pattern
    # The value of most rows, as of a flag that is off; NaN if there is none.
    usual: Annotated[np.ndarray, "z_columns"]
    growth: Annotated[np.ndarray, "z_columns"]  # its mean step, if it has a trend; otherwise zero
    unevenness: Annotated[np.ndarray, "z_columns"]  # the root of the sum of squares of its steps about that

    def _moments(
        self, z: np.ndarray, terms: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's mean and deviation, given the last value seen; and that value."""
        pattern = terms @ self.pattern[:, columns]
        last = last_seen(np.isnan(z))
        age = np.arange(len(z))[:, None] - last
        kept = np.where(last < 0, 0, self.persistence[columns] ** age)
        cells = np.maximum(last, 0), np.arange(len(columns))
        mean = pattern + kept * zero_filled(z - pattern)[cells]
        return mean, self.spread[columns] * np.sqrt(1 - kept**2), z[cells]

    def _after(self, before: Panel, rows: Panel) -> tuple[np.ndarray, np.ndarray]:
        """The z and the seasonal terms of the last row `before`, and then of the `rows`."""
        index = before.index[-1:].append(rows.index)
        return np.vstack([before.z[-1:], rows.z]), _terms(self.seasons, rows.labels.calendar, index)

    def filled(self, before: Panel, rows: Panel) -> np.ndarray:
        """From earlier rows alone. A flag or a level is not blended: it takes the likeliest value."""
        z, terms = self._after(before, rows)
        gappy = np.flatnonzero(np.isnan(z).any(axis=0))
        for block in column_blocks(len(gappy), len(z)):
            columns = gappy[block]
            given = z[:, columns]
            mean, _, last = self._moments(given, terms, columns)
            usual = self.usual[columns]
            options = np.broadcast_arrays(usual, last, *self.ends[:, columns])
            nearest = np.choose(np.nan_to_num(abs(options - mean), nan=np.inf).argmin(axis=0), options)
            z[:, columns] = np.select([~np.isnan(given), np.isnan(usual)], [given, mean], nearest)
        return z[1:]

    def outlook(self, before: Panel, rows: Panel) -> Outlook:
        """Of the `rows`, from the last of those `before`."""
        z, terms = self._after(before, rows)
        columns = np.flatnonzero(np.isnan(z).any(axis=0))
        given = z[:, columns]
        mean, sd, _ = self._moments(given, terms, columns)
        # A flag is off or on. Any other value that mostly stands still is treated as one.
        ends = self.ends[:, None, columns]
        stepped = ~np.isnan(self.usual[columns])
        mean = np.where(stepped, mean.clip(*ends), mean)
        pair = np.where(stepped, ends, [mean - sd, mean + sd])
        low, high = np.select([~np.isnan(given), sd > 0], [given, pair], mean)
        out = np.array([z, z, np.zeros(z.shape)])
        out[:, :, columns] = low, high, np.isnan(given) * (mean - low) / np.maximum(high - low, 1e-300)
        return Outlook(*out[:, 1:])


def _terms(seasons: tuple[str, ...], calendar: Calendar, index: pd.Index) -> np.ndarray:
    return np.hstack([calendar_columns(name, calendar, index) for name in seasons])


def fit_paths(
    z: np.ndarray, regressors: tuple[Regressor, ...], calendar: Calendar, index: pd.Index
) -> RegressorPaths:
    """`z` may have gaps. A category is expected at its usual level, and an attribute at its own."""
    z = z[-_LATEST:]
    index = index[-_LATEST:]
    seasons: tuple[str, ...] = ("",)
    for cycle, season, longest in _SEASONS:
        if (
            calendar.kind != "integer"
            and calendar.step <= longest
            and repeats(cycle, calendar, index) > _CYCLES
        ):
            seasons += (season,)
    terms = _terms(seasons, calendar, index)
    inverse = np.linalg.pinv(terms, rtol=1e-6)
    # The fields are views of one array, so that a column can be copied whole.
    fitted = by_blocks(lambda block: _fitted(block, terms, inverse), z)
    paths = RegressorPaths(seasons, fitted[7:], fitted[5:7], *fitted[:5])
    for regressor in regressors:
        own = fitted[:, regressor.columns]
        empty = np.isnan(paths.ends[0, regressor.columns])
        if regressor.levels is not None:
            _expect_usual_level(paths, regressor, regressor.values(z))
        elif not empty.all():  # a series without a value is like the typical other
            others = own[:, ~empty]
            own[:, empty] = others[:, [np.argsort(others[7])[others.shape[1] // 2]]]
    np.nan_to_num(paths.ends, copy=False)
    return paths


def _fitted(z: np.ndarray, terms: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Stacked: the persistence, spread, usual value, growth and unevenness; the two ends; and the pattern."""
    counts = seen_counts(z)
    least, middle, most = np.take_along_axis(
        np.sort(z, axis=0), np.array([0 * counts, counts // 2, counts - 1]), 0
    )
    two_valued = ~((least < z) & (z < most)).any(axis=0)
    stepped = two_valued | (2 * (z == middle).sum(axis=0) > counts)
    # In units of its range, so that the squares of extreme units stay finite.
    origin = zero_filled(middle)
    unit = np.where(most > least, most - least, 1)
    x = (z - origin) / unit
    pattern = inverse @ np.where(np.isnan(x), seen_mean(x), x)
    left = x - terms @ pattern
    variance = seen_mean(left**2)
    persistence = np.clip(
        1 - seen_mean(np.diff(left, axis=0) ** 2) / (2 * variance + 1e-300), 0, 1 - 1 / len(z)
    )
    pattern *= unit
    pattern[0] += origin
    usual = np.where(stepped, middle, np.nan)
    steps = np.diff(x, axis=0)
    growth = seen_mean(steps)
    unevenness = np.sqrt(np.nansum((steps - growth) ** 2, axis=0))
    growth *= abs(growth) * counts > _TRENDING * unevenness
    return np.vstack(
        [persistence, np.sqrt(variance) * unit, usual, growth * unit, unevenness * unit, least, most, pattern]
    )


def _expect_usual_level(paths: RegressorPaths, regressor: Regressor, codes: np.ndarray) -> None:
    usual = np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=1).argmax()
    own = regressor.columns
    value = usual if regressor.by_series else np.arange(1, own.stop - own.start + 1) == usual
    if regressor.static:
        value = np.nan_to_num(paths.ends[0, own], nan=float(usual))
    paths.pattern[:, own] = paths.persistence[own] = paths.spread[own] = 0
    paths.pattern[0, own] = paths.usual[own] = paths.ends[:, own] = value
