"""statsmodels' exponential smoothing as a peer: one model for each series, its form chosen by AICc."""

from typing import Any, NamedTuple

import numpy as np

from ssfactor._utils.checks import check_memory
from ssfactor._utils.threads import recorded_warnings
from ssfactor.evaluation.dynamic_factors import check_work, forecast_origins
from ssfactor.evaluation.peers import MeanAndSd, Peer
from ssfactor.evaluation.scores import average

_LONGEST_ESTIMATED = 24  # a longer season starts from a decomposition, as optimising each slot is too slow
_ITERATIONS = 40  # of the optimiser, in a typical fit; only for the count of the work


class Smoother(NamedTuple):
    first: int  # the series' first row with a value
    form: dict[str, Any]  # the arguments of the state-space ExponentialSmoothing
    params: list[float]
    size: int  # how many numbers were fitted


class ExponentialSmoothers(Peer):
    """Additive errors, with or without a damped trend, and with or without an additive season.

    ETSModel estimates them. It takes no gaps, so it sees those interpolated. The same model in state-space
    form then filters the data as it is, which gives the errors' variance and the forecasts from all origins.
    """

    uses_exog = False

    def __init__(self, y: np.ndarray, z: np.ndarray, period: int = 1, minutes: float | None = None) -> None:
        super().__init__(y, z)
        (T, p) = self.resid.shape
        states = 3 + period * (2 * period <= len(y))
        what = f"ETS on {p:,} series"
        remedy = "Use fewer series, or a shorter period."
        check_memory(9 * T * states**2, what, remedy)
        # Its gradient is numerical: a pass over the rows for each parameter.
        count = 4 + (states if period <= _LONGEST_ESTIMATED else 0)
        fitting = 3 * _ITERATIONS * count * (5e5 + 30 * T * (states + 10))
        check_work(what, p * (fitting + 8 * T * states**3 + 5e8), minutes, remedy)
        # A form whose optimiser stalls simply loses the choice.
        with recorded_warnings():
            self.smoothers = [_choose(x, period) for x in self.resid.T]
        self.noise = [_noise(smoother, x) for smoother, x in zip(self.smoothers, self.resid.T)]

    def _residual(self, resid: np.ndarray, origins: range, steps: np.ndarray) -> MeanAndSd:
        mean, variance = np.empty((2, len(origins), len(steps), resid.shape[1]))
        for i, (smoother, x) in enumerate(zip(self.smoothers, resid.T)):
            found = forecast_origins(_state_space(smoother, x), origins[0] - smoother.first, steps)
            mean[:, :, i] = found[0][:, :, 0]
            variance[:, :, i] = found[1][:, :, 0] * self.noise[i]
        return mean, variance


def _choose(x: np.ndarray, period: int) -> Smoother:
    seen = np.flatnonzero(~np.isnan(x))
    first = int(seen[0])
    n = len(seen)
    # With too few values for any form, it is a random walk.
    best = Smoother(first, {"initial_level": float(x[first])}, [1.0], 1)
    least = np.inf
    for m in (0, period) if 1 < period <= n // 2 else (0,):
        filled = _interpolated(x[first : seen[-1] + 1], m)
        for trend in (False, True):
            k = 3 + 3 * trend + m  # with the variance; a season has a gain, and one start less than its slots
            if n > k + 1:
                form, params, errors = _estimate(filled, trend, m)
                squares = np.mean(errors[seen - first] ** 2) + 1e-20
                if (aicc := n * np.log(squares) + 2 * k * n / (n - k - 1)) < least:
                    best = Smoother(first, form, params, k - 1)
                    least = aicc
    return best


def _interpolated(x: np.ndarray, period: int) -> np.ndarray:
    """Gaps filled along straight lines, about the mean of each slot of the season."""
    rows = np.arange(len(x))
    seen = ~np.isnan(x)
    pattern = np.zeros(len(x))
    if period:
        about_line = x - np.polyval(np.polyfit(rows[seen], x[seen], 1), rows)
        by_cycle = np.pad(about_line, (0, -len(x) % period), constant_values=np.nan).reshape(-1, period)
        pattern = np.nan_to_num(average(by_cycle, 0))[rows % period]
    return np.where(seen, x, pattern + np.interp(rows, rows[seen], (x - pattern)[seen]))


def _estimate(x: np.ndarray, trend: bool, period: int) -> tuple[dict[str, Any], list[float], np.ndarray]:
    """The state-space model's arguments and parameters, and the one-step errors."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    model = ETSModel(
        x,
        trend="add" if trend else None,
        damped_trend=trend,
        seasonal="add" if period else None,
        seasonal_periods=period or None,
        initialization_method="estimated" if period <= _LONGEST_ESTIMATED else "heuristic",
    )
    params = model.fit(disp=False, return_params=True)
    named = dict(zip(model.param_names, params))
    form: dict[str, Any] = {"trend": trend, "damped_trend": trend, "seasonal": period or None}
    for name in ("initial_level", *["initial_trend"] * trend):
        form[name] = float(named[name] if name in named else getattr(model, name))
    if period:
        slots = [value for name, value in named.items() if name.startswith("initial_seasonal")]
        # The parameters list the newest slot first, as the state does, but the decomposition the oldest.
        form["initial_seasonal"] = np.array(slots) if slots else np.asarray(model.initial_seasonal)[::-1]
    gains = [value for name, value in named.items() if not name.startswith("initial")]
    return form, gains, x - model.smooth(params, return_raw=True)[0]


def _state_space(smoother: Smoother, x: np.ndarray) -> Any:
    """At unit variance."""
    from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing

    model = ExponentialSmoothing(
        x[smoother.first :], initialization_method="known", concentrate_scale=False, **smoother.form
    )
    model.update(np.array([*smoother.params, 1.0]))
    model.ssm.tolerance = 0  # the filter is steady from the first row, but not after a gap
    return model


def _noise(smoother: Smoother, x: np.ndarray) -> float:
    errors = _state_space(smoother, x).ssm.filter().standardized_forecasts_error[0]
    errors = errors[~np.isnan(x[smoother.first :])]
    return float(errors @ errors / max(len(errors) - smoother.size, 1))
