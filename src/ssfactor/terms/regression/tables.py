"""The regression's estimates, labelled and in the units of the data. `FactorResults` documents each table."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.terms.effects.tables import average_slopes


def coef(fit: FittedModel) -> Any:
    linear = on_exog(fit, fit.params.coef) * fit.scaling.slope[:, None]
    return fit.labels.table(np.hstack([linear, average_slopes(fit)[1]]), fit.labels.series, coef_names(fit))


def coef_names(fit: FittedModel) -> pd.Index:
    linear = fit.design.exog_names(fit.labels.regressors)
    others = average_slopes(fit)[0]
    return pd.Index([*linear, *others], tupleize_cols=False) if len(others) else linear


def own_lag_coef(fit: FittedModel) -> Any:
    lags = fit.params.lags
    labels = fit.labels
    longest = int(lags.orders.max(initial=0))
    return labels.table(lags.by_lag[:, :longest], labels.series, pd.RangeIndex(1, longest + 1, name="lag"))


def cross_lag_coef(fit: FittedModel) -> Any:
    cross = fit.params.lags.cross * fit.scaling.inverse
    series = fit.labels.series.to_flat_index()
    columns = pd.MultiIndex.from_product([range(1, len(cross) + 1), series], names=["lag", "series"])
    return by_series(fit, np.hstack([np.empty((len(series), 0)), *cross]), columns)


def intercept(fit: FittedModel) -> Any:
    params = fit.params
    return fit.labels.vector(constant(fit, params.intercept, params.coef, params.lags))


def by_series(fit: FittedModel, standardised: np.ndarray, columns: Any) -> Any:
    return fit.labels.table(standardised * fit.scaling.slope[:, None], fit.labels.series, columns)


def on_exog(fit: FittedModel, coef: np.ndarray) -> np.ndarray:
    """The coefficients on z and its lags, for one of z's own units."""
    return coef[:, : fit.design.k_exog] * fit.with_lags(fit.design.scaling.inverse)


def constant(fit: FittedModel, intercept: np.ndarray, coef: np.ndarray, lags: Lags) -> np.ndarray:
    """The intercept once the centring of the series and of the regressors is undone."""
    centres = fit.with_lags(fit.design.scaling.centre)
    zero = np.nan_to_num(-fit.scaling.centre * fit.scaling.inverse)
    if fit.params.memory is not None:  # its lags follow what the regression leaves
        zero[:] = 0
    from_lags = lags.fitted(np.broadcast_to(zero, (lags.depth + 1, len(zero))), lags.depth)[0]
    return fit.scaling.restore(intercept - on_exog(fit, coef) @ centres + from_lags)
