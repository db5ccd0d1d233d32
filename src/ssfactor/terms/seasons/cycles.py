"""Which cycles a panel may have, whether they are too sharp for smooth terms, and their patterns."""

from collections.abc import Iterable

import numpy as np

from ssfactor.data.calendar import Calendar
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Design
from ssfactor.data.seasons import Cycle, counted_cycle, natural_cycles
from ssfactor.statespace.own_past.memory import Pattern
from ssfactor.terms.averaging import PRIOR_SERIES, spread_sample
from ssfactor.terms.regression.least_squares import Regression
from ssfactor.terms.seasons.patterns import fit_pattern, is_beyond
from ssfactor.terms.settings import Settings
from ssfactor.terms.significance import overlap

LONGEST_MOVING = 700  # rows; each is a state, and a week of quarter-hours still fits


def candidate_cycles(panel: Panel, settings: Settings) -> Iterable[Cycle]:
    if isinstance(settings.seasonal, str):
        return natural_cycles(panel.labels.calendar, panel.index)
    return [counted_cycle(period) for period in settings.seasonal]


def row_slots(panel: Panel, cycles: Iterable[Cycle], first_row: int = 0) -> dict[Cycle, np.ndarray]:
    """Each row's place in each cycle."""
    return {cycle: cycle.positions(panel.labels.calendar, panel.index, first_row) for cycle in cycles}


def has_sharp_season(
    cycles: dict[Cycle, np.ndarray], regression: Regression, beta: np.ndarray, design: Design
) -> bool:
    """Whether a cycle's pattern is more than the smooth terms of `design`, which `regression` has."""
    y = regression.data.y
    smooth = {season.name: season.harmonics for season in design.seasons}
    spanned = all(len(smooth.get(c.name, ())) >= (slots.max() + 1) // 2 for c, slots in cycles.items())
    if not cycles or (spanned and not np.isnan(y).any()):
        return False
    # The residuals, with the smooth terms put back.
    regressors = regression.regressors
    stop = regressors.own.start
    beta = beta.copy()
    beta[:, stop - regression.columns.seasonal.shape[1] : stop] = 0
    x = y.copy()
    x[: regression.burn] = np.nan
    x[regression.burn :] += regressors.residuals(beta) - regressors.y
    x = x[:, spread_sample(np.nansum(np.abs(np.diff(x, axis=0)), axis=0), PRIOR_SERIES)]
    for cycle, slots in cycles.items():
        found = fit_pattern(x, slots, cycle.period)
        x = x - found.pattern.values.T[slots]
        if is_beyond(found, smooth.get(cycle.name, ()), overlap(x)):
            return True
    return False


def without_patterns(
    x: np.ndarray,
    cycles: dict[Cycle, np.ndarray],
    calendar: Calendar,
    zero: np.ndarray | float,
    taken: tuple[str, ...],
    *,
    choose: bool,
) -> tuple[np.ndarray, dict[Cycle, Pattern], np.ndarray]:
    """Also the patterns, and the share of the rows that they use up. To `choose` is to drop faint cycles.

    Those whose fixed pattern was `taken` out earlier are certainly there, and may still move.
    """
    patterns = {}
    used = np.zeros(x.shape[1])
    for cycle, slots in cycles.items():
        reduced = cycle.name in taken
        moving = _moving_period(cycle, calendar)
        found = fit_pattern(x, slots, cycle.period, moving, reduced=reduced, zero=zero)
        if not choose or (reduced and moving) or found.worth_keeping:
            patterns[cycle] = found.pattern
            x = x - found.pattern.values.T[slots]
            used += found.used
    return x, patterns, used


def _moving_period(cycle: Cycle, calendar: Calendar) -> int:
    """Or zero. A moving part counts rows, so it needs a row for each slot, and no holidays to upset that."""
    count = len(cycle.slots)
    in_step = abs(cycle.period - count) < 0.005 * count and (calendar.strict or cycle.counts_rows)
    return count if in_step and count <= LONGEST_MOVING else 0
