"""The figures of `FactorResults`, which documents them."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.model.diagnostics import standardised_errors
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.tables import standardised_slopes
from ssfactor.terms.errors.volatility import unit_quantile
from ssfactor.terms.factors.explained import determination
from ssfactor.terms.regression.tables import coef_names


def plot_coef(fit: FittedModel, *, ax: Any) -> Any:
    from ssfactor.plots.estimates import heat_map

    if not len(names := coef_names(fit)):
        raise ValueError("This model has no regressors, so there is no B to draw. Fit it with exog.")
    coef = np.hstack([fit.params.coef[:, : fit.design.k_exog], standardised_slopes(fit)])
    return heat_map(coef, fit.labels.series, names, "Regression coefficients", ax)


def plot_loadings(fit: FittedModel, *, ax: Any) -> Any:
    from ssfactor.plots.estimates import heat_map

    if fit.params.k_factors == 0:
        raise ValueError("This model has no factors, so there are no loadings to draw. Set k_factors.")
    names = fit.factor_names
    return heat_map(fit.params.loadings, fit.labels.series, names, "Loadings", ax)


def plot_determination(sample: FilteredSample, method: str, *, ax: Any) -> Any:
    from ssfactor.plots.estimates import heat_map

    fit = sample.fit
    shares = np.asarray(determination(sample, method))
    if fit.params.k_factors == 0:
        raise ValueError("This model has no factors, so they explain nothing. Set k_factors.")
    names = pd.Index(["all factors"]) if method == "joint" else fit.factor_names
    shares = shares.reshape(len(shares), -1)
    return heat_map(shares, fit.labels.series, names, f"What the factors explain ({method})", ax, shares=True)


def plot_diagnostics(sample: FilteredSample, series: Any, *, ax: Any) -> Any:
    from ssfactor.plots.canvas import plain
    from ssfactor.plots.series import diagnostics

    errors = standardised_errors(sample)
    title = "all series"
    if series is not None:
        i = sample.fit.labels.locate(series, "series")
        errors = errors[:, [i]]
        title = plain(sample.fit.labels.series[i], 20)
    return diagnostics(title, sample.index, errors, lambda q: unit_quantile(q, sample.df), ax)
