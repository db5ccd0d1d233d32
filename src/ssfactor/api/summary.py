"""One screen about a fit, whatever the size of the panel."""

import html
import textwrap

import numpy as np

from ssfactor._utils.checks import printable
from ssfactor.data.levels import given_values
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.model.term_list import TERMS
from ssfactor.terms.interface import Facts

_WIDTH = 79
_SHOWN = 3
_MOST_LINES = 8


class Summary:
    """The text of `FactorResults.summary`. Print it, or let a notebook show it."""

    def __init__(self, sample: FilteredSample, llf: float) -> None:
        self._facts = _facts(sample, llf)
        self._factors = _factor_lines(sample.fit)

    def as_text(self) -> str:
        """The summary as plain text."""
        lines = ["Factor model results".center(_WIDTH).rstrip(), "=" * _WIDTH]
        for name, text in self._facts:
            lines += textwrap.wrap(text, _WIDTH, initial_indent=f"{name:16}", subsequent_indent=" " * 16)
        if self._factors:
            lines += ["-" * _WIDTH, *self._factors]
        return "\n".join([*lines, "=" * _WIDTH])

    __str__ = __repr__ = as_text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.as_text())}</pre>"


def _facts(sample: FilteredSample, llf: float) -> Facts:
    fit = sample.fit
    series = str(fit.params.k_series)
    if idle := (~fit.training_scaling.varies).sum():
        series += f", of which {idle} constant or empty"
    dates = sample.index
    facts = [
        ("Series", series),
        ("Rows", f"{len(dates)}: {dates[0]} to {dates[-1]}, {fit.labels.calendar.describe()}"),
        ("Missing", f"{np.isnan(given_values(sample.panel)[sample.hidden :]).mean():.1%} of the cells"),
    ]
    if len(excluded := fit.excluded):
        facts.append(("Excluded", f"{len(excluded)} rows, between {excluded[0]} and {excluded[-1]}"))
    for term in TERMS:
        facts += term.describe(sample)
    status = "converged" if fit.outcome.converged else "NOT CONVERGED"
    facts.append(("Method", f"{fit.options.method}, {status}: {fit.outcome.reason}"))
    facts.append(("Log-likelihood", f"{llf:.3f}"))
    return [(heading, text) for heading, text in facts if text]


def _factor_lines(fit: FittedModel) -> list[str]:
    params = fit.params
    if params.k_factors == 0:
        return []
    shares = (params.loadings**2 / fit.unexplained_variance[:, None])[fit.estimated]
    series = fit.labels.series[fit.estimated]
    persistence = (params.dynamics.companion @ params.dynamics.stationary_cov).diagonal()
    factors = fit.factor_names
    width = min(max(8, *map(len, factors)), 20)
    lines = [f"{'Factor':{width}}  Share  Autocorr.  Loads most on"]
    for j, factor in enumerate(factors[:_MOST_LINES]):
        leaders = series[np.argsort(-shares[:, j])[:_SHOWN]]
        names = ", ".join(printable(name)[:16] for name in leaders)
        name = printable(factor)[:width]
        lines.append(f"{name:{width}} {shares[:, j].mean():6.1%} {persistence[j]:10.2f}  {names}"[:_WIDTH])
    if len(factors) > _MOST_LINES:
        lines.append(f"and {len(factors) - _MOST_LINES} more")
    return [*lines, "Share: of the variance that the regression leaves."]
