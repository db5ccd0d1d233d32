"""What the model asks of a term. docs/development.md says how to add one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ssfactor.data.panel import Panel
from ssfactor.terms.adjustment import NO_ADJUSTMENT, Adjustment
from ssfactor.terms.regression.paths import Outlook

if TYPE_CHECKING:
    from ssfactor.model.sample import FilteredSample
    from ssfactor.terms.task import FitTask

Facts = list[tuple[str, str]]  # lines of the summary: a heading and its text


class Term(Protocol):
    """An entry of `model.term_list`: the module `term` of a term's folder."""

    def fit(self, task: "FitTask") -> "FitTask":
        """Estimate the term from what the earlier ones left, and hand the task on."""

    def describe(self, sample: "FilteredSample") -> Facts:
        """Its lines in the summary."""


@dataclass(frozen=True, eq=False)
class TermState:
    """What an outer term remembers of the rows so far. Its fields are saved."""


class TermRows(NamedTuple):
    """Rows for the outer terms to adjust. In rows to forecast, y is missing."""

    panel: Panel
    first_row: int  # counted from the first row of training
    outlook: Outlook | None = None  # what is expected of the regressors, if z has gaps


class Applied(NamedTuple):
    """What an outer term makes of some rows."""

    adjustment: Adjustment
    state_after: Callable[[int], TermState]  # so many of them


class Components(NamedTuple):
    """The parts of the series, each rows x p in the units of the data."""

    parts: dict[str, np.ndarray]
    by_regressor: dict[Any, Callable[[], np.ndarray]]  # functions, as there may be too many to hold

    def scaled(self, scale: np.ndarray) -> "Components":
        def scaled_part(part: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
            return lambda: part() * scale

        return Components(
            {name: part * scale for name, part in self.parts.items()},
            {name: scaled_part(part) for name, part in self.by_regressor.items()},
        )


@dataclass(frozen=True, eq=False)
class OuterTerm:
    """The estimates of a term outside the Kalman system, which filters the series less all such terms.

    Its fields are saved. Only `apply` must be written.
    """

    def start(self, panel: Panel) -> TermState:
        """Its state before the first row of a sample."""
        return TermState()

    def apply(self, rows: TermRows, state: Any, earlier: Adjustment) -> Applied:
        """Add its own adjustment of the rows after `state` to that of the `earlier` terms."""
        raise NotImplementedError

    def components(self, sample: "FilteredSample", state: Any, inner: Components) -> Components:
        """From the parts of the series less this term to those with it, for the rows after `state`."""
        return inner

    def remainder(self, given: Panel, left: Panel, excluded: pd.Index) -> Panel:
        """For estimation: what is `left` of the `given` training rows once this term is taken out too."""
        return replace(left, y=adjustment_from_start((self,), given).removed(left.y))

    def revises_last_row(self, new: Panel) -> bool:
        """Whether these rows change its adjustment of the row before them."""
        return False

    @property
    def k_params(self) -> int:
        """How many parameters it adds to the information criteria."""
        return 0

    @property
    def counts_rows(self) -> bool:
        """Whether it depends on `TermRows.first_row`, and not only on dates."""
        return False


def apply_terms(
    terms: tuple[OuterTerm, ...], states: tuple[TermState, ...], rows: TermRows
) -> tuple[Adjustment, list[Callable[[int], TermState]]]:
    """The adjustment by all of them, and each one's `Applied.state_after`."""
    adjustment = NO_ADJUSTMENT
    later_states = []
    for term, state in zip(terms, states):
        adjustment, state_after = term.apply(rows, state, adjustment)
        later_states.append(state_after)
    return adjustment, later_states


def adjustment_from_start(terms: tuple[OuterTerm, ...], panel: Panel, first_row: int = 0) -> Adjustment:
    states = tuple(term.start(panel) for term in terms)
    return apply_terms(terms, states, TermRows(panel, first_row))[0]


def chosen_by(setting: object) -> str:
    """For the summary: " (auto)", or the name of another rule that made the choice."""
    return f" ({setting})" if isinstance(setting, str) else ""
