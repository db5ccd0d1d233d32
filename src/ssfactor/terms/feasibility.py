"""Whether a panel can bear a model's options."""

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing, warn
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.data.scaling import Scaling
from ssfactor.statespace.parameters import Params
from ssfactor.terms.settings import Settings
from ssfactor.terms.surprises.training_jumps import gross_errors

_COPIES = (7, 12)  # of the panel, at the peak of a fit without volatility and with it
_WIDEST_UNITS = 1e30  # between series that share a scale: the pipeline takes fourth powers, and sums them


def check_feasible(panel: Panel, settings: Settings, excluded: pd.Index) -> Scaling:
    """Refuse options that the data cannot bear, and warn of series that add nothing."""
    check_memory(
        _COPIES[bool(settings.volatility)] * panel.y.size,
        f"Fitting {panel.y.shape[1]:,} series of {len(panel.y):,} rows",
        "Fit groups of series apart, or use the later rows.",
        whole_machine=True,
    )
    y = usable_values(panel, excluded)
    names = panel.labels.series
    scaling = series_scaling(y, settings)
    empty = np.isnan(scaling.centre)
    constant = ~scaling.varies & ~empty
    if not scaling.varies.any():
        raise ValueError("endog has no series that varies: all are constant or missing. Check the data.")
    if empty.any():
        warn(f"endog has no values for {listing(names[empty])}: all are missing, and so are their forecasts.")
    if constant.any():
        unsold = ", unless it is a zero among slow movers" if (scaling.centre[constant] == 0).any() else ""
        warn(f"endog is constant in {listing(names[constant])}: that value is the forecast{unsold}.")

    if not settings.standardize:
        _check_units(Scaling.of(y[:, scaling.varies]).scale, names[scaling.varies])

    p = int(scaling.varies.sum())
    lags = {"cross_lags": settings.cross_lags, "exog_lags": settings.exog_lags}
    if not isinstance(settings.own_lags, str):
        lags["own_lags"] = max(settings.own_lags, default=0)
    longest = max(lags.values())
    left = int((~np.isnan(y)).any(axis=1).sum()) - longest
    if left < MIN_ROWS:
        cause = f"{max(lags, key=lags.__getitem__)}={longest} leaves" if longest else "endog has"
        raise ValueError(
            f"{cause} too few rows with data: {max(left, 0)}, and at least {MIN_ROWS} are needed. "
            f"Use more rows{' or fewer lags' if longest else ''}."
        )
    counts = (settings.k_factors, settings.k_spikes, settings.factor_order)
    r, s, d = (count if isinstance(count, int) else 0 for count in counts)  # "auto" keeps within the limits
    most = min(p, left - 3)
    for name, count in (("k_factors", r), ("k_spikes", s), ("k_factors + k_spikes", r + s)):
        if count > most:
            raise ValueError(
                f"{name}={count} is more than {p} varying series over {left} rows can identify: "
                f"use at most {most}."
            )
    if d and (max(r, 1) + 1) * d > left - 2:
        raise ValueError(
            f"factor_order={d} has more coefficients than {left} rows can identify: use a lower one."
        )
    if settings.exog_lags and not panel.labels.all_regressors:
        raise ValueError(f"exog_lags={settings.exog_lags} needs regressors: pass exog, or leave it at 0.")
    for period in () if isinstance(settings.seasonal, str) else settings.seasonal:
        if 2 * period > len(y):
            raise ValueError(f"seasonal={period:g} needs two cycles, but endog has {len(y)} rows: drop it.")
    check_memory(
        12 * p * p * settings.cross_lags**2,
        f"cross_lags={settings.cross_lags} for {p:,} series",
        "Use own_lags, and let the factors carry what the series share.",
    )
    check_memory(
        30 * len(y) * (r * max(d, 1)) ** 2, f"k_factors={r} over {len(y):,} rows", "Use fewer factors."
    )
    return scaling


def series_scaling(y: np.ndarray, settings: Settings) -> Scaling:
    if settings.volatility and (gross := gross_errors(y)).any():
        y = np.where(gross, np.nan, y)
    return Scaling.of(y, each=settings.standardize)


def _check_units(sd: np.ndarray, names: pd.Index) -> None:
    if sd.max() / _WIDEST_UNITS > sd.min():
        raise ValueError(
            f"standardize=False cannot weigh {listing(names[[sd.argmax()]])} (deviation {sd.max():.1e}) "
            f"against {listing(names[[sd.argmin()]])} ({sd.min():.1e}). "
            "Rescale them, or use standardize=True."
        )


def usable_values(panel: Panel, excluded: pd.Index) -> np.ndarray:
    return np.where(panel.index.isin(excluded)[:, None], np.nan, panel.y) if len(excluded) else panel.y


def warn_of_scarcity(panel: Panel, y: np.ndarray, params: Params, live: np.ndarray) -> None:
    counts = (~np.isnan(y[params.burn :])).sum(axis=0)
    scarce = panel.labels.series[live[counts < 20]]
    if len(scarce):
        warn(
            f"endog has fewer than 20 usable rows for {listing(scarce)}. "
            "Their estimates are rough, and their intervals may be too narrow."
        )


def check_modelled(scaling: Scaling, settings: Settings) -> np.ndarray:
    """The series that vary at the panel's own frequency, of which there must be one."""
    modelled = settings.modelled(scaling)
    if not modelled.any():
        raise ValueError("endog has no series that varies at its own frequency. Pass the slower ones alone.")
    return modelled
