"""The errors of forecasts several steps ahead, from origins within the training rows."""

from typing import NamedTuple

import numpy as np

from ssfactor._utils.var import lagged
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.filtering import Filtered, regression_fit, run_filter
from ssfactor.statespace.parameters import Params, restrict
from ssfactor.statespace.state import State
from ssfactor.terms.averaging import blocks_of
from ssfactor.terms.errors.fit_volatility import VOLATILITY_ROWS, sampled_series
from ssfactor.terms.errors.volatility import reaching
from ssfactor.terms.regression.weights import usual_size
from ssfactor.terms.trend.memory import HORIZON_RANGE, horizon

CALIBRATED_STEPS = 24  # at least so many steps ahead are measured; later ones take the last
SHAPE_SERIES = 400  # all series share what is learned from them
SHAPE_FORECASTS = 8000  # origins times series, for each step
SHAPE_STEPS = 8  # that are measured, evenly spread on a log scale
_BLOCK = 2**20  # floats in the forecasts from a block of origins


class PastForecasts(NamedTuple):
    """A plain run of the filter, and the errors from some origins for some series."""

    rows: Filtered
    series: np.ndarray
    origins: np.ndarray
    steps: np.ndarray
    errors: np.ndarray  # as in `past_errors`


def past_forecasts(fit: FittedModel, y: np.ndarray, design: np.ndarray) -> PastForecasts:
    params = fit.params
    burn = params.burn
    rows = Filtered.empty(len(y), params)
    run_filter(params, State.initial(params), y, design, rows)
    one_step = rows.errors(y)[burn:]
    varies = np.sign(usual_size(one_step))
    series = sampled_series(one_step, varies + (not varies.any()), SHAPE_SERIES)
    wanted = np.clip(2 * horizon(fit.labels.calendar), CALIBRATED_STEPS, HORIZON_RANGE[1])
    longest = np.clip((len(y) - burn) // 3, 1, wanted)
    steps = np.unique(np.geomspace(1, longest, SHAPE_STEPS).round().astype(int))
    origins = _origins(len(y), burn, len(series))
    errors = past_errors(params, y, design, rows, series, origins, steps)
    return PastForecasts(rows, series, origins, steps, errors)


def _origins(T: int, burn: int, k_series: int) -> np.ndarray:
    """The numbers of rows known at the origins. The first rows are left to the averages to settle."""
    first = min(burn + max((T - burn) // 5, 3), T - 1)
    origins = np.arange(first, T)[-2 * VOLATILITY_ROWS :]
    stride = max(len(origins) * k_series // SHAPE_FORECASTS, 1)
    while np.gcd(stride, 2 * 3 * 7 * 13) > 1:  # or it would keep to some phases of a season
        stride += 1
    return origins[::-stride][::-1]


def past_errors(
    params: Params,
    y: np.ndarray,
    design: np.ndarray,
    rows: Filtered,
    series: np.ndarray,
    origins: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """steps x origins x series, NaN where the outcome or the value before the origin is missing.

    An origin is the number of rows known. Gaps are filled roughly, which is close enough to set a width by.
    """
    longest = int(steps[-1])
    linked = params.lags.linked
    run = slice(None) if linked else series
    params = params if linked else restrict(params, series)
    dynamics = params.system
    loadings = params.state_loadings
    order = dynamics.order
    filled = _bridged(y[:, run], rows.predicted[:, run], rows.variance[:, run])
    shocks = filled - regression_fit(params, State.initial(params), filled, design)[0]
    states = lagged(np.pad(rows.factors, ((order, 0), (0, 0))), order) if order else np.empty((len(y), 0))
    responses = params.propagate(np.eye(longest, 1) * np.ones(params.k_series))
    responses = reaching(responses, steps).transpose(2, 0, 1)

    errors = np.empty((len(steps), len(origins), len(series)))
    for block in blocks_of(len(origins), longest * params.k_series, _BLOCK):
        ahead = np.minimum(origins[block] + np.arange(longest)[:, None], len(y) - 1)
        factors = dynamics.run_on(dynamics.companion @ states[origins[block]].T, longest, loadings.shape[1])
        # A forecast's error is the response to the shocks since its origin, less what the factors foretold.
        news = shocks[ahead].mT - loadings @ factors
        if linked:
            errors[:, block] = params.propagate(news)[steps - 1][:, series].mT
        else:  # the same, for the wanted steps alone
            errors[:, block] = (responses @ news.transpose(1, 0, 2)).transpose(1, 2, 0)
    missing = np.pad(np.isnan(y[:, series]), ((0, longest), (0, 0)), constant_values=True)
    terms = params.period_terms
    if terms is not None and terms.unequal:  # their errors above are of usual periods
        missing[:, np.isin(series, [a.series for a in terms.aggregations])] = True
    errors[missing[origins + steps[:, None] - 1] | missing[origins - 1]] = np.nan
    return errors


def _bridged(y: np.ndarray, predicted: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Gaps take their forecasts, and the share of the next error that had built up by then.

    Otherwise all that a series moved in a long gap would be one shock, and be taken for a steep slope.
    """
    missing = np.isnan(y)
    if not missing.any():
        return y
    rows = np.where(missing, len(y) - 1, np.arange(len(y))[:, None])
    after = np.minimum.accumulate(rows[::-1])[::-1], np.arange(y.shape[1])
    share = np.minimum((variance - variance.min(axis=0)) / variance[after], 1)
    return np.where(missing, predicted + share * np.nan_to_num(y - predicted)[after], y)
