"""The forms in which a user gives a forecaster, each turned into one kind of function.

That function takes the plan and the origins that one fit serves. It fits, and returns a record of the fit
and an iterator of the forecasts. Each is (mean, sd), perhaps followed by df and by a quantile function.
"""

import inspect
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, listing
from ssfactor.api.model import FactorModel
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.data.columns import Columns
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import excluded_dates
from ssfactor.data.periods import period_numbers, spacing
from ssfactor.data.scaling import Scaling
from ssfactor.data.seasons import Season, counted_season, natural_seasons
from ssfactor.evaluation import peer_fits
from ssfactor.evaluation.peer_results import OwnFrequencies, RandomWalks
from ssfactor.evaluation.plan import Plan
from ssfactor.paper.regression import lasso_support, refit
from ssfactor.statespace.parameters import spread_over
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.factors.blocks import Blocks

PEERS: dict[str, Callable[..., Any]] = {
    "DynamicFactor": peer_fits.dynamic_factor,
    "DynamicFactorMQ": peer_fits.dynamic_factor_mq,
    "AR": peer_fits.autoregressions,
    "ETS": peer_fits.exponential_smoothing,
    "regression": peer_fits.regression,
    "mean": peer_fits.regression,
    "naive": RandomWalks,
    "seasonal naive": RandomWalks,
}
_WITHOUT_REGRESSORS = ("ETS", "mean", "naive", "seasonal naive")
# The factor models' names for the number of factors and for their order. Multiplicities share one VAR, as
# our factors do, where `factors` would give each an AR of its own.
_SIZE_OPTIONS = {
    "DynamicFactor": ("k_factors", "factor_order"),
    "DynamicFactorMQ": ("factor_multiplicities", "factor_orders"),
}
_FIT_OPTIONS = ("method", "maxiter", "tolerance")
_NO_SUMS = "has no joint forecast, which by and over need. Leave them out, and give it the totals as endog."
_DATA_ARGUMENTS = ("endog", "exog", "endog_quarterly")


class Fit(NamedTuple):
    """What is kept of a fit."""

    seconds: float = np.nan
    loadings: np.ndarray | None = None
    factor_order: int = 1
    seasons: tuple[Season, ...] = ()
    blocks: Blocks | None = None


Forecasts = tuple[Fit, Iterator[tuple[Any, ...]]]
Forecaster = Callable[[Plan, range], Forecasts]


def as_forecaster(given: Any, argument: str, plan: Plan) -> Forecaster:
    """`argument` is where it was given, for messages."""
    if plan.is_of_sums and (
        isinstance(given, str | tuple) or (callable(given) and "steps" in _arguments(given))
    ):
        raise ValueError(f"{argument}={given!r:.60} {_NO_SUMS}")
    if isinstance(given, str):
        return _as_peer(given, {}, f"{argument}={given!r}", plan)
    if isinstance(given, tuple) and len(given) == 2:
        return _as_peer(*given, f"{argument}={given!r:.80}", plan)
    if callable(given):
        return partial(_from_history if "steps" in _arguments(given) else _from_fit, given)
    if not isinstance(given, Mapping | None):
        raise ValueError(
            f"{argument}={given!r:.60} is not a forecaster. Use a dict of FactorModel's options, a function "
            f"fit(y, z) or f(y, steps), or one of {listing(PEERS, 10)}, alone or as (name, options)."
        )
    options = dict(given or {})
    _check_options(argument, options, [*_arguments(FactorModel), *_FIT_OPTIONS], _DATA_ARGUMENTS)
    for key, setting in plan.reading.items():
        value = options.pop(key, setting)
        if value != setting:
            raise ValueError(
                f"{key}={value!r} changes the data that all are scored on. Set it once, in model."
            )
    return partial(_from_options, options)


def _arguments(function: Any) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # compiled functions may have no signature
        return []


def _check_options(argument: str, options: Any, allowed: list[str], reserved: tuple[str, ...]) -> None:
    allowed = [name for name in allowed if name not in reserved]
    if unknown := [key for key in options if key not in allowed]:
        remedy = f"Use any of {listing(allowed, 100)}." if allowed else "It takes none."
        raise ValueError(f"{argument} has unknown options: {listing(unknown)}. {remedy}")


def _from_history(function: Callable[..., Any], plan: Plan, origins: range) -> Forecasts:
    def forecast(origin: int) -> tuple[Any, ...]:
        rows = plan.history(origin)
        steps = plan.steps(origin)
        arguments = {"steps": steps}
        if "exog" in _arguments(function):
            stop = origin + steps if plan.future_exog == "known" else origin
            arguments["exog"] = plan.exog(slice(rows.start, stop))
        answer = function(plan.endog(rows), **arguments)
        if not isinstance(answer, tuple) or len(answer) not in (2, 3):
            raise ValueError(
                f"The forecaster returned {answer!r:.40}, but a tuple was expected: (mean, sd), "
                "(mean, sd, df), or (mean, None) for point forecasts."
            )
        return answer

    return Fit(), map(forecast, origins)


def _from_options(options: dict[str, Any], plan: Plan, origins: range) -> Forecasts:
    options = dict(options)
    fitting = {key: options.pop(key) for key in _FIT_OPTIONS if key in options}
    # Excluded dates may lie outside the rows of this fit, which the model itself would refuse.
    excluded = plan.panel.index.isin(excluded_dates(plan.panel, options.get("exclude")))
    options["exclude"] = excluded[plan.history(origins[0])]
    labels = plan.panel.labels

    def fit(y: Any, z: Any) -> FactorResults:
        if plan.quarterly:
            quarters = y[plan.quarterly].dropna(how="all")
            quarters.index = pd.PeriodIndex.from_ordinals(period_numbers(quarters.index, "M"), freq="M")
            options["endog_quarterly"] = quarters
            y = y.drop(columns=plan.quarterly)
        elif labels.by_series and labels.columns.target:
            y = _as_one_table(y, z, labels.columns.target)
            z = None
        results = FactorModel(y, z, **options).fit(progress=False, **fitting)
        if labels.columns.ids and not labels.by_series:  # the items of a long table may end
            return FactorResults(sample_of(results).relabelled(columns=labels.columns))
        return results

    return _from_fit(fit, plan, origins)


def _as_one_table(y: pd.DataFrame, z: pd.DataFrame, target: str) -> LongRows:
    """As the user gave them. Apart from the series, a regressor named "value" would pass for the target."""
    ids = list(z.columns[: y.columns.nlevels])
    table = z.drop(columns="ds").assign(**{target: y.to_numpy().T.ravel()})
    return LongRows.of(table, pd.Index(z["ds"]), ids, Columns(target, tuple(ids)))


def _from_fit(fit: Callable[..., Any], plan: Plan, origins: range) -> Forecasts:
    rows = plan.history(origins[0])
    began = time.perf_counter()
    results = fit(plan.endog(rows), plan.exog(rows))
    record = Fit(time.perf_counter() - began)
    if not hasattr(results, "get_forecast"):
        raise ValueError(
            f"The forecaster returned a {type(results).__name__}, which has no get_forecast. Return fitted "
            "results, or name an argument `steps` if it is a function from the history to (mean, sd)."
        )
    future: Callable[[slice], Any] = plan.exog
    if isinstance(results, FactorResults):
        record = _our_fit(results, record.seconds)
        labels = plan.panel.labels
        if plan.panel.z.size and not (labels.calendar.strict or sample_of(results).fit.labels.by_series):
            # Without dates, as a window that holds no holiday would expect others.
            future = lambda rows: np.asarray(plan.exog(rows))  # noqa: E731
    return record, _walk(results, plan, origins, plan.endog, plan.exog, future)


def _our_fit(results: FactorResults, seconds: float) -> Fit:
    """The peers get smooth seasonal terms, also for the cycles that have a pattern of slots in our model."""
    fit = sample_of(results).fit
    cycles = fit.design.cycles
    seasons = list(fit.design.seasons if cycles is None else ())
    effects = fit.term(Effects)
    of_effects = [season.cycle for season in effects.seasons] if effects else []
    natural = {season.name: season for season in natural_seasons(fit.labels.calendar, fit.index)}
    for cycle in chain(of_effects, cycles or ()):
        seasons.append(natural.get(cycle.name) or counted_season(cycle.period))
    distinct = tuple(dict.fromkeys(seasons))
    order = max(results.factor_order, 1)
    return Fit(seconds, np.asarray(results.loadings), order, distinct, fit.settings.blocks)


def _walk(
    results: Any,
    plan: Plan,
    origins: range,
    endog: Callable[[slice], Any],
    exog: Callable[[slice], Any],
    future_exog: Callable[[slice], Any],
) -> Iterator[tuple[Any, ...]]:
    """Forecast, and only then hand over the next row, so that no results can look ahead."""
    for origin in origins:
        if origin > origins[0]:
            row = slice(origin - 1, origin)
            results = results.extend(endog(row), exog=exog(row))
        steps = plan.steps(origin)
        future = future_exog(slice(origin, origin + steps)) if plan.future_exog == "known" else None
        forecast = results.get_forecast(steps, exog=future)
        if plan.is_of_sums:
            yield _sums(forecast, plan, steps)
            continue
        df = getattr(forecast, "df", None)
        yield forecast.predicted_mean, forecast.se_mean, df, getattr(forecast, "quantile", None)


def _sums(forecast: Any, plan: Plan, steps: int) -> tuple[Any, ...]:
    if not hasattr(forecast, "aggregate"):
        raise ValueError(f"The forecaster {_NO_SUMS}")
    weights = plan.weights
    if weights is not None:  # a series that has no forecast has yet to begin
        weights = (weights * np.isfinite(np.asarray(forecast.se_mean)).any(axis=0)).T
    sums = forecast.aggregate(weights, over=plan.over and "cumsum")
    counts = np.arange(1, steps + 1)[:, None] if plan.over == "mean" else 1
    mean, sd = (np.asarray(x) / counts for x in (sums.predicted_mean, sums.se_mean))
    return mean, sd, sums.df, lambda q: np.asarray(sums.quantile(q)) / counts


def seasonal_period(plan: Plan) -> int:
    """The shortest cycle of the calendar that the first rows fitted repeat, or 0."""
    seasons = natural_seasons(plan.panel.labels.calendar, plan.panel.index[plan.history(plan.start)])
    return round(seasons[0].period) if seasons else 0


def _as_peer(name: Any, options: Any, given: str, plan: Plan) -> "Peer":
    if not isinstance(name, str) or name not in PEERS or not isinstance(options, Mapping):
        raise ValueError(
            f"{given} is not a peer. Use one of {listing(PEERS, 10)}, alone or as (name, dict of options)."
        )
    allowed = inspect.getfullargspec(PEERS[name]).kwonlyargs
    if name in _SIZE_OPTIONS:
        from statsmodels.tsa import api

        allowed = _arguments(getattr(api, name)) + allowed
    _check_options(given, options, allowed, (*_DATA_ARGUMENTS, "k_endog_monthly", "standardize", "kwargs"))
    for key in options.keys() & {"period", "max_lags", "maxiter"}:
        check_integer(key, options[key], 1)
    options = dict(options)
    if name == "ETS":
        options.setdefault("period", seasonal_period(plan) or 1)
    if name == "seasonal naive" and not options.setdefault("period", seasonal_period(plan)):
        raise ValueError(
            f"{given} needs a period, and endog's dates suggest none. "
            "Use ('seasonal naive', {'period': 12}), for example."
        )
    return Peer(name, options)


@dataclass
class Peer:
    """One of `PEERS` as a forecaster. It is given the series standardised, and without our seasonal terms."""

    name: str
    options: dict[str, Any]
    ours: Fit = field(default_factory=Fit)  # our first fit, whose size and seasons it takes
    minutes: float = np.inf  # for all its fits

    def take_default_size(self, plan: Plan) -> None:
        """With no model of ours beside it, a factor model takes its size from the default one."""
        if set(_SIZE_OPTIONS.get(self.name, ())) - set(self.options):
            self.ours = _from_options({}, plan, plan.origins)[0]._replace(seasons=())

    def __call__(self, plan: Plan, origins: range) -> Forecasts:
        began = time.perf_counter()
        panel = plan.panel
        labels = panel.labels
        rows = plan.history(origins[0])
        z = waves = panel.z[:, :0]
        if self.name not in _WITHOUT_REGRESSORS:
            # The regressors that all series share. A gap takes the value before it.
            z = pd.DataFrame(panel.z[:, : len(labels.regressors)]).ffill().bfill().to_numpy()
            terms = [season.terms(labels.calendar, panel.index, -rows.start) for season in self.ours.seasons]
            waves = np.hstack([waves, *terms])
        # Taking the seasons out of both sides is the regression on both (Frisch and Waugh).
        y, pattern, scaling = _standardised(panel.y, waves, rows)
        z, _, z_scaling = _standardised(z, waves, rows)
        z = z[:, z_scaling.varies]

        spacings = spacing(panel.y[: plan.start])
        spacings[labels.series.isin(plan.quarterly) & labels.calendar.by_months] = 3
        series = np.flatnonzero(scaling.varies)
        if not len(series):
            raise ValueError("endog has no series that varies in the rows fitted. Use a longer window.")
        if self.name == "DynamicFactorMQ":
            series = series[np.argsort(spacings[series] == 3, kind="stable")]
        y = y[:, series]
        fit = PEERS[self.name]
        if self.name not in _SIZE_OPTIONS and spacings.max() > 1:
            fit = partial(OwnFrequencies, fit, spacings[series])
        results = fit(y[rows], z[rows], **self._options(plan, series, spacings))

        def for_all_series(values: np.ndarray) -> np.ndarray:
            return spread_over(values.T, series, len(spacings), 0).T

        def in_units(origin: int, forecast: tuple[Any, ...]) -> tuple[np.ndarray, np.ndarray]:
            mean, sd = map(for_all_series, forecast[:2])
            return scaling.restore(mean) + pattern[origin : origin + len(mean)], sd * scaling.scale

        loadings = None
        if self.name in _SIZE_OPTIONS:
            loadings = (for_all_series(results.loadings.T) * scaling.slope).T
        forecasts = _walk(results, plan, origins, y.__getitem__, z.__getitem__, z.__getitem__)
        return Fit(time.perf_counter() - began, loadings), map(in_units, origins, forecasts)

    def _options(self, plan: Plan, series: np.ndarray, spacings: np.ndarray) -> dict[str, Any]:
        """The user's, and those that follow from our fit and from the `series` that the peer is given."""
        options = dict(self.options)
        ours = self.ours
        if "minutes" in _arguments(PEERS[self.name]):
            options["minutes"] = self.minutes / len(plan.blocks)
        if self.name == "DynamicFactorMQ":
            options["k_monthly"] = np.count_nonzero(spacings[series] != 3)
            if "factors" in options:
                options.setdefault("factor_multiplicities", None)
            elif ours.blocks:
                names = ours.blocks.names
                members = enumerate(ours.blocks.members[series], start=1)
                options["factors"] = {f"y{i}": list(compress(names, member)) for i, member in members}
                options["factor_multiplicities"] = dict(zip(names, ours.blocks.counts))
        # statsmodels needs at least one factor, and fewer factors than series.
        k_factors = 1 if ours.loadings is None else max(min(ours.loadings.shape[1], len(series) - 1), 1)
        return dict(zip(_SIZE_OPTIONS.get(self.name, ()), (k_factors, ours.factor_order))) | options


def _standardised(
    values: np.ndarray, waves: np.ndarray, rows: slice
) -> tuple[np.ndarray, np.ndarray, Scaling]:
    """`values` less their seasonal pattern and standardised, the pattern, and the scaling, all by `rows`."""
    _, coef = refit(values[rows], waves[rows], lasso_support(values[rows], waves[rows]))
    pattern = waves @ coef.T
    rest = values - pattern
    scaling = Scaling.of(rest[rows])
    return scaling.standardise(rest), pattern, scaling
