"""One screen about a fit, whatever the size of the panel."""

import numpy as np

from ssfactor.api.summary import WIDTH, Summary, TextTable, coef_tables
from ssfactor.data.levels import given_values
from ssfactor.model.criteria import criteria
from ssfactor.model.diagnostics import llf_obs
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.model.term_list import TERMS
from ssfactor.terms.interface import Facts
from ssfactor.terms.regression.tables import coef, coef_names

_SHOWN = 3
_MOST_LINES = 8


def summarise(sample: FilteredSample) -> Summary:
    fit = sample.fit
    tables = coef_tables(np.asarray(coef(fit)), fit.labels.series, coef_names(fit))
    facts = _facts(sample)
    if tables:
        facts.append(("B", "as forecasts use it; for tests and intervals, see get_inference()"))
    if fit.params.k_factors:
        tables.append(_factor_table(fit))
    return Summary("Factor model results", facts, tables)


def _facts(sample: FilteredSample) -> Facts:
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
    aic, bic = criteria(sample)
    facts.append(("Log-likelihood", f"{llf_obs(sample).sum():.3f}; AIC {aic:.1f}, BIC {bic:.1f}"))
    return facts


def _factor_table(fit: FittedModel) -> TextTable:
    """A share is of the variance that the regression leaves."""
    params = fit.params
    shares = (params.loadings**2 / fit.unexplained_variance[:, None])[fit.estimated]
    series = fit.labels.series[fit.estimated]
    persistence = (params.dynamics.companion @ params.dynamics.stationary_cov).diagonal()
    factors = [name[:20] for name in fit.factor_names[:_MOST_LINES]]
    headers = ["Factor", "Share of resid.", "Autocorr.", "Loads most on"]
    if hidden := params.k_factors - len(factors):
        headers[-1] += f" ({hidden} more not shown)"
    room = WIDTH - len(" ".join([max(*factors, "Factor", key=len), *headers[1:3], ""]))
    rows = []
    for j, factor in enumerate(factors):
        leaders = series[np.argsort(-shares[:, j])[:_SHOWN]]
        names = ", ".join(str(name)[:16] for name in leaders)
        rows.append([factor, f"{shares[:, j].mean():.1%}", f"{persistence[j]:.2f}", names[:room]])
    return TextTable(rows, headers, data_aligns="lrrl")
