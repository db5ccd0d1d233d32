"""The draws as ArviZ holds them, and its diagnostics."""

from dataclasses import replace
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from ssfactor._utils.checks import warn
from ssfactor.data.panel import spike_names
from ssfactor.exceptions import SamplingWarning
from ssfactor.model.fitted import FittedModel
from ssfactor.model.tables import coef_names, seasonal_coef
from ssfactor.uncertainty.draws import TABLES
from ssfactor.uncertainty.training import Training

_MOST_RHAT = 1.01
_LEAST_ESS = 400


def coordinates(fit: FittedModel, training: Training) -> dict[str, Any]:
    """Labels that netCDF can store: names become strings, and periods their first instants."""
    params = fit.params
    design = fit.design
    factors = list(fit.factor_names)
    lags = np.arange(1, params.dynamics.order + 1)
    regressors = [str(name) for name in design.exog_names(fit.labels.regressors)]
    columns = [*regressors, *design.seasonal_names()]
    dates = fit.index[training.regression.burn :]
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    elif isinstance(dates, pd.DatetimeIndex) and dates.tz is not None:
        dates = dates.tz_convert(None)
    return {
        "date": dates.to_numpy(),
        "series": [str(name) for name in fit.labels.series],
        "regressor": [str(name) for name in coef_names(fit)],
        "seasonal_term": list(seasonal_coef(replace(fit, labels=replace(fit.labels, pandas=True))).columns),
        "term": ["const", *(columns[i] for i in training.everywhere)],
        "lag": np.arange(1, params.lags.orders.max(initial=0) + 1),
        "factor": factors,
        "source": factors,
        "factor_lag": lags,
        "lagged_factor": [f"L{lag}.{name}" for lag in lags for name in factors],
        "pair": [f"{name}.{other}" for i, name in enumerate(factors) for other in factors[:i]],
        "spike": list(spike_names(params.k_spikes)),
    }


def assemble(trace: Any, drawn: dict[str, np.ndarray], endog: np.ndarray, coords: dict[str, Any]) -> Any:
    """NUTS's `trace`, if there is one, with the conjugate draws (chains x draws x ...) and the data."""
    dims = TABLES | {"factors": ("date", "factor")}
    chains, draws = drawn["intercept"].shape[:2]
    coords = coords | {"chain": np.arange(chains), "draw": np.arange(draws)}

    def dataset(arrays: dict[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
        return xr.Dataset(arrays, {dim: coords[dim] for names, _ in arrays.values() for dim in names})

    posterior = dataset({name: (("chain", "draw", *dims[name]), x) for name, x in drawn.items() if x.size})
    groups: dict[str, Any] = {
        "posterior": posterior,
        "observed_data": dataset({"endog": (("date", "series"), endog)}),
    }
    trees = int(az.__version__.split(".")[0]) >= 1
    if trace is not None:
        sampled, stats = (trace[g].to_dataset() if trees else trace[g] for g in ("posterior", "sample_stats"))
        groups |= {"posterior": sampled.assign(posterior.data_vars), "sample_stats": stats}
    return xr.DataTree.from_dict(groups) if trees else az.InferenceData(**groups)


def diagnose(trace: Any, target_accept: float) -> None:
    """Warn about NUTS's variables. The conjugate draws have no autocorrelation but what these pass on."""
    divergent = trace["sample_stats"]["diverging"].to_numpy()
    if divergent.any():
        warn(
            f"{divergent.sum()} of {divergent.size} draws diverged, so the tails may be missed. Raise "
            f"target_accept from {target_accept:g} towards 0.99, or fit fewer factors.",
            SamplingWarning,
        )
    cut = float(trace["sample_stats"]["reached_max_treedepth"].mean())
    if cut > 0.2:
        warn(
            f"NUTS hit its limit of steps in {cut:.0%} of the draws, as it does when factors are close to "
            "unit roots. Difference the series, fit with own_lags, or use bootstrap().",
            SamplingWarning,
        )
    chains, draws = divergent.shape
    if draws < 4:
        warn(f"draws={draws} is too few to check the sampler. Use 1000 or so.", SamplingWarning)
        return
    with np.errstate(all="ignore"):
        variables = trace["posterior"].data_vars.items()
        arrays = {name: x.to_numpy().reshape(chains, draws, -1).transpose(2, 0, 1) for name, x in variables}
        rhat = [(_rhat(x), name) for name, entries in arrays.items() for x in entries if np.ptp(x)]
        ess = [(float(az.ess(x)) if np.ptp(x) else 1.0, name) for name, xs in arrays.items() for x in xs]
    value, name = max(rhat, default=(1.0, ""))
    if value >= _MOST_RHAT:
        warn(
            f"R-hat is {value:.3f} for {name}, not below {_MOST_RHAT}: the chains disagree. Raise draws and "
            "tune, or fit fewer factors.",
            SamplingWarning,
        )
    value, name = min(ess)
    if value < _LEAST_ESS:
        warn(
            f"The bulk effective sample size is {value:.0f} for {name}, below {_LEAST_ESS}. Raise draws from "
            f"{draws} to about {int(np.ceil(1.2 * draws * _LEAST_ESS / value / 100)) * 100}.",
            SamplingWarning,
        )


def _rhat(x: np.ndarray) -> float:
    """ArviZ needs two chains, so a single one is cut in half."""
    half = x.shape[1] // 2
    if len(x) == 1 and half < 4:
        return 1.0
    return float(az.rhat(x if len(x) > 1 else x[0, : 2 * half].reshape(2, half)))
