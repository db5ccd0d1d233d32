"""Forecast the past as if it were the future, and score the forecasts."""

from collections.abc import Sequence
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice
from ssfactor.evaluation.forecasters import Peer, as_forecaster
from ssfactor.evaluation.plan import Plan
from ssfactor.evaluation.running import Run, run_one
from ssfactor.evaluation.scores import (
    Cells,
    Judged,
    average,
    in_deviations,
    judge_student,
    mean_scores,
    score_cells,
    wape,
)
from ssfactor.forecasting.prediction import bounds, long_frame

_STYLE: dict[str, Any] = {"index": False, "float_format": "{:.4g}".format, "na_rep": "-"}


class Captioned:
    """Results shown as text and tables, in a terminal and in a notebook."""

    def _parts(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        parts = [f"\n{part}" if isinstance(part, str) else part.to_string(**_STYLE) for part in self._parts()]
        return "\n".join(parts).lstrip()

    def _repr_html_(self) -> str:
        return "\n".join(
            f'<p style="white-space: pre-line">{escape(part)}</p>'
            if isinstance(part, str)
            else part.to_html(border=0, **_STYLE)
            for part in self._parts()
        )


class Backtest(Captioned):
    """What `backtest` returns: one forecaster's forecasts from every origin, and their scores."""

    def __init__(self, plan: Plan, run: Run) -> None:
        self._plan = plan
        self._run = run

    @cached_property
    def _cells(self) -> Cells:
        actual = self._plan.actual
        alpha = self._plan.alpha
        mean, sd, df = self._run.moments.swapaxes(0, 1)
        judged = np.array(judge_student(actual, mean, sd, df, alpha))
        for i, shaped in enumerate(self._run.shaped):
            if shaped:
                judged[:, i, shaped.uncertain] = shaped.judged
        judged[:, np.isnan(mean + sd)] = np.nan
        scores = score_cells(actual, mean, Judged(*judged), alpha)
        return {"actual": actual, "mean": mean, "se": sd} | scores

    def _scaled(self) -> Cells:
        return in_deviations(self._cells, self._plan.scale)

    def to_frame(self) -> pd.DataFrame:
        """A row for each forecast, in the units of the data.

        The columns are origin (the last date known), date, horizon, series, actual, mean, se, lower,
        upper, pit, error (the mean less the actual value), squared_error, crps, log_score, interval_score and
        covered (1 or 0). Scores are NaN where the actual value is missing. If that value has a probability
        of its own, as a count or a bound does, its pit is drawn from within that, with a fixed seed.
        """
        plan = self._plan
        index = plan.panel.index
        inside = np.broadcast_to(plan.targets[..., None] < len(index), plan.actual.shape)
        i, h, series = np.nonzero(inside)
        keys = {
            "origin": index.take(plan.start - 1 + i),
            "date": index.take(plan.targets[i, h]),
            "horizon": np.take(plan.horizons, h),
            "series": plan.series.to_flat_index().take(series),
        }
        return pd.DataFrame(keys | {name: cells[inside] for name, cells in self._cells.items()})

    def to_long(self, name: str = "ssfactor") -> pd.DataFrame:
        """As statsforecast's cross-validation: unique_id, ds, cutoff, y, and `name` with its interval."""
        table = self.to_frame()
        interval = bounds(name, f"{100 - 100 * self._plan.alpha:.10g}", table["lower"], table["upper"])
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
            interval_score; coverage; bias, the mean of the forecast less the value; mae; wape, the absolute
            errors as a share of the absolute values, in the units of the data; and, by horizon, fe. That is
            Gao and Tsay's forecast error: the root mean square over the series in the units of the data,
            averaged over the origins.
        """
        check_choice("by", by, ("horizon", "series"))
        table = pd.DataFrame({"horizon": self._plan.horizons})
        if by == "series":
            series = pd.DataFrame({"series": self._plan.series.to_flat_index()})
            means = {name: values.ravel() for name, values in mean_scores(self._cells, 0).items()}
            return table.merge(series, how="cross").assign(**means, wape=wape(self._cells, 0).ravel())
        table = table.assign(**mean_scores(self._scaled(), (0, 2)), wape=wape(self._cells, (0, 2)))
        table.insert(3, "fe", average(np.sqrt(average(self._cells["squared_error"], 2))))
        return table

    @property
    def fits(self) -> pd.DataFrame:
        """A row for each fit: its first and last dates, and the seconds that it took."""
        plan = self._plan
        rows = []
        for origins, fit in zip(plan.blocks, self._run.fits):
            dates = plan.panel.index[plan.history(origins[0])]
            rows.append((dates[0], dates[-1], fit.seconds))
        return pd.DataFrame(rows, columns=["first", "last", "seconds"])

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

        pit = self._scaled()["pit"]
        horizons = self._plan.horizons
        shown = np.unique(np.linspace(0, len(horizons) - 1, 6).round().astype(int))
        return plot_calibration({f"horizon {horizons[h]}": pit[:, h] for h in shown}, "Calibration", ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        return [f"Backtest of {self._plan.describe()}", self.scores()]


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
    target: str | None = None,
    series_column: str | Sequence[str] | None = None,
    date_column: str | None = None,
    by: Any = None,
    over: str | None = None,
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
    target, series_column, date_column : optional
        The columns of a table, as for `FactorModel`. They may also be among the options in `model`.
        A function still gets `y` with a column for each series.
    by : name or list of names, optional
        Score the totals of `Forecast.aggregate` in place of the series; ``[]`` is the grand total. An item
        that has yet to begin counts in the outcome, and not in the forecast.
    over : {"sum", "mean"}, optional
        Score, for each horizon, the sum or the mean of all steps up to it. This and `by` need forecasts that
        have `aggregate`, as ours do.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> backtest(y, horizons=[1, 12], start="2010-01", refit=12).scores()  # doctest: +SKIP
    """
    plan = Plan(
        endog,
        exog,
        model,
        start,
        horizons,
        refit,
        window,
        future_exog,
        alpha,
        endog_quarterly,
        by=by,
        over=over,
        target=target,
        series_column=series_column,
        date_column=date_column,
    )
    forecaster = as_forecaster(model, "model", plan)
    if isinstance(forecaster, Peer):
        forecaster.take_default_size(plan)
    return Backtest(plan, run_one(plan, "Backtest", forecaster, n_jobs, progress))
