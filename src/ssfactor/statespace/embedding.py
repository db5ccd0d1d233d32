"""Between the parameters of the series that vary and those of all series."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.parameters import Params


def spread_over(values: np.ndarray, live: np.ndarray, p: int, fill: float) -> np.ndarray:
    out = np.full((p, *values.shape[1:]), fill, dtype=float)
    out[live] = values
    return out


def _by_series(params: Params, move: Callable[[np.ndarray, float], np.ndarray]) -> Params:
    """Apply `move` along every axis that runs over the series; its second argument is the idle value."""
    cross = [move(move(matrix, 0).T, 0).T for matrix in params.lags.cross]
    noise = move(params.noise, 1)
    lags = Lags(
        params.lags.orders, move(params.lags.own, 0), np.reshape(cross, (len(cross), *noise.shape * 2))
    )
    moved: dict[str, Any] = {
        name: move(getattr(params, name), 0) for name in ("intercept", "coef", "loadings", "spikes")
    }
    u2 = None if params.u2 is None else move(params.u2, 0)
    if params.lagged_loadings is not None:
        moved["lagged_loadings"] = move(params.lagged_loadings, 0)
    if params.memory is not None:
        moved["memory"] = params.memory.by_series(lambda values: move(values, 0))
    return replace(params, lags=lags, noise=noise, spread=move(params.spread, 1), u2=u2, **moved)


def embed(params: Params, live: np.ndarray, p: int) -> Params:
    """Series that did not vary are in the model as unobserved white noise."""
    return _by_series(params, lambda values, idle: spread_over(values, live, p, idle))


def restrict(params: Params, live: np.ndarray) -> Params:
    return _by_series(params, lambda values, _: values[live])
