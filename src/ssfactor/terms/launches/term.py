"""What a series that joined adds to its donor's model while it is young; and the summary's lines."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from ssfactor._utils.checks import listing
from ssfactor.model.sample import WINDOW, FilteredSample
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.interface import Applied, Facts, OuterTerm, TermRows, TermState
from ssfactor.terms.task import FitTask

YOUTH = WINDOW  # rows: they are always held, so that a size can be estimated again from all of them
AGES = 2 * YOUTH  # the last serves for all later


@dataclass(frozen=True, eq=False)
class Launches(OuterTerm):
    """It is the innermost of the outer terms, so effects multiply what it adds."""

    first: Annotated[np.ndarray, "series"]  # the row at which each began; NaN if it was fitted
    young: Annotated[np.ndarray, "series", int]  # 1 while each update estimates its size again
    prior: Annotated[np.ndarray, "3, series"]  # the centre, scale and noise that it took from its donor
    shift: Annotated[np.ndarray, "ages, series"]  # its level, less that at which it is scaled
    doubt: Annotated[np.ndarray, "ages, series"]  # the standard error of that

    def apply(self, rows: TermRows, state: TermState, earlier: Adjustment) -> Applied:
        ages = rows.first_row + np.arange(len(rows.panel.y))[:, None] - self.first
        cells = np.nan_to_num(ages).clip(0, AGES - 1).astype(int), np.arange(len(self.first))
        own = Adjustment(shift=self.shift[cells], unseen=ages < 0).spread_over(ages.shape)
        adjustment = replace(earlier.around(own), lasting=self.doubt[cells] * earlier.scale)
        return Applied(adjustment, lambda _: state)


def fit(task: FitTask) -> FitTask:
    """A fit has every series from the start."""
    return task


def describe(sample: FilteredSample) -> Facts:
    labels = sample.fit.labels
    launches = sample.fit.term(Launches)
    facts = []
    if labels.absent == "zero":
        facts.append(("Absent rows", "count as zero; absent='missing' makes them gaps"))
    if launches and len(joined := labels.series[~np.isnan(launches.first)]):
        facts.append(("Joined", f"{listing(joined, 3)}: after the fit, with the estimates of their kind"))
    if len(silent := labels.series[sample.silent]):
        fate = ", so forecast at zero unless a plan has them" if sample.ended().any() else ""
        facts.append(("Silent", f"{listing(silent, 3)}: no value for long{fate}"))
    return facts
