"""The forms in which a user gives a forecaster, each turned into a function from a block to its forecasts."""

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_memory, listing
from ssfactor.api.model import FactorModel
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.data.panel import excluded_dates
from ssfactor.data.periods import period_numbers
from ssfactor.data.seasons import Season, counted_season, natural_seasons
from ssfactor.evaluation.dynamic_factors import DynamicFactorMQPeer, DynamicFactorPeer, StateSpacePeer
from ssfactor.evaluation.peers import Autoregressions, Mean, Naive, OwnFrequencies, Peer, seasonal_pattern
from ssfactor.evaluation.plan import Block, Plan
from ssfactor.evaluation.quantile_scores import QuantileScores, score_quantiles
from ssfactor.evaluation.smoothing import ExponentialSmoothers
from ssfactor.terms.factors.blocks import Blocks

PEERS: dict[str, type[Peer]] = {
    "DynamicFactor": DynamicFactorPeer,
    "DynamicFactorMQ": DynamicFactorMQPeer,
    "AR": Autoregressions,
    "ETS": ExponentialSmoothers,
    "regression": Peer,
    "mean": Mean,
    "naive": Naive,
    "seasonal naive": Naive,
}
_MODEL_OPTIONS = [
    name
    for name in inspect.signature(FactorModel).parameters
    if not name.startswith("endog") and name != "exog"
]
_FIT_OPTIONS = ("method", "maxiter", "tolerance")
# Peers get standardised arrays of one frequency, so these arguments of statsmodels are not the user's.
_RESERVED = {"endog", "exog", "kwargs", "standardize", "endog_quarterly", "k_endog_monthly"}


@dataclass(eq=False)
class Run:
    """Forecasts as origins x horizons x series, and what is kept of the fits behind them."""

    mean: np.ndarray
    sd: np.ndarray
    df: np.ndarray
    seconds: list[float]  # for each fit
    loadings: np.ndarray | None = None  # of the first fit
    factor_order: int = 1
    seasons: tuple[Season, ...] = ()  # those that the first fit kept
    blocks: Blocks | None = None
    notes: list[tuple[str, type[Warning]]] = field(default_factory=list)
    shaped: QuantileScores | None = None  # if any forecast is neither Gaussian nor Student


Tick = Callable[[int], Any]  # reports that so many more origins are done
Forecaster = Callable[[Plan, Block, Tick], Run]


def as_forecaster(given: Any, name: str) -> Forecaster:
    """Anything but a peer. `name` is the argument that it came in, for messages."""
    if given is None or isinstance(given, Mapping):
        options = dict(given or {})
        _check_options(name, options, [*_MODEL_OPTIONS, *_FIT_OPTIONS])
        return partial(_run_model, options)
    if not callable(given):
        raise ValueError(
            f"{name}={given!r:.60} is not a forecaster. Use a dict of FactorModel's options, a function "
            f"fit(y, z) or f(y, steps), or one of {listing(PEERS, len(PEERS))}, alone or as (name, options)."
        )
    return partial(_run_function if "steps" in _arguments(given) else _run_fit, given)


def is_peer(given: Any) -> bool:
    return isinstance(given, str) or (isinstance(given, tuple) and len(given) == 2)


@dataclass(frozen=True)
class PeerRequest:
    """A peer with checked options, which may still need the size of our model."""

    kind: type[Peer]
    options: dict[str, Any]

    @classmethod
    def of(cls, given: Any, name: str, plan: Plan) -> "PeerRequest":
        peer, options = (given, {}) if isinstance(given, str) else given
        if not isinstance(peer, str) or peer not in PEERS or not isinstance(options, Mapping):
            raise ValueError(
                f"{name}={given!r:.80} is not a peer. Use one of {listing(PEERS, len(PEERS))}, "
                "alone or as (name, dict of options)."
            )
        kind = PEERS[peer]
        options = dict(options)
        if issubclass(kind, StateSpacePeer):
            allowed = [a for a in _arguments(kind.model_class()) if a not in _RESERVED]
            _check_options(name, options, [*allowed, "maxiter"])
        else:
            _check_options(name, options, [a for a in _arguments(kind)[2:] if a != "minutes"])
        for key in options.keys() & {"period", "max_lags", "maxiter"}:
            check_integer(key, options[key], 1)
        if peer == "ETS":
            options.setdefault("period", seasonal_period(plan) or 1)
        if peer == "seasonal naive" and not options.setdefault("period", seasonal_period(plan)):
            raise ValueError(
                f"{name}={given!r} needs a period, and endog's dates suggest none. "
                "Use ('seasonal naive', {'period': 12}), for example."
            )
        return cls(kind, options)

    @property
    def needs_size(self) -> bool:
        return issubclass(self.kind, StateSpacePeer) and not set(self.kind.size_options) <= set(self.options)

    def forecaster(
        self, plan: Plan, ours: Run | None, max_minutes: float | None, seasons: tuple[Season, ...] = ()
    ) -> Forecaster:
        options = self.options
        minutes = None if max_minutes is None else max_minutes / len(plan.blocks)
        if issubclass(self.kind, StateSpacePeer | ExponentialSmoothers):
            options = options | {"minutes": minutes}
        if issubclass(self.kind, StateSpacePeer):
            # statsmodels needs at least one factor, and fewer factors than series.
            r = 1 if ours is None or ours.loadings is None else ours.loadings.shape[1]
            r = max(min(r, int(np.isfinite(plan.scale).sum()) - 1), 1)
            size = (None if "factors" in options else r, ours.factor_order if ours else 1)
            if self.kind is DynamicFactorMQPeer:
                blocks = None if ours is None or "factors" in options else ours.blocks
                options = options | {"quarterly": plan.periods == 3, "blocks": blocks}
            options = dict(zip(self.kind.size_options, size)) | options
        return partial(_run_peer, self.kind, options, seasons if self.kind.uses_exog else ())


def seasonal_period(plan: Plan) -> int | None:
    """The shortest cycle of the calendar that the first rows fitted repeat."""
    index = plan.panel.index[plan.first_row(plan.start) : plan.start]
    seasons = natural_seasons(plan.panel.labels.calendar, index)
    return round(seasons[0].period) if seasons else None


def _arguments(function: Any) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # compiled functions may have no signature
        return []


def _check_options(name: str, options: Mapping[str, Any], allowed: list[str]) -> None:
    unknown = [key for key in options if key not in allowed]
    if unknown:
        remedy = f"Use any of {listing(allowed, len(allowed))}." if allowed else "It takes none."
        raise ValueError(f"{name} has unknown options: {listing(unknown)}. {remedy}")


def _run_peer(
    kind: type[Peer],
    options: dict[str, Any],
    seasons: tuple[Season, ...],
    plan: Plan,
    block: Block,
    tick: Tick,
) -> Run:
    panel = plan.panel
    first = block.first
    origins = range(block.origins.start - first, block.origins.stop - first)
    began = time.perf_counter()
    terms = [season.terms(panel.labels.calendar, panel.index[first:], 0) for season in seasons]
    # Taking the seasons out of both sides is the regression on both (Frisch and Waugh).
    pattern, z_pattern = (seasonal_pattern(x[first:], terms, origins[0]) for x in (panel.y, plan.shared))
    y = panel.y[first:] - pattern
    z = plan.shared[first:] - z_pattern
    peer: Peer | OwnFrequencies
    if (plan.periods > 1).any() and not issubclass(kind, StateSpacePeer):
        peer = OwnFrequencies(kind, options, y[: origins[0]], z[: origins[0]], plan.periods)
    else:
        peer = kind(y[: origins[0]], z[: origins[0]], **options)
    seconds = time.perf_counter() - began
    mean, sd = peer.forecast(y[: origins[-1]], z, origins, plan.horizons, plan.known_exog)
    mean += pattern[np.minimum(np.add.outer(origins, plan.horizons), len(y)) - 1]
    tick(len(origins))
    return Run(mean, sd, np.full(mean.shape, np.inf), [seconds], peer.loadings)


def _run_model(options: dict[str, Any], plan: Plan, block: Block, tick: Tick) -> Run:
    settings = {key: value for key, value in options.items() if key not in _FIT_OPTIONS}
    stopping: dict[str, Any] = {"progress": False} | {
        key: value for key, value in options.items() if key in _FIT_OPTIONS
    }
    if (absent := settings.pop("absent", plan.panel.labels.absent)) != plan.panel.labels.absent:
        raise ValueError(f"absent={absent!r} changes the data that all are scored on. Set it in model.")
    # Excluded dates may lie outside the rows of this fit, which the model itself would refuse.
    excluded = plan.panel.index.isin(excluded_dates(plan.panel, settings.get("exclude")))
    settings["exclude"] = excluded[block.first : block.origins[0]]

    def fit(y: Any, z: Any) -> FactorResults:
        if not (names := list(plan.quarterly)):
            return FactorModel(y, z, **settings).fit(**stopping)
        quarters = y[names].dropna(how="all")
        quarters.index = pd.PeriodIndex.from_ordinals(period_numbers(quarters.index, "M"), freq="M")
        return FactorModel(y.drop(columns=names), z, endog_quarterly=quarters, **settings).fit(**stopping)

    return _run_fit(fit, plan, block, tick)


def _run_fit(fit: Callable[..., Any], plan: Plan, block: Block, tick: Tick) -> Run:
    start = block.origins[0]
    began = time.perf_counter()
    results = fit(plan.endog(block.first, start), plan.exog(block.first, start))
    run = _blank(plan, block, time.perf_counter() - began)
    if not hasattr(results, "get_forecast"):
        raise ValueError(
            f"The forecaster returned a {type(results).__name__}, which has no get_forecast. Return fitted "
            "results, or name an argument `steps` if it is a function from the history to (mean, sd)."
        )
    ours = isinstance(results, FactorResults)
    if ours:
        run.loadings = np.asarray(results.loadings)
        run.factor_order = max(results.factor_order, 1)
        run.seasons = _kept_seasons(results)
        run.blocks = sample_of(results).fit.settings.blocks
    for i, origin in enumerate(block.origins):
        if i:
            results = results.extend(plan.endog(origin - 1, origin), exog=plan.exog(origin - 1, origin))
        steps = _steps(plan, origin)
        future = plan.exog(origin, origin + steps) if plan.known_exog else None
        if (
            ours
            and future is not None
            and not (plan.panel.labels.calendar.strict or sample_of(results).fit.labels.by_series)
        ):
            future = np.asarray(future)  # a window without holidays would expect other dates
        forecast = results.get_forecast(steps, exog=future)
        _record(run, i, plan, steps, forecast.predicted_mean, forecast.se_mean, getattr(forecast, "df", None))
        if callable(getattr(forecast, "quantile", None)):
            _record_quantiles(run, i, plan, origin, forecast.quantile)
        tick(1)
    return run


def _kept_seasons(results: FactorResults) -> tuple[Season, ...]:
    """Smooth terms for the peers. A model with own memory has a pattern for each cycle in their place."""
    fit = sample_of(results).fit
    cycles = [
        *(season.cycle for season in (fit.effects.seasons if fit.effects else ())),
        *(fit.design.cycles or ()),
    ]
    natural = {season.name: season for season in natural_seasons(fit.labels.calendar, fit.index)}
    smooth = [natural.get(cycle.name) or counted_season(cycle.period) for cycle in cycles]
    return tuple(dict.fromkeys([*(fit.design.seasons if fit.design.cycles is None else ()), *smooth]))


def _run_function(function: Callable[..., Any], plan: Plan, block: Block, tick: Tick) -> Run:
    run = _blank(plan, block, np.nan)
    wants_exog = "exog" in _arguments(function)
    for i, origin in enumerate(block.origins):
        first = plan.first_row(origin)
        steps = _steps(plan, origin)
        extra = {"exog": plan.exog(first, origin + steps * plan.known_exog)} if wants_exog else {}
        answer = function(plan.endog(first, origin), steps=steps, **extra)
        if not isinstance(answer, tuple) or len(answer) not in (2, 3):
            raise ValueError(
                f"The forecaster returned {answer!r:.40}, but a tuple was expected: (mean, sd), "
                "(mean, sd, df), or (mean, None) for point forecasts."
            )
        _record(run, i, plan, steps, *answer)
        tick(1)
    return run


def _steps(plan: Plan, origin: int) -> int:
    return max(h for h in plan.horizons if origin + h <= len(plan.panel.y))


def _blank(plan: Plan, block: Block, seconds: float) -> Run:
    shape = (len(block.origins), len(plan.horizons), plan.panel.y.shape[1])
    return Run(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, np.inf), [seconds])


def _record(run: Run, i: int, plan: Plan, steps: int, mean: Any, sd: Any, df: Any = None) -> None:
    rows = [h - 1 for h in plan.horizons if h <= steps]
    for name, given, out in (("mean", mean, run.mean), ("sd", sd, run.sd), ("df", df, run.df)):
        if given is not None:
            out[i, : len(rows)] = _by_step(name, given, plan.panel.labels.series, steps)[rows]
    if (run.sd[i] < 0).any():
        raise ValueError(f"The forecaster gave sd={np.nanmin(run.sd[i]):g}: use values of at least 0.")
    if not (run.df[i] > 2).all():
        raise ValueError(f"The forecaster gave df={run.df[i].min():g}, which has no variance: use over 2.")


def _record_quantiles(run: Run, i: int, plan: Plan, origin: int, quantile: Callable[[float], Any]) -> None:
    """Scored at once, as the forecast itself is too large to keep."""
    steps = _steps(plan, origin)
    series = plan.panel.labels.series
    rows = np.array([h - 1 for h in plan.horizons if h <= steps])
    cells = i, slice(len(rows))
    found = score_quantiles(
        lambda q: _by_step("quantile", quantile(q), series, steps)[rows],
        plan.panel.y[origin + rows],
        (run.mean[cells], run.sd[cells], run.df[cells]),
        plan.alpha,
        np.nan_to_num(plan.scale, nan=1),
        np.random.default_rng(origin),  # the same however the origins are shared out
    )
    if found is not None:
        if run.shaped is None:
            size = plan.actual.size
            check_memory(34 * size, f"Scoring {size:,} distributions", "Start later, or use fewer horizons.")
            run.shaped = QuantileScores.blank(run.mean.shape)
        for out, values in zip(run.shaped, found):
            out[cells] = values


def _by_step(name: str, given: Any, series: pd.Index, steps: int) -> np.ndarray:
    """steps x series, matched by name where the names are there."""
    if isinstance(given, pd.DataFrame | pd.Series):
        names = given.axes[-1]
        if not names.equals(series) and set(names) == set(series):
            given = given.reindex(series, axis=given.ndim - 1)
    values = np.asarray(given, dtype=float)
    try:
        flat = len(series) == 1 and values.ndim == 1
        return np.broadcast_to(values[:, None] if flat else values, (steps, len(series)))
    except ValueError:
        raise ValueError(
            f"The forecaster gave a {name} of shape {values.shape}. Use {steps} step(s) x {len(series)} "
            "series, a value for each series, or one number."
        ) from None
