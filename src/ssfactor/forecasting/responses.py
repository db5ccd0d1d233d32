"""What each kind of shock does to the series. `FactorResults` documents the arguments."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_memory, listing
from ssfactor.forecasting.ahead import moments_of
from ssfactor.forecasting.request import forecast_dates
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.tables import average_slopes
from ssfactor.terms.regression.tables import on_exog


def impulse_responses(fit: FittedModel, steps: int, impulse: Any, *, cumulative: bool) -> Any:
    n = check_integer("steps", steps) + 1
    params = fit.params
    factors = fit.factor_names
    others, slopes, _ = average_slopes(fit)
    regressors = fit.labels.regressors[: len(fit.design.scaling.centre)]
    check_memory(3 * n * params.k_series, f"{steps:,} steps of responses", "Ask for fewer.")
    direct = np.zeros((n, params.k_series))
    if isinstance(impulse, int | np.integer) and 0 <= impulse < len(factors):
        impulse = factors[impulse]
    if impulse in factors:
        shock = params.system.shock_root[:, factors.get_loc(impulse)]
        direct[:] = params.system.run_on(shock, n, params.state_loadings.shape[1]) @ params.state_loadings.T
        params.propagate(direct)
    elif impulse in regressors:
        effects = on_exog(fit, params.coef)[:, regressors.get_loc(impulse) :: len(regressors)].T[:n]
        direct[: len(effects)] = effects
        params.propagate_regressors(direct)
    elif impulse in others:
        direct[0] = slopes[:, others.get_loc(impulse)] * fit.scaling.inverse
    else:
        known = listing([*factors, *regressors, *others], 10) or "nothing: it has neither"
        raise ValueError(f"impulse={impulse!r} is not a factor or a regressor. This model has {known}.")
    responses = direct * fit.scaling.slope
    if cumulative:
        responses = responses.cumsum(axis=0)
    return fit.labels.table(responses, pd.RangeIndex(n, name="step"))


def variance_decomposition(sample: FilteredSample, steps: int) -> Any:
    dates = forecast_dates(sample, check_integer("steps", steps, 1), None)
    fit = sample.fit
    moments = moments_of(sample, dates, None)
    exog = 0 if moments.exog_impulse is None else moments.exog_impulse.shape[2]
    squares = np.dstack(moments.impulses()) ** 2
    factors, *others = np.dsplit(squares, np.cumsum([fit.params.k_factors, fit.params.k_spikes, exog]))
    parts = np.dstack([factors, *(part.sum(axis=2) for part in others)]).cumsum(axis=0).swapaxes(0, 1)
    shares = parts / parts.sum(axis=2, keepdims=True)
    shares[~fit.training_scaling.varies] = np.nan
    if not fit.labels.pandas:
        return shares
    levels = [fit.labels.series.to_flat_index(), range(1, steps + 1)]
    index = pd.MultiIndex.from_product(levels, names=["series", "step"])
    return pd.DataFrame(np.vstack(shares), index, [*fit.factor_names, "spikes", "exog", "own"])
