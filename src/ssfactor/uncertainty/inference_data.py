"""The draws as ArviZ holds them, and its diagnostics."""

from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from ssfactor._utils.checks import warn
from ssfactor.exceptions import SamplingWarning
from ssfactor.uncertainty.draws import TABLES, tables_of
from ssfactor.uncertainty.training import Training

_MOST_RHAT = 1.01
_LEAST_ESS = 400
_DIMENSIONS = TABLES | {
    "factors": ("date", "factor"),
    "log_likelihood": ("date",),
    "shock_sd": ("factor",),
    "shock_mixing": ("pair",),
    "common_effect": ("factor", "term"),
}


def coordinates(training: Training) -> dict[str, Any]:
    """Labels that netCDF can store: names become strings, and periods their first instants."""
    fit = training.fit
    coords: dict[str, Any] = {}
    for name, table in tables_of(fit, fit.params, pandas=True).items():
        for dim, labels in zip(TABLES[name], table.axes):
            coords[dim] = list(labels if dim == "lag" else map(str, labels))
    dates = fit.index[training.regression.burn :]
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    factors = coords["factor"]
    columns = [*fit.design.exog_names(fit.labels.regressors), *fit.design.seasonal_names()]
    return (
        coords
        | {
            "date": dates.values,  # in UTC, if they have a zone
            "term": ["const", *(str(columns[i]) for i in training.common_columns)],
            "other_term": [
                *(columns[training.k_exog :] if training.memory_fit is None else ["drift"]),
                "const",
                *(f"L{order}" for order in training.estimate.lags.orders),
            ],
            "factor_lag": np.arange(fit.params.dynamics.order) + 1,
            "pair": [f"{name}.{other}" for i, name in enumerate(factors) for other in factors[:i]],
        }
    )


def groups_of(trace: Any) -> dict[str, xr.Dataset]:
    """NUTS's draws and statistics as plain data sets, whichever ArviZ holds them."""
    names = ("posterior", "sample_stats")
    return {name: xr.Dataset(trace[name].data_vars, attrs=trace[name].attrs) for name in names}


def assemble(
    sampled: dict[str, xr.Dataset], drawn: dict[str, np.ndarray], endog: np.ndarray, coords: dict[str, Any]
) -> Any:
    """Any groups that NUTS `sampled`, with the complete draws (chains x draws x ...) and the data."""

    def labelled(values: np.ndarray, *dims: str) -> xr.DataArray:
        return xr.DataArray(values, [(dim, coords.get(dim, range(n))) for dim, n in zip(dims, values.shape)])

    tables = {name: labelled(x, "chain", "draw", *_DIMENSIONS[name]) for name, x in drawn.items() if x.size}
    log_likelihood = tables.pop("log_likelihood")
    groups: dict[str, Any] = sampled | {
        "posterior": sampled.get("posterior", xr.Dataset()).assign(tables),
        "log_likelihood": xr.Dataset({"endog": log_likelihood}),
        "observed_data": xr.Dataset({"endog": labelled(endog, "date", "series")}),
    }
    return az.InferenceData(**groups) if az.__version__.startswith("0.") else xr.DataTree.from_dict(groups)


def diagnose(posterior: xr.Dataset, sample_stats: xr.Dataset) -> None:
    """Warn about NUTS's variables. The conjugate draws have no autocorrelation but what these pass on."""
    divergent = sample_stats["diverging"].to_numpy()
    chains, draws = divergent.shape
    if divergent.any():
        warn(
            f"{divergent.sum()} of {divergent.size} draws diverged, so the tails may be missed. Raise "
            "target_accept towards 0.99, or fit fewer factors.",
            SamplingWarning,
        )
    cut_short = float(sample_stats["reached_max_treedepth"].mean())
    if cut_short > 0.2:
        warn(
            f"NUTS hit its limit of steps in {cut_short:.0%} of the draws. Raise tune to 300 or more. If "
            "factors are close to unit roots, difference the series, fit with own_lags, or use bootstrap().",
            SamplingWarning,
        )
    if draws < 4:
        warn(f"draws={draws} is too few to check the sampler. Use 1000 or so.", SamplingWarning)
        return
    with np.errstate(all="ignore"):
        ess, slowest = min((float(x.min()), name) for name, x in az.ess(posterior).items())
        if chains > 1:  # a lone chain that drifts has a low effective sample size
            rhat, name = max((float(x.max()), name) for name, x in az.rhat(posterior).items())
            if rhat >= _MOST_RHAT:
                warn(
                    f"R-hat is {rhat:.3f} for {name}, not below {_MOST_RHAT}: the chains disagree. Raise "
                    "draws and tune, or fit fewer factors.",
                    SamplingWarning,
                )
    if ess < _LEAST_ESS:
        warn(
            f"The bulk effective sample size is {ess:.0f} for {slowest}, below {_LEAST_ESS}. Raise draws "
            f"from {draws} to about {np.ceil(1.2 * draws * _LEAST_ESS / ess / 100) * 100:.0f}.",
            SamplingWarning,
        )
