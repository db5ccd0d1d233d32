"""Several forecasters on the same origins, with tests of their differences."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, listing
from ssfactor.evaluation.backtesting import UNITS, Backtest
from ssfactor.evaluation.display import Captioned
from ssfactor.evaluation.forecasters import (
    PEERS,
    Forecaster,
    PeerRequest,
    Run,
    as_forecaster,
    is_peer,
    seasonal_period,
)
from ssfactor.evaluation.plan import Plan, make_plan
from ssfactor.evaluation.running import Failure, check_running, run_all, run_one
from ssfactor.evaluation.scores import LOSSES, average, diebold_mariano
from ssfactor.paper.distance import span_distance

OURS = "ssfactor"


class Comparison(Captioned):
    """What `compare` returns. ``comparison[name]`` is that forecaster's `Backtest`; ours is "ssfactor"."""

    def __init__(self, plan: Plan, outcomes: Mapping[str, Run | Failure]) -> None:
        self._plan = plan
        self._outcomes = dict(outcomes)
        self._backtests = {
            name: Backtest(plan, run) for name, run in outcomes.items() if isinstance(run, Run)
        }

    def __getitem__(self, name: str) -> Backtest:
        if isinstance(outcome := self._outcomes.get(name), Failure):
            raise KeyError(f"{name!r} has no forecasts ({outcome.status}). {outcome.reason}")
        if outcome is None:
            raise KeyError(f"{name!r} was not compared: use one of {listing(self._backtests, 20)}.")
        return self._backtests[name]

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        stacked = pd.concat(tables, keys=list(self._backtests), names=["forecaster"])
        return stacked.reset_index(level=0).reset_index(drop=True)

    def to_frame(self) -> pd.DataFrame:
        """Every forecast: `Backtest.to_frame`, with a column for the forecaster."""
        return self._stacked([result.to_frame() for result in self._backtests.values()])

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
        table = self._stacked([result.scores(by) for result in self._backtests.values()])
        return table.sort_values("horizon", kind="stable", ignore_index=True)

    @property
    def forecasters(self) -> pd.DataFrame:
        """A row for each forecaster, whether it ran or not.

        The columns are status ("ok", "failed", "too large" or "too slow"); fit_seconds, the mean over its
        fits; k_factors and distance, the `subspace_distance` of its standardised loadings from ours, both
        at the first fit; and note, which holds its warnings or the reason that it has no forecasts.
        """
        ours = self._loadings(OURS)
        rows = []
        for name, outcome in self._outcomes.items():
            if isinstance(outcome, Failure):
                rows.append([name, outcome.status, np.nan, np.nan, np.nan, outcome.reason])
                continue
            loadings = self._loadings(name)
            k_factors = np.nan if loadings is None else loadings.shape[1]
            distance = (
                np.nan if loadings is None or ours is None else round(span_distance(ours, loadings), 12)
            )
            note = " ".join(message for message, _ in outcome.notes)
            rows.append([name, "ok", np.mean(outcome.seconds), k_factors, distance, note])
        return pd.DataFrame(
            rows, columns=["forecaster", "status", "fit_seconds", "k_factors", "distance", "note"]
        )

    def _loadings(self, name: str) -> np.ndarray | None:
        loadings = self[name]._run.loadings
        scale = self._plan.scale
        return None if loadings is None else (loadings / scale[:, None])[np.isfinite(scale)]

    def _losses(self, score: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        check_choice("score", score, LOSSES)
        losses = {name: result._scaled(score) for name, result in self._backtests.items()}
        return losses.pop(OURS), losses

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
        (ours, others) = self._losses(score)
        rows = []
        for h, horizon in enumerate(self._plan.horizons):
            for name, theirs in others.items():
                with np.errstate(invalid="ignore"):  # both log scores may be infinite
                    gap = theirs[:, h] - ours[:, h]
                by_origin = average(gap, 1)
                by_series = average(gap, 0)
                wins = average(np.where(np.isnan(by_series), np.nan, by_series > 0), 0)
                rows.append(
                    [name, horizon, average(by_origin, 0), *diebold_mariano(by_origin, horizon), wins]
                )
        return pd.DataFrame(
            rows, columns=["forecaster", "horizon", "difference", "statistic", "pvalue", "wins"]
        )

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

        (ours, others) = self._losses(score)
        h = self._plan.locate(horizon)
        if not others:
            raise ValueError("There is no other forecaster to draw: see .forecasters, or compare more peers.")
        means = {name: average(theirs[:, h], 0) for name, theirs in others.items()}
        return plot_relative_scores(average(ours[:, h], 0), means, score, self._plan.horizons[h], ax)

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

        h = self._plan.locate(horizon)
        pits = {name: result._scaled("pit")[:, h] for name, result in self._backtests.items()}
        return plot_calibration(pits, f"Calibration at horizon {self._plan.horizons[h]}", ax)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        scores = self.scores().drop(columns="n")
        tests = self.tests()
        about = self.forecasters
        pvalues = tests.set_index(["forecaster", "horizon"])["pvalue"]
        scores["pvalue"] = [
            round(pvalues.get(key, np.nan), 3) for key in zip(scores.forecaster, scores.horizon)
        ]
        title = (
            f"Comparison on {self._plan.describe()}\n{UNITS} Intervals are {100 - 100 * self._plan.alpha:g}%."
            f"\npvalue tests that the crps equals {OURS}'s."
        )
        sections: list[tuple[str, pd.DataFrame | None]] = [
            (title, scores),
            (f"Fits, and the distance of each factor space from {OURS}'s", about.drop(columns="note")),
        ]
        notes = [f"{name}: {note:.300}" for name, note in zip(about.forecaster, about.note) if note]
        return [*sections, ("\n".join(notes), None)] if notes else sections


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
    n_jobs, progress, endog_quarterly
        As in `backtest`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> compare(y, horizons=[1, 3], extra={"no lags": {"own_lags": 0}}).tests()  # doctest: +SKIP
    """
    check_running(n_jobs, progress, max_minutes)
    plan = make_plan(endog, exog, start, horizons, refit, window, future_exog, alpha, endog_quarterly, model)
    if is_peer(model):
        raise ValueError(f"model={model!r} names a peer. Put it in peers or extra, or use backtest().")
    entries = _entries(plan, peers, extra)
    ours = run_one(plan, OURS, as_forecaster(model, "model"), n_jobs, progress)
    waiting = {
        name: entry.forecaster(plan, ours, max_minutes, ours.seasons)
        if isinstance(entry, PeerRequest)
        else entry
        for name, entry in entries.items()
        if not isinstance(entry, Run)
    }
    found = {name: entry for name, entry in entries.items() if isinstance(entry, Run)} | run_all(
        plan, waiting, n_jobs, progress
    )
    return Comparison(plan, {OURS: ours} | {name: _like(found[name], ours, plan) for name in entries})


def _entries(plan: Plan, peers: Any, extra: Any) -> dict[str, PeerRequest | Forecaster | Run]:
    """Check all the other forecasters before any of them runs."""
    if peers is None:
        applies = {
            "DynamicFactor": plan.panel.y.shape[1] > 1,
            "regression": plan.shared.shape[1] > 0,
            "seasonal naive": seasonal_period(plan) is not None,
        }
        peers = [name for name in PEERS if applies.get(name, True)]
    names = [peers] if isinstance(peers, str) else peers
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"peers={peers!r:.80} is not valid: use a list of names such as ['AR'], and put forecasters "
            "with options in extra."
        )
    extra = {} if extra is None else extra
    if not isinstance(extra, Mapping) or not all(isinstance(name, str) and name != OURS for name in extra):
        raise ValueError(
            f"extra={extra!r:.80} is not valid: use a dict with names other than {OURS!r} as keys."
        )
    entries: dict[str, PeerRequest | Forecaster | Run] = {}
    for name, given in ({name: name for name in names} | dict(extra)).items():
        argument = f"extra[{name!r}]" if name in extra else "peers"
        if isinstance(given, Backtest):
            entries[name] = _finished(given, argument, plan)
        else:
            entries[name] = (
                PeerRequest.of(given, argument, plan) if is_peer(given) else as_forecaster(given, argument)
            )
    return entries


def _finished(result: Backtest, argument: str, plan: Plan) -> Run:
    theirs = result._plan
    keys = ["start", "horizons", "refit", "window"]
    differing = [key for key in keys if getattr(theirs, key) != getattr(plan, key)]
    if not np.array_equal(theirs.panel.y, plan.panel.y, equal_nan=True):
        differing.append("endog")
    if theirs.panel.z.shape[1] and theirs.known_exog != plan.known_exog:
        differing.append("future_exog")
    if differing:
        raise ValueError(f"{argument} is a backtest with another {listing(differing)}. Run it with the same.")
    run = result._run
    if run.shaped is None or theirs.alpha == plan.alpha:
        return run
    return replace(run, shaped=run.shaped.at_level(plan.alpha, run.mean, run.sd))


def _like(outcome: Run | Failure, ours: Run, plan: Plan) -> Run | Failure:
    """Hold a forecaster to the values that ours forecast, so that none gains by skipping hard ones."""
    if isinstance(outcome, Failure):
        return outcome
    scored = np.isfinite(plan.actual / plan.scale)
    if lacking := (scored & np.isfinite(ours.mean) & ~np.isfinite(outcome.mean)).sum():
        return Failure("failed", f"{lacking:,} of its forecasts are missing or infinite.")
    mean = np.where(np.isnan(ours.mean), np.nan, outcome.mean)
    if lacking := (scored & np.isfinite(ours.sd) & ~np.isfinite(outcome.sd)).sum():
        note = (f"{lacking:,} of its forecasts have no sd, so only its means are scored.", UserWarning)
        return replace(outcome, mean=mean, sd=np.full(mean.shape, np.nan), notes=[*outcome.notes, note])
    return replace(outcome, mean=mean)
