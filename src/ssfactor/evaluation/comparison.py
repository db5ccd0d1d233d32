"""Several forecasters on the same origins, with tests of their differences."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, listing
from ssfactor.evaluation.backtesting import Backtest, Captioned
from ssfactor.evaluation.forecasters import PEERS, Peer, as_forecaster, seasonal_period
from ssfactor.evaluation.plan import Plan
from ssfactor.evaluation.running import Failure, Run, run_all, run_one, tolerant_job
from ssfactor.evaluation.scores import LOSSES, average, diebold_mariano
from ssfactor.paper.linalg import span_distance

OURS = "ssfactor"


class Comparison(Captioned):
    """What `compare` returns. ``comparison[name]`` is that forecaster's `Backtest`; ours is "ssfactor"."""

    def __init__(self, plan: Plan, outcomes: Mapping[str, Run | Failure]) -> None:
        self._plan = plan
        self._outcomes = outcomes
        self._backtests = {
            name: Backtest(plan, run) for name, run in outcomes.items() if isinstance(run, Run)
        }

    def __getitem__(self, name: str) -> Backtest:
        outcome = self._outcomes.get(name)
        if isinstance(outcome, Failure):
            raise KeyError(f"{name!r} has no forecasts ({outcome.status}). {outcome.reason}")
        if outcome is None:
            raise KeyError(f"{name!r} was not compared: use one of {listing(self._backtests, 20)}.")
        return self._backtests[name]

    def _stacked(self, table_of: Callable[..., pd.DataFrame], *arguments: Any) -> pd.DataFrame:
        tables = {name: table_of(result, *arguments) for name, result in self._backtests.items()}
        return pd.concat(tables, names=["forecaster"]).reset_index(level=0).reset_index(drop=True)

    def to_frame(self) -> pd.DataFrame:
        """Every forecast: `Backtest.to_frame`, with a column for the forecaster."""
        return self._stacked(Backtest.to_frame)

    def to_long(self) -> pd.DataFrame:
        """`Backtest.to_long`, with columns for each forecaster."""
        first, *others = (result.to_long(name) for name, result in self._backtests.items())
        return pd.concat([first, *(table.iloc[:, 4:] for table in others)], axis=1)

    def scores(self, by: str = "horizon") -> pd.DataFrame:
        """Mean scores: `Backtest.scores`, with a column for the forecaster.

        Parameters
        ----------
        by : {"horizon", "series"}
        """
        table = self._stacked(Backtest.scores, by)
        return table.sort_values("horizon", kind="stable", ignore_index=True)

    @property
    def forecasters(self) -> pd.DataFrame:
        """A row for each forecaster, whether it ran or not.

        The columns are status ("ok", "failed", "too large" or "too slow"); fit_seconds, the mean over its
        fits; k_factors and distance, the `subspace_distance` of its standardised loadings from ours, both
        at the first fit; and note, which holds its warnings or the reason that it has no forecasts.
        """
        scale = self._plan.scale
        spaces = {}
        rows: list[dict[str, Any]] = []
        for name, outcome in self._outcomes.items():
            if isinstance(outcome, Failure):
                rows.append({"forecaster": name, "status": outcome.status, "note": outcome.reason})
                continue
            seconds = np.mean([fit.seconds for fit in outcome.fits])
            note = " ".join(message for message, _ in outcome.notes)
            row = {"forecaster": name, "status": "ok", "fit_seconds": seconds, "note": note}
            loadings = outcome.fits[0].loadings
            if loadings is not None:
                row["k_factors"] = loadings.shape[1]
                spaces[name] = (loadings / scale[:, None])[scale > 0]
                if OURS in spaces:
                    row["distance"] = round(span_distance(spaces[OURS], spaces[name]), 12)
            rows.append(row)
        columns = ["forecaster", "status", "fit_seconds", "k_factors", "distance", "note"]
        return pd.DataFrame(rows, columns=columns)

    def _scaled(self, score: str) -> dict[str, np.ndarray]:
        return {name: result._scaled()[score] for name, result in self._backtests.items()}

    def _locate(self, horizon: int | None) -> tuple[int, int]:
        """A horizon, by default the shortest, and its position."""
        horizons = self._plan.horizons
        horizon = horizons[0] if horizon is None else horizon
        if horizon not in horizons:
            raise ValueError(f"horizon={horizon!r} was not forecast: use one of {horizons}.")
        return horizon, horizons.index(horizon)

    def tests(self, score: str = "crps") -> pd.DataFrame:
        """Diebold-Mariano tests that each forecaster is as accurate as ours.

        Losses are averaged over the series at each origin, which allows for any correlation between
        them, and the variance allows for overlapping horizons.

        Parameters
        ----------
        score : {"crps", "squared_error", "log_score", "interval_score"}

        Returns
        -------
        DataFrame
            A row for each other forecaster and horizon, with difference, its mean loss less ours, which
            is positive if ours is better; statistic; the two-sided pvalue, which is NaN if there are
            too few origins; and wins, the share of the series on which ours is better.
        """
        check_choice("score", score, LOSSES)
        losses = self._scaled(score)
        ours = losses.pop(OURS)
        rows = []
        for h, horizon in enumerate(self._plan.horizons):
            for name, theirs in losses.items():
                with np.errstate(invalid="ignore"):  # both log scores may be infinite
                    gap = theirs[:, h] - ours[:, h]
                by_origin = average(gap, axis=1)
                wins = average(np.heaviside(average(gap), 0))
                rows.append([name, horizon, average(by_origin), *diebold_mariano(by_origin, horizon), wins])
        columns = ["forecaster", "horizon", "difference", "statistic", "pvalue", "wins"]
        return pd.DataFrame(rows, columns=columns)

    def plot(self, score: str = "crps", horizon: int | None = None, ax: Any = None) -> Any:
        """Draw each forecaster's score on each series, relative to ours.

        Parameters
        ----------
        score : {"crps", "squared_error", "log_score", "interval_score"}
        horizon : int, optional
            By default, the shortest.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes
        """
        from ssfactor.plots.evaluation import plot_relative_scores

        check_choice("score", score, LOSSES)
        horizon, h = self._locate(horizon)
        means = {name: average(losses[:, h]) for name, losses in self._scaled(score).items()}
        ours = means.pop(OURS)
        if not means:
            raise ValueError("There is no other forecaster to draw: see .forecasters, or compare more peers.")
        return plot_relative_scores(ours, means, score, horizon, ax)

    def plot_calibration(self, horizon: int | None = None, ax: Any = None) -> Any:
        """Draw how often central intervals of each level held the outcome, for each forecaster.

        Parameters
        ----------
        horizon : int, optional
            By default, the shortest.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes
        """
        from ssfactor.plots.evaluation import plot_calibration

        horizon, h = self._locate(horizon)
        pits = {name: pit[:, h] for name, pit in self._scaled("pit").items()}
        return plot_calibration(pits, f"Calibration at horizon {horizon}", ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        pvalues = self.tests().filter(["forecaster", "horizon", "pvalue"]).round(3)
        about = self.forecasters
        notes = [f"{name}: {note:.300}" for name, note in zip(about.forecaster, about.pop("note")) if note]
        return [
            f"Comparison on {self._plan.describe()}\npvalue tests that the crps equals {OURS}'s.",
            self.scores().drop(columns="n").merge(pvalues, how="left"),
            f"Fits, and the distance of each factor space from {OURS}'s",
            about,
            *notes,
        ]


def compare(
    endog: Any,
    exog: Any = None,
    model: Any = None,
    *,
    peers: Sequence[str] | None = None,
    extra: Mapping[str, Any] | None = None,
    start: Any = None,
    horizons: int | Sequence[int] = 1,
    refit: int | None = None,
    window: int | None = None,
    future_exog: str = "forecast",
    alpha: float = 0.1,
    max_minutes: float | None = 10,
    n_jobs: int | None = None,
    progress: bool | None = None,
    endog_quarterly: Any = None,
    target: str | None = None,
    series_column: str | Sequence[str] | None = None,
    date_column: str | None = None,
) -> Comparison:
    """Backtest our model beside statsmodels' models and simple rules, on the same information.

    A forecaster other than ours that fails, or would take too much memory or time, is reported as such.

    Parameters
    ----------
    endog, exog : DataFrame, Series or array
        The series and the optional regressors, as for `FactorModel`.
    model : dict or callable, optional
        Our forecaster, as in `backtest`. The results call it "ssfactor".
    peers : list of str, optional
        By default, all of these that apply:

        - "DynamicFactor" and "DynamicFactorMQ", with as many factors as our first fit, at least one, and
          of the same order. The first estimates the regression too; the second models its residuals.
        - "AR": an autoregression for each series' regression residuals, its order chosen by BIC.
        - "ETS": exponential smoothing of each series, without regressors. AICc chooses whether it has a
          damped trend, and an additive season of the dates' shortest cycle.
        - "regression": least squares on `exog`, or the Lasso if there are many regressors.
        - "mean", "naive" (the last value) and "seasonal naive", which use no regressors.

        Those that take regressors also get the seasonal terms that our first fit kept, known in the future.
        "DynamicFactorMQ" gets our quarterly series and blocks. Those without factors model a slower series
        at its own frequency.
    extra : dict, optional
        More forecasters by name, in any form that `backtest` takes as `model`, or as a finished `Backtest`
        of the same data and origins. One with a peer's name replaces it, so a peer's options are set by
        ``{"DynamicFactorMQ": ("DynamicFactorMQ", {"factor_multiplicities": 8})}``.
    start, horizons, refit, window, future_exog, alpha
        As in `backtest`, and the same for every forecaster.
    max_minutes : float or None
        A statsmodels peer is left out if a rough count of its work, over all fits, comes to more than
        this. None runs it however long it takes.
    n_jobs, progress, endog_quarterly, target, series_column, date_column
        As in `backtest`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> compare(y, horizons=[1, 3], extra={"no trend": {"trend": None}}).tests()  # doctest: +SKIP
    """
    if max_minutes is not None and not (isinstance(max_minutes, Real) and max_minutes > 0):
        raise ValueError(f"max_minutes={max_minutes!r} is not valid: use a positive number, or None.")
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
        target=target,
        series_column=series_column,
        date_column=date_column,
    )
    forecaster = as_forecaster(model, "model", plan)
    if isinstance(forecaster, Peer):
        raise ValueError(f"model={model!r} names a peer. Put it in peers or extra, or use backtest().")
    others = _others(plan, peers, extra)

    ours = run_one(plan, OURS, forecaster, n_jobs, progress)
    for other in others.values():
        if isinstance(other, Peer):
            other.ours = ours.fits[0]
            other.minutes = max_minutes or np.inf
    waiting = {name: other for name, other in others.items() if callable(other)}
    others |= run_all(plan, waiting, n_jobs, progress, tolerant_job)
    return Comparison(plan, {OURS: ours} | {name: _held_to(ours, run, plan) for name, run in others.items()})


def _others(plan: Plan, peers: Any, extra: Any) -> dict[str, Any]:
    """The other forecasters, or their finished runs. All are checked before any is run."""
    if peers is None:
        applies = {
            "DynamicFactor": len(plan.scale) > 1,
            "regression": len(plan.panel.labels.regressors),
            "seasonal naive": seasonal_period(plan),
        }
        peers = [name for name in PEERS if applies.get(name, True)]
    if isinstance(peers, str):
        peers = [peers]
    if not isinstance(peers, list | tuple) or not all(isinstance(name, str) for name in peers):
        raise ValueError(
            f"peers={peers!r:.80} is not valid: use a list of names such as ['AR'], and put forecasters "
            "with options in extra."
        )
    extra = {} if extra is None else extra
    if not isinstance(extra, Mapping) or not all(isinstance(name, str) and name != OURS for name in extra):
        raise ValueError(
            f"extra={extra!r:.80} is not valid: use a dict with names other than {OURS!r} as keys."
        )
    others = {}
    for name in [*peers, *extra]:
        given = extra.get(name, name)
        read = _finished if isinstance(given, Backtest) else as_forecaster
        others[name] = read(given, f"extra[{name!r}]" if name in extra else "peers", plan)
    return others


def _finished(result: Backtest, argument: str, plan: Plan) -> Run:
    theirs = result._plan
    keys = ["start", "horizons", "refit", "window"]
    if theirs.panel.z.size:
        keys.append("future_exog")
    differing = [key for key in keys if getattr(theirs, key) != getattr(plan, key)]
    if not np.array_equal(theirs.panel.y, plan.panel.y, equal_nan=True):
        differing.append("endog")
    if theirs.is_of_sums:
        differing.append("by or over")
    if differing:
        raise ValueError(f"{argument} is a backtest with another {listing(differing)}. Run it with the same.")
    run = result._run
    if theirs.alpha == plan.alpha:
        return run
    return run._replace(shaped=[shaped and shaped.at_level(plan.alpha) for shaped in run.shaped])


def _held_to(ours: Run, run: Run | Failure, plan: Plan) -> Run | Failure:
    """Score a forecaster on just the values that ours forecast, so that none gains by skipping hard ones."""
    if isinstance(run, Failure):
        return run
    lacking = plan.scored[:, None] & np.isfinite(ours.moments) & ~np.isfinite(run.moments)
    no_mean, no_sd, _ = lacking.sum(axis=(0, 2, 3))
    if no_mean:
        return Failure("failed", f"{no_mean:,} of its forecasts are missing or infinite.")
    moments = run.moments.copy()
    moments[:, 0][np.isnan(ours.moments[:, 0])] = np.nan
    notes = list(run.notes)
    if no_sd:
        moments[:, 1] = np.nan
        notes.append((f"{no_sd:,} of its forecasts have no sd, so only its means are scored.", UserWarning))
    return run._replace(moments=moments, notes=notes)
