"""The errors of forecasts several steps ahead, from origins within the training rows."""

import numpy as np

from ssfactor.statespace.filtering import Filtered
from ssfactor.statespace.lags import Lags, lagged
from ssfactor.statespace.parameters import Params

_BLOCK = 2**20  # floats in the forecasts from a block of origins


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

    An origin is the number of rows known. Gaps take their one-step forecasts, which is close enough to set
    a width by.
    """
    lags, dynamics, r, longest = params.lags, params.system, params.k_factors, int(steps[-1])
    together = lags.linked
    run = np.arange(y.shape[1]) if together else series
    filled = np.where(np.isnan(y[:, run]), rows.predicted[:, run], y[:, run])
    offset, order = params.offset(design)[:, run], dynamics.order
    states = lagged(np.pad(rows.factors, ((order, 0), (0, 0))), order) if r else np.empty((len(y), 0))
    if params.memory is None:
        lags = lags if together else Lags(lags.orders, lags.own[run], lags.cross)
    else:
        # A forecast's error is the echo of the shocks since its origin, less that of their forecasts.
        own_past = params.own_past.only(run)
        shocks = own_past.follow(np.zeros((own_past.size, len(run))), filled - offset)[0]
        ages = steps[:, None] - 1 - np.arange(longest)
        echo = (own_past.echo(longest)[ages] * (ages >= 0)[:, :, None]).transpose(2, 0, 1)
    actual = np.pad(y[:, series], ((0, longest), (0, 0)), constant_values=np.nan)[
        origins + steps[:, None] - 1
    ]
    errors, size = np.empty(actual.shape), max(_BLOCK // ((lags.depth + longest) * len(run)), 1)
    for first in range(0, len(origins), size):
        block = slice(first, first + size)
        ahead = np.minimum(origins[block] + np.arange(longest)[:, None], len(y) - 1)
        common = params.design[run] @ dynamics.run_on(
            dynamics.companion @ states[origins[block]].T, longest, params.design.shape[1]
        )
        if params.memory is None:
            recent = filled[origins[block] - 1 - np.arange(lags.depth)[:, None]].mT
            path = lags.run_on(recent, offset[ahead].mT + common)[steps - 1]
            errors[:, block] = actual[:, block] - (path[:, series] if together else path).mT
        else:
            errors[:, block] = (echo @ (shocks[ahead].mT - common).transpose(1, 0, 2)).transpose(1, 2, 0)
    errors[np.isnan(actual) | np.isnan(y[origins - 1][:, series])] = np.nan
    return errors
