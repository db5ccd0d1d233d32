"""Forecast the past as if it were the future, and score the forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice
from ssfactor.evaluation.display import Captioned
from ssfactor.evaluation.forecasters import PeerRequest, Run, as_forecaster, is_peer
from ssfactor.evaluation.plan import Plan, make_plan
from ssfactor.evaluation.running import check_running, run_one
from ssfactor.evaluation.scores import average, score_cells
from ssfactor.forecasting.long_format import bounds, long_frame

UNITS = "Scores are in standard deviations of each series, except fe. Lower is better."


class Backtest(Captioned):
    """What `backtest` returns: one forecaster's forecasts from every origin, and their scores."""

    def __init__(self, plan: Plan, run: Run) -> None:
        self._plan = plan
        self._run = run

    def __reduce__(self) -> tuple[type, tuple[Plan, Run]]:
        return type(self), (self._plan, self._run)

    @cached_property
    def _cells(self) -> dict[str, np.ndarray]:
        run = self._run
        shaped = self._run.shaped and self._run.shaped._asdict()
        return score_cells(self._plan.actual, run.mean, run.sd, run.df, self._plan.alpha, shaped)

    def _scaled(self, name: str) -> np.ndarray:
        """A score as if each series had unit variance; NaN for those that did not vary."""
        values = self._cells[name]
        scale = self._plan.scale
        if name == "log_score":
            return values - np.log(scale)
        if name in ("pit", "covered"):
            return np.where(np.isnan(scale), np.nan, values)
        return values / scale ** (2 if name == "squared_error" else 1)

    def to_frame(self) -> pd.DataFrame:
        """A row for each forecast, in the units of the data.

        The columns are origin (the last date known), date, horizon, series, actual, mean, se, lower,
        upper, pit, squared_error, crps, log_score, interval_score and covered (1 or 0). Scores are NaN
        where the actual value is missing. If that value has a probability of its own, as a count or a bound
        does, its pit is drawn from within that probability, with a fixed seed.
        """
        plan = self._plan
        index = self._plan.panel.index
        inside = np.broadcast_to((plan.targets < len(index))[:, :, None], plan.actual.shape)
        i, h, series = np.nonzero(inside)
        keys = {
            "origin": index.take(plan.start - 1 + i),
            "date": index.take(plan.targets[i, h]),
            "horizon": np.take(plan.horizons, h),
            "series": plan.panel.labels.series.to_flat_index().take(series),
        }
        values = {"actual": plan.actual, "mean": self._run.mean, "se": self._run.sd} | self._cells
        return pd.DataFrame(keys | {name: cells[inside] for name, cells in values.items()})

    def to_long(self, name: str = "ssfactor") -> pd.DataFrame:
        """As statsforecast's cross-validation: unique_id, ds, cutoff, y, and `name` with its interval."""
        table = self.to_frame()
        interval = bounds(name, 100 - 100 * self._plan.alpha, table["lower"], table["upper"])
        return long_frame(table, {"y": table["actual"], name: table["mean"]} | interval)

    def scores(self, by: str = "horizon") -> pd.DataFrame:
        """Mean scores. Lower is better, and coverage should be near ``1 - alpha``.

        Parameters
        ----------
        by : {"horizon", "series"}
            "horizon" pools the series, each in units of its standard deviation before the first origin,
            and leaves out those that had none. "series" gives a row for each horizon and series, in the
            units of the data.

        Returns
        -------
        DataFrame
            With n, the number of forecasts scored; rmse; crps; log_score, the negative log density;
            interval_score; coverage; and, by horizon, fe. That is Gao and Tsay's forecast error: the
            root mean square over the series in the units of the data, averaged over the origins.
        """
        check_choice("by", by, ("horizon", "series"))
        plan = self._plan
        pooled = by == "horizon"
        axes, cells = ((0, 2), self._scaled) if pooled else (0, self._cells.__getitem__)
        table: dict[str, Any] = {"horizon": plan.horizons}
        if not pooled:
            series = plan.panel.labels.series.to_flat_index()
            table["horizon"] = np.repeat(plan.horizons, len(series))
            table["series"] = series.take(np.tile(np.arange(len(series)), len(plan.horizons)))
        table["n"] = (~np.isnan(cells("squared_error"))).sum(axis=axes).ravel()
        table["rmse"] = np.sqrt(average(cells("squared_error"), axes)).ravel()
        if pooled:
            table["fe"] = average(np.sqrt(average(self._cells["squared_error"], 2)), 0)
        for name in ("crps", "log_score", "interval_score"):
            table[name] = average(cells(name), axes).ravel()
        table["coverage"] = average(cells("covered"), axes).ravel()
        return pd.DataFrame(table)

    @property
    def fits(self) -> pd.DataFrame:
        """A row for each fit: its first and last dates, and the seconds that it took."""
        index = self._plan.panel.index
        blocks = self._plan.blocks
        first = [block.first for block in blocks]
        last = [block.origins[0] - 1 for block in blocks]
        return pd.DataFrame({"first": index[first], "last": index[last], "seconds": self._run.seconds})

    def plot_calibration(self, ax: Any = None) -> Any:
        """Draw how often central intervals of each level held the outcome, with a line for each horizon.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes
        """
        from ssfactor.plots.evaluation import plot_calibration

        pit = self._scaled("pit")
        horizons = self._plan.horizons
        shown = np.unique(np.linspace(0, len(horizons) - 1, 6).round().astype(int))
        return plot_calibration({f"horizon {horizons[h]}": pit[:, h] for h in shown}, "Calibration", ax)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        title = (
            f"Backtest of {self._plan.describe()}\n{UNITS} Intervals are {100 - 100 * self._plan.alpha:g}%."
        )
        return [(title, self.scores())]


def backtest(
    endog: Any,
    exog: Any = None,
    model: Any = None,
    *,
    start: Any = None,
    horizons: int | Sequence[int] = 1,
    refit: int | None = None,
    window: int | None = None,
    future_exog: str = "forecast",
    alpha: float = 0.1,
    n_jobs: int | None = None,
    progress: bool | None = None,
    endog_quarterly: Any = None,
) -> Backtest:
    """Forecast from each of the last rows in turn, with only the data up to it, and score the forecasts.

    Parameters
    ----------
    endog, exog : DataFrame, Series or array
        The series and the optional regressors, as for `FactorModel`.
    model : dict, callable, str or tuple, optional
        The forecaster; by default, `FactorModel` with its defaults. It may be

        - a dict of options for `FactorModel` and its `fit`;
        - a function ``fit(y, z)`` whose result has ``extend(y_new, exog=)`` and
          ``get_forecast(steps, exog=)``, the latter giving `predicted_mean`, `se_mean` and perhaps `df`.
          If it has ``quantile(q)`` too, as ours does, that distribution is scored;
        - a function ``f(y, steps)`` or ``f(y, steps, exog)``, known by the name `steps`, that is called
          at each origin and returns ``(mean, sd)`` or ``(mean, sd, df)``;
        - the name of one of `compare`'s peers, or ``(name, options)``.
    start : int, float or date, optional
        The first row not fitted: a position (from the end if negative), a share of the rows, or a date.
        By default the last fifth of the rows is forecast.
    horizons : int or list of int
        The horizons to score, in rows. A number is that horizon alone.
    refit : int, optional
        Fit afresh, automatic choices included, every so many origins. By default there is one fit.
        Between fits, new rows are filtered.
    window : int, optional
        Fit to only so many of the latest rows. By default, to all earlier rows.
    future_exog : {"forecast", "known"}
        Whether the forecaster must forecast the regressors too, or is given their actual values. "known"
        is for regressors that really are known in advance, such as holidays.
    alpha : float
        The intervals that are scored have coverage ``1 - alpha``.
    n_jobs : int, optional
        How many fits joblib runs at once; -1 uses every core. `joblib.parallel_config` is respected.
    progress : bool, optional
        Whether to show a bar on standard error. By default, if that is a terminal.
    endog_quarterly : DataFrame or Series, optional
        As for `FactorModel`. A quarter is known from its last month on, so horizon 1 is its nowcast from
        two of its months. A function gets these series as columns of `y`.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> backtest(y, horizons=[1, 12], start="2010-01", refit=12).scores()  # doctest: +SKIP
    """
    check_running(n_jobs, progress)
    plan = make_plan(endog, exog, start, horizons, refit, window, future_exog, alpha, endog_quarterly, model)
    if is_peer(model):
        request = PeerRequest.of(model, "model", plan)
        ours = None
        if request.needs_size:
            first = plan.blocks[0]
            ours = as_forecaster(None, "model")(
                plan, replace(first, origins=first.origins[:1]), lambda _: None
            )
        forecaster = request.forecaster(plan, ours, None)
    else:
        forecaster = as_forecaster(model, "model")
    return Backtest(plan, run_one(plan, "Backtest", forecaster, n_jobs, progress))
