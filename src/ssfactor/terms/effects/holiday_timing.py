"""Learn when holidays act: which days a weekly row spans, and on which days near a holiday."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import zero_filled
from ssfactor.data.calendar import DAY
from ssfactor.data.scaling import Scaling
from ssfactor.terms.effects.backfitting import Backfit, EffectsData
from ssfactor.terms.effects.drivers import Driver, DriverRows, TermGroup
from ssfactor.terms.effects.estimator import first_round, try_effects

REACH = 50  # days on each side of a holiday: Carnival is 48 before Easter
MOST_WINDOWS = 10  # each costs a round of the fit
COMPONENTS = 8
NAMING_COST = 9.0  # in squared t: twice the log of the number of holidays times that of the columns tried
T_SCALE = 0.54  # from a median over the median size to a t statistic: 0.67 deviations, times sqrt(2 / pi)
SHIFT_EVIDENCE = 4.0  # over the number of rows: a smaller gain in the log of the errors may be luck


def aligned_weeks(data: EffectsData, series: np.ndarray, drivers: tuple[Driver, ...]) -> DriverRows:
    """The rows, with the days for each date that fit best. Periods and months say it themselves."""
    rows = data.rows
    assert rows.holidays is not None
    if rows.calendar.daily or rows.calendar.by_months or rows.calendar.kind == "period":
        return rows
    # A row may start on its date or end on it, with that day or without.
    length = round(rows.calendar.step / DAY)
    shifts = np.r_[0, 1, 1 - length, -length] * (-1 if rows.index[0].day_of_week else 1)
    options = [replace(rows, holidays=replace(rows.holidays, shift=k), dated={}) for k in shifts]
    scores = [
        try_effects(replace(data, rows=each), series, drivers, multiply=False).score for each in options
    ]
    scores[0] -= SHIFT_EVIDENCE / len(data.y)
    return options[np.argmin(scores)]


def with_nearby_days(
    data: EffectsData, series: np.ndarray, drivers: tuple[Driver, ...]
) -> tuple[Driver, ...]:
    """With a term for each window of days near a holiday in which the errors recur, such as a fast.

    A term for every holiday and distance would be thousands, so the clearest windows are added one by one.
    """
    for _ in range(MOST_WINDOWS):
        fit = first_round(data, series, drivers, multiply=False)
        window = _clearest_window(fit)
        if window is None:
            break
        drivers = tuple(
            replace(d, groups=(*d.groups, window)) if d.kind == "holidays" else d for d in drivers
        )
    return drivers


def _evidence_by_row(fit: Backfit) -> np.ndarray:
    """Its sum over a term's rows says how much the term would explain.

    The columns are the series' mean, and leading components for what only some of them do.
    """
    errors = fit.drift.errors(fit.response - fit.effect - fit.season, fit.weights)
    # A term loses its drift too. Taking that from the errors, backwards, gives about the same product.
    errors = fit.drift.errors(zero_filled(errors)[::-1], fit.weights[::-1])[::-1]
    errors = zero_filled(errors * Scaling.of(errors).inverse)
    components = np.linalg.svd(errors, full_matrices=False).U[:, :COMPONENTS]
    return np.c_[errors.mean(axis=1), components]


def _clearest_window(fit: Backfit) -> TermGroup | None:
    """The one whose evidence most exceeds the cost of naming it, which grows with its distance and length."""
    holidays = fit.rows.holidays
    assert holidays is not None
    first, stop = holidays.spans(fit.rows.calendar, fit.rows.index)
    by_row = _evidence_by_row(fit)
    days = np.arange(first[0] - 2 * REACH, stop[-1] + 2 * REACH)
    row = np.searchsorted(stop[:-1], days, "right")
    to_come = np.clip((stop[row] - days) / (stop - first)[row], 0, 1)
    totals = by_row.cumsum(axis=0)[row] - to_come[:, None] * by_row[row]  # before each day

    lags, lengths = np.meshgrid(range(-REACH, REACH), range(1, REACH))
    # The usual size of a sum over so many days. Days without rows have none.
    sizes = (np.abs(totals[n:] - totals[:-n]) for n in range(1, REACH))
    usual = np.array([[np.median(x[x[:, 0] > 0], axis=0)] for x in sizes]) + 1e-100
    distances = np.abs(np.clip(0, lags, lags + lengths))
    cost = NAMING_COST + 2 * np.log((1 + distances) ** 2 * lengths)

    gains: dict[TermGroup | None, float] = {None: 0}
    table = pd.DataFrame(holidays.between(first[0], stop[-1], first_days=True))
    for (_, name), dates in table.groupby([0, 1])[2]:
        starts = np.add.outer(dates.to_numpy() - days[0], lags)
        sums = np.sort(totals[starts + lengths] - totals[starts], axis=0)
        # The median that is nearest to zero: what happened in only half of the years is no evidence.
        typical = np.clip(0, sums[(len(dates) - 1) // 2], sums[len(dates) // 2])
        repeats = np.count_nonzero(sums[..., 0], axis=0) - 1
        gain = repeats * (T_SCALE * np.abs(typical / usual).max(axis=2)) ** 2 - cost
        best = gain.argmax()
        gains[TermGroup(lag=lags.item(best), window=lengths.item(best), holiday=name)] = gain.max()
    return max(gains, key=gains.__getitem__)
