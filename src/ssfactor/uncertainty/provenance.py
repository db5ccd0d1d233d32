"""Whether the rows that results hold are those that their estimates were made from.

A fit keeps a checksum of its data, and no copy. A model saved in format 1 has not even that. But it keeps the
residuals of its first regression, and the data less those must be an exact combination of that regression's
columns. Other data leaves a remainder.
"""

from dataclasses import replace

import numpy as np

from ssfactor._utils.checks import listing
from ssfactor.data.panel import Panel
from ssfactor.model.checksum import checksum
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.regression.weights import stand_ins
from ssfactor.uncertainty.selections import frozen_regression

_ROUNDING = 1e-8  # of a series' size: far above the arithmetic's error, and below any real revision


def training_panel(sample: FilteredSample, caller: str) -> Panel:
    """The rows that the estimates were made from, less effects and dormant zeros."""
    held = sample.panel
    fit = sample.fit
    n = len(fit.index)
    if sample.start.state.rows or sample.hidden or n < 2 or not held.index[:n].equals(fit.index):
        raise ValueError(
            f"{caller}() needs the training rows, but these results hold {sample.index[0]} to "
            f"{sample.index[-1]}. Call it on the results of fit(), and then extend() what it returns."
        )
    given = replace(held.until(n), index=fit.index)
    panel = given
    for term in fit.terms:
        panel = term.remainder(given, panel, fit.excluded, fit.origin)
    if (changed := _changed(fit, panel)).any():
        raise ValueError(
            f"{caller}() needs the training rows, but these results hold other values of "
            f"{listing(fit.labels.series[fit.scaling.varies][changed])} or of their regressors. Estimate "
            "again first, with apply(data, refit=True), or call it on the results of fit()."
        )
    return panel


def _changed(fit: FittedModel, panel: Panel) -> np.ndarray:
    """For each series that varies: whether the fit cannot have come from `panel`."""
    if fit.checksum is None:
        return _leaves_remainder(fit, panel)
    found = checksum(panel, fit.excluded, fit.scaling, fit.design.scaling)
    return (np.abs(found - fit.checksum) > _ROUNDING * len(panel.y) ** 0.5)[fit.scaling.varies]


def _leaves_remainder(fit: FittedModel, panel: Panel) -> np.ndarray:
    """For each series that varies: whether the first regression cannot have come from `panel`."""
    first = fit.pipeline
    burn = fit.params.burn
    data, columns = frozen_regression(fit, panel, fit.origin)
    y = fit.scaling.standardise(panel.y)[:, fit.scaling.varies]
    y[panel.index.isin(fit.excluded)] = np.nan
    used = ~np.isnan(first.resid)
    lost = used & np.isnan(y[burn:])
    unused = ~used & ~np.isnan(y[burn:])
    # The only values without a residual are the wild ones, which estimation left out.
    if lost.any() or unused.sum() > fit.outcome.wild:
        return (lost if lost.any() else unused).any(axis=0)
    y[burn:][unused] = np.nan
    if unused.sum() == fit.outcome.wild:
        past = stand_ins(y).y
    else:
        # Some wild values are among the first lags, so the stand-ins cannot be made again.
        past = np.where(np.arange(len(y))[:, None] < burn, np.nan, y)

    explained = y[burn:] - first.resid - first.intercept - data.exog[burn:] @ first.coef.T
    rows = np.arange(burn, len(y))[:, None]
    p = y.shape[1]
    remainder = np.zeros(p)
    for i in range(p):
        lags, sources = np.divmod(np.flatnonzero(columns.cross[i]), p)
        design = np.hstack(
            [columns.seasonal[burn:], past[rows - columns.orders, i], past[rows - lags - 1, sources]]
        )
        known = used[:, i] & ~np.isnan(design).any(axis=1)
        x = design[known]
        target = explained[known, i]
        remainder[i] = np.abs(target - x @ np.linalg.lstsq(x, target)[0]).max(initial=0)
    return remainder > _ROUNDING * np.fmax.reduce(np.abs(y), axis=0, initial=1)
