"""One screen about a fit, whatever the size of the panel."""

import html
import textwrap

import numpy as np

from ssfactor._utils.checks import printable
from ssfactor.data.panel import factor_names
from ssfactor.fitted.sample import FilteredSample
from ssfactor.statespace.lags import spectral_radius

_WIDTH = 79
_SHOWN = 3


class Summary:
    """The text of `FactorResults.summary`. Print it, or let a notebook show it."""

    def __init__(self, sample: FilteredSample, llf: float) -> None:
        self._facts, self._factors = _facts(sample, llf), _factor_lines(sample)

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
    params, settings, outcome = fit.params, fit.settings, fit.outcome
    p, m, lags = params.k_series, len(fit.labels.regressors), params.lags

    def how(setting: object) -> str:
        return f" ({setting})" if isinstance(setting, str) else ""

    idle = int((~fit.scaling.varies).sum())
    facts = [
        ("Series", f"{p}" + (f", of which {idle} constant or empty" if idle else "")),
        (
            "Rows",
            f"{len(sample.y)}: {sample.index[0]} to {sample.index[-1]}, {fit.labels.calendar.describe()}",
        ),
        ("Missing", f"{np.isnan(sample.y).mean():.1%} of the cells"),
    ]
    if len(fit.excluded):
        facts.append(
            ("Excluded", f"{len(fit.excluded)} rows, between {fit.excluded[0]} and {fit.excluded[-1]}")
        )
    if outcome.wild:
        facts.append(
            ("Outliers", f"{outcome.wild} extreme values were left out of estimation, but are filtered")
        )
    regressors = f"{m}" + (f", each with {settings.exog_lags} lag(s)" if settings.exog_lags else "")
    if fit.pipeline.regression == "lasso":
        picked = np.count_nonzero(params.coef[:, : fit.design.k_exog]) / p
        regressors += f"; the Lasso kept {picked:.1f} for each series"
    elif m:
        plain = settings.penalty is None or fit.options.method == "two-step"
        regressors += "; least squares" if plain else "; all kept, and shrunk"
    facts.append(("Regressors", regressors + how(settings.penalty) if m else "none"))
    seasons = ", ".join(f"{s.name} ({s.period:.4g} rows)" for s in fit.design.seasons)
    facts.append(("Seasonal", (seasons or "none") + how(settings.seasonal)))
    facts.append(("Own lags", _ranges(lags.orders) + how(settings.own_lags)))
    if lags.coupled:
        picked = np.count_nonzero(lags.cross) / p
        facts.append(("Cross lags", f"{len(lags.cross)}; the Lasso kept {picked:.1f} for each series"))
    capped = "; the cap was reached before the rest was white noise" if outcome.capped else ""
    leading = params.k_factors - fit.pipeline.k_factors
    promoted = f", of which {leading} white but leading the others" if leading else ""
    facts.append(("Factors", f"{params.k_factors}{how(settings.k_factors)}{promoted}{capped}"))
    if params.k_factors:
        root = spectral_radius(params.dynamics.transition)
        facts.append(
            ("Factor order", f"{params.dynamics.order}{how(settings.factor_order)}; largest root {root:.3f}")
        )
    facts.append(("Noise spikes", f"{params.k_spikes}{how(settings.k_spikes)}"))
    volatility = "constant, with Gaussian errors"
    if fit.volatility is not None:
        volatility = f"follows recent errors; Student's t with {fit.volatility.df:.1f} degrees of freedom"
    facts.append(("Volatility", volatility + how(settings.volatility)))
    status = "converged" if outcome.converged else "NOT CONVERGED"
    facts.append(("Method", f"{fit.options.method}, {status}: {outcome.reason}"))
    facts.append(("Log-likelihood", f"{llf:.3f}"))
    return facts


def _factor_lines(sample: FilteredSample) -> list[str]:
    params, varies = sample.fit.params, sample.fit.scaling.varies
    if params.k_factors == 0:
        return []
    total = (params.loadings**2).sum(axis=1) + (params.spikes**2).sum(axis=1) + params.noise
    shares = (params.loadings**2 / total[:, None])[varies]
    persistence = (params.dynamics.companion @ params.dynamics.stationary_cov).diagonal()
    factors = factor_names(params.k_factors)
    lines = ["Factor    Share  Autocorr.  Loads most on"]
    for j in range(min(params.k_factors, 8)):
        leaders = sample.fit.labels.series[varies][np.argsort(-shares[:, j])[:_SHOWN]]
        names = ", ".join(printable(name)[:16] for name in leaders)
        lines.append(f"{factors[j]:8} {shares[:, j].mean():6.1%} {persistence[j]:10.2f}  {names}"[:_WIDTH])
    more = [f"and {params.k_factors - 8} more"] if params.k_factors > 8 else []
    return [*lines, *more, "Share: of the variance that the regression leaves."]


def _ranges(numbers: np.ndarray) -> str:
    """Such as "1-12, 23-25"."""
    if len(numbers) == 0:
        return "none"
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
