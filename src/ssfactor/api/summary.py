"""One screen about a fit, whatever the size of the panel."""

import html
import textwrap
from collections import Counter

import numpy as np

from ssfactor._utils.checks import listing, printable
from ssfactor._utils.var import spectral_radius
from ssfactor.data.levels import given_values
from ssfactor.data.seasons import untested_cycles
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.effects.summary import effect_facts
from ssfactor.terms.surprises.outliers import OutlierEvents

_WIDTH = 79
_SHOWN = 3
_PERIODS = {"Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}


class Summary:
    """The text of `FactorResults.summary`. Print it, or let a notebook show it."""

    def __init__(self, sample: FilteredSample, llf: float) -> None:
        self._facts = _facts(sample, llf)
        self._factors = _factor_lines(sample)

    def as_text(self) -> str:
        """The summary as plain text."""
        lines = ["Factor model results".center(_WIDTH).rstrip(), "=" * _WIDTH]
        for name, text in self._facts:
            lines += textwrap.wrap(text, _WIDTH, initial_indent=f"{name:16}", subsequent_indent=" " * 16)
        if self._factors:
            lines += ["-" * _WIDTH, *self._factors]
        return "\n".join([*lines, "=" * _WIDTH])

    __str__ = __repr__ = as_text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.as_text())}</pre>"


def _facts(sample: FilteredSample, llf: float) -> list[tuple[str, str]]:
    fit = sample.fit
    params = fit.params
    settings = fit.settings
    outcome = fit.outcome
    p = params.k_series
    m = len(fit.design.scaling.centre)
    lags = params.lags

    def how(setting: object) -> str:
        return f" ({setting})" if isinstance(setting, str) else ""

    idle = int((~fit.scaling.varies).sum())
    facts = [
        ("Series", f"{p}" + (f", of which {idle} constant or empty" if idle else "")),
        (
            "Rows",
            f"{len(sample.y)}: {sample.index[0]} to {sample.index[-1]}, {fit.labels.calendar.describe()}",
        ),
        ("Missing", f"{np.isnan(given_values(sample.panel)[sample.hidden :]).mean():.1%} of the cells"),
    ]
    if sample.panel.levels is not None:
        facts.append(
            ("Transform", _transform(sample.panel.levels.kinds) + how(settings.differenced and "auto"))
        )
    if len(fit.excluded):
        facts.append(
            ("Excluded", f"{len(fit.excluded)} rows, between {fit.excluded[0]} and {fit.excluded[-1]}")
        )
    left_out, breaks = (
        int((sample.events.kinds == kind).sum()) for kind in (OutlierEvents.HIDDEN, OutlierEvents.BREAK)
    )
    outliers = [f"{outcome.wild} extreme values were left out of estimation"] * bool(outcome.wild)
    outliers += [f"the filter left out {left_out} and followed {breaks} break(s)"] * bool(left_out or breaks)
    if outliers:
        facts.append(("Outliers", "; ".join(outliers)))
    if fit.dormancy is not None and (runs := sample.end.runs) is not None:
        dormant = fit.labels.series[fit.dormancy.is_dormant(runs)]
        if len(dormant):
            facts.append(("Dormant", f"{listing(dormant, _SHOWN)}: unchanged for longer than is usual"))
    regressors = f"{m}" + (f", each with {settings.exog_lags} lag(s)" if settings.exog_lags else "")
    if fit.pipeline.regression == "lasso":
        picked = np.count_nonzero(params.coef[:, : fit.design.k_exog]) / p
        regressors += f"; the Lasso kept {picked:.1f} for each series"
    elif m:
        plain = settings.penalty is None or fit.options.method == "two-step"
        regressors += "; least squares" if plain else "; all kept, and shrunk"
    regressors += "; linear"
    if m or not fit.labels.all_regressors:
        facts.append(("Regressors", regressors + how(settings.penalty) if m else "none"))
    facts += effect_facts(fit)
    facts.append(("Trend", _trend(fit) + how(settings.trend)))
    facts.append(("Seasonal", _seasons(fit) + how(settings.seasonal)))
    own_lags = _ranges(lags.orders[lags.own[fit.estimated].any(axis=0)]) + how(settings.own_lags)
    facts.append(("Own lags", "none; AR(1) errors" if settings.idiosyncratic_ar1 else own_lags))
    if settings.aggregation:
        facts.append(("Slower series", _slower(fit)))
    if lags.coupled:
        picked = np.count_nonzero(lags.cross) / p
        facts.append(("Cross lags", f"{len(lags.cross)}; the Lasso kept {picked:.1f} for each series"))
    capped = (
        "; the cap was reached before the rest was white noise" if outcome.capped and params.k_factors else ""
    )
    leading = max(params.k_factors - fit.pipeline.k_factors, 0)
    promoted = f", of which {leading} white but leading the others" if leading else ""
    facts.append(("Factors", f"{params.k_factors}{how(settings.k_factors)}{promoted}{capped}"))
    if params.k_factors:
        root = spectral_radius(params.dynamics.transition)
        facts.append(
            ("Factor order", f"{params.dynamics.order}{how(settings.factor_order)}; largest root {root:.3f}")
        )
    facts.append(("Noise spikes", f"{params.k_spikes}{how(settings.k_spikes)}"))
    volatility = "constant, with Gaussian errors"
    if fit.shape is not None:
        volatility = "follows recent errors and size; skew and tails from past errors"
    elif fit.volatility is not None:
        volatility = f"follows recent errors; Student's t with {fit.volatility.df:.1f} degrees of freedom"
    facts.append(("Volatility", volatility + how(settings.volatility)))
    if (bounds := fit.bounds if sample.panel.levels is None else fit.level_bounds) is not None:
        facts.append(("Bounds", _bounds(bounds)))
    status = "converged" if outcome.converged else "NOT CONVERGED"
    facts.append(("Method", f"{fit.options.method}, {status}: {outcome.reason}"))
    facts.append(("Log-likelihood", f"{llf:.3f}"))
    return facts


def _transform(kinds: tuple[str, ...]) -> str:
    counts = Counter(kinds).most_common()
    used = kinds[0] if len(counts) == 1 else ", ".join(f"{kind} in {n} series" for kind, n in counts)
    return f"{used}; forecasts and bounds are of the levels, and all estimates of the transformed series"


def _slower(fit: FittedModel) -> str:
    kinds = Counter((a.kind, _PERIODS.get(a.unit[:1], f"{a.period} rows")) for a in fit.settings.aggregation)
    text = ", ".join(f"{count} by {kind} over {period}" for (kind, period), count in kinds.items())
    if (bridge := fit.params.lags.bridge) is not None:
        text += f"; each tied to {np.count_nonzero(bridge.coef) / len(bridge.coef):.0f} faster series"
        if bridge.terms is not None and (
            seasonal := bridge.terms.coef[:, bridge.terms.seasonal].any(axis=1).sum()
        ):
            text += f"; {seasonal} with a season of its own"
    return text


def _trend(fit: FittedModel) -> str:
    moving = int(fit.params.wanders.sum())
    if not moving:
        return "in the differences" if fit.settings.differenced else "none"
    kind = "level: it moves" if fit.settings.trend == "level" else "damped, with a level that moves"
    return kind + ("" if moving == fit.scaling.varies.sum() else f", in {moving} series")


def _seasons(fit: FittedModel) -> str:
    memory = fit.params.memory
    cycles = fit.design.cycles
    found = [f"{season.name} ({season.period:.4g} rows)" for season in fit.design.seasons]
    if memory is not None and cycles is not None:
        found = [
            f"{cycle.name} ({cycle.period:.4g} rows{', moving' if pattern.period else ''})"
            for cycle, pattern in zip(cycles, memory.patterns)
        ]
    factors = [season.cycle for season in fit.effects.seasons] if fit.effects else []
    text = ", ".join([*(f"{cycle.name} (multiplies)" for cycle in factors), *found]) or "none"
    # A model saved without its history no longer knows how long training was.
    if fit.settings.seasonal == "auto" and len(fit.index) > 1:
        kept = {season.name for season in fit.design.seasons} | {
            cycle.name for cycle in (*(cycles or ()), *factors)
        }
        untested = [name for name in untested_cycles(fit.labels.calendar, fit.index) if name not in kept]
        if untested:
            text += f"; {', '.join(untested)} not tested, as the rows hold too few cycles"
    return text


def _bounds(bounds: Bounds) -> str:
    limits = Counter(zip(bounds.lower, bounds.upper))
    limits.pop((-np.inf, np.inf), None)
    parts = [
        (
            f"at least {low:g}"
            if np.isinf(high)
            else f"at most {high:g}"
            if np.isinf(low)
            else f"{low:g} to {high:g}"
        )
        + f" in {count} series"
        for (low, high), count in limits.most_common(_SHOWN)
    ]
    counts = f"; {bounds.whole.sum()} are counts" if bounds.whole.any() else ""
    return (", ".join(parts) or "none") + (", and others" if len(limits) > _SHOWN else "") + counts


def _factor_lines(sample: FilteredSample) -> list[str]:
    params = sample.fit.params
    varies = sample.fit.estimated
    if params.k_factors == 0:
        return []
    total = (params.loadings**2).sum(axis=1) + (params.spikes**2).sum(axis=1) + params.noise
    shares = (params.loadings**2 / total[:, None])[varies]
    persistence = (params.dynamics.companion @ params.dynamics.stationary_cov).diagonal()
    factors = sample.fit.factor_names
    width = min(max(8, *map(len, factors)), 20)
    lines = [f"{'Factor':{width}}  Share  Autocorr.  Loads most on"]
    for j in range(min(params.k_factors, 8)):
        leaders = sample.fit.labels.series[varies][np.argsort(-shares[:, j])[:_SHOWN]]
        names = ", ".join(printable(name)[:16] for name in leaders)
        name = printable(factors[j])[:width]
        lines.append(f"{name:{width}} {shares[:, j].mean():6.1%} {persistence[j]:10.2f}  {names}"[:_WIDTH])
    more = [f"and {params.k_factors - 8} more"] if params.k_factors > 8 else []
    return [*lines, *more, "Share: of the variance that the regression leaves."]


def _ranges(numbers: np.ndarray) -> str:
    """Such as "1-12, 23-25"."""
    if len(numbers) == 0:
        return "none"
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
