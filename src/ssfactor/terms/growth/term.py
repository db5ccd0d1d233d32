"""Growth that compounds: a series is `exp(rate * t)` times what the later terms describe."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ssfactor._utils.arrays import by_blocks, seen_mean
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.feasibility import usable_values
from ssfactor.terms.interface import Applied, Components, Facts, OuterTerm, TermRows, TermState
from ssfactor.terms.task import FitTask

STRETCHES = 6  # of the history: their means average the noise away, and still show a curve
SHORTEST_STRETCH = 2  # rows
CLEARLY_BETTER = 0.5  # its errors over a straight line's
STEADY_RANGE = 0.5  # of the rates from stretch to stretch, over their mean
# The rest is left to the trend, whose moving level then follows any change of pace.
COMPOUNDED_SHARE = 0.9
MOST_LOG_AHEAD = 2.5  # the factor levels off at about 12, so that nothing explodes
_LEAST_LOG = -100.0  # for rows long before training


@dataclass(frozen=True, eq=False)
class Growth(OuterTerm):
    """A factor that is 1 at the end of training."""

    rates: Annotated[np.ndarray, "series"]  # of the logs, for each row; zero where nothing compounds
    rows: int  # of training

    @property
    def k_params(self) -> int:
        return int(np.count_nonzero(self.rates))

    @property
    def counts_rows(self) -> bool:
        return True

    def factors(self, first_row: int, rows: int) -> np.ndarray:
        ahead = first_row + np.arange(rows)[:, None] - self.rows
        logs = np.abs(self.rates) * ahead
        # Only the rows after training level off, as the curve lies above the line before them.
        logs = logs.clip(_LEAST_LOG, MOST_LOG_AHEAD * np.tanh(logs / MOST_LOG_AHEAD))
        return np.exp(np.sign(self.rates) * logs)

    def apply(self, rows: TermRows, state: TermState, earlier: Adjustment) -> Applied:
        factors = self.factors(rows.first_row, len(rows.panel.y))
        return Applied(earlier.around(Adjustment(factors).spread_over(factors.shape)), lambda _: state)

    def components(self, sample: FilteredSample, state: TermState, inner: Components) -> Components:
        return inner.scaled(self.factors(sample.origin + sample.start.rows, len(sample.panel.y)))


def fit(task: FitTask) -> FitTask:
    """A linear regression's coefficients are in the data's units, so beside one nothing compounds."""
    panel = task.panel
    settings = task.settings
    in_levels = panel.levels is None and not settings.trend_by_differences
    if settings.trend != "auto" or not in_levels or panel.z.size:
        return task
    rates = COMPOUNDED_SHARE * by_blocks(compounding_rates, usable_values(panel, task.excluded))
    return task.with_term(Growth(rates, len(panel.y))) if rates.any() else task


def compounding_rates(y: np.ndarray) -> np.ndarray:
    """Zero unless a steady rate foretold each stretch of a series clearly better than a straight line did."""
    length = np.maximum((len(y) - np.isnan(y).argmin(axis=0)) // STRETCHES, SHORTEST_STRETCH)
    age = np.arange(len(y))[::-1, None] // length
    means = np.array([seen_mean(np.where(age == k, y, np.nan)) for k in range(STRETCHES)])[::-1]
    positive = (means > 0).all(axis=0)  # a stretch without values is not
    changes = np.diff(np.log(np.where(positive, means, 1)), axis=0)
    before = changes[:-1]
    after = changes[1:]
    # Both errors are shares of the stretch from which they start.
    curve = np.abs(np.exp(after) - np.exp(before))
    line = np.abs(np.expm1(after) + np.expm1(-before))
    margin = CLEARLY_BETTER * line - curve
    steady = np.ptp(changes, axis=0) < STEADY_RANGE * np.abs(changes.mean(axis=0))
    # The last stretch must show it too, as growth that saturates starts out compounding.
    compounds = steady & (margin.sum(axis=0) > 0) & (margin[-1] > 0)
    return compounds * changes[-1] / length


def describe(sample: FilteredSample) -> Facts:
    growth = sample.fit.term(Growth)
    if growth is None:
        return []
    rates = growth.rates[growth.rates != 0] / COMPOUNDED_SHARE
    return [
        (
            "Growth",
            f"compounds in {len(rates)} series, by about {np.expm1(np.median(rates)):+.2%} a row (auto)",
        )
    ]
