"""Choose between effects that add and that multiply, and which terms to keep; then estimate them.

The choices and the priors are made on a sample of the series. All series are then estimated under them.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import zero_filled
from ssfactor._utils.progress import Report
from ssfactor._utils.var import lagged
from ssfactor.data.seasons import Cycle
from ssfactor.terms.effects import pooled_ridge
from ssfactor.terms.effects.attributes import attribute_evidence, best_departures
from ssfactor.terms.effects.backfitting import NOISY, Backfit, EffectsData
from ssfactor.terms.effects.drift import Drift
from ssfactor.terms.effects.drivers import Driver, TermGroup
from ssfactor.terms.effects.pooled_ridge import PooledFit
from ssfactor.terms.effects.responses import shares
from ssfactor.terms.effects.spread import fit_spread
from ssfactor.terms.effects.trends import idle_trends

LEAST_FREEDOM = 0.1  # coefficients' worth: a group that is shrunk to less is dropped
LEADING_FREEDOM = 0.7  # an effect before an event must be clearer, as it revises rows that have passed
FORETELLING = 0.05  # of the variance that a series' own lags leave, for a past regressor's lags to be kept
# A slow drift lets slow effects show. Near a random walk, which a quick one follows far better, it would
# mislead.
QUICK_DECAY = 0.3
QUICK_GAIN = 0.75
_BATCH = 2**22  # cells: the iterations hold some twenty copies of them
_OWN_LAGS = 3


class Trial(NamedTuple):
    """Effects of one kind, fitted to a sample of the `series`."""

    series: np.ndarray
    fit: Backfit
    score: float  # the mean of `Backfit.losses`, allowing for the coefficients fitted


def try_effects(
    data: EffectsData, series: np.ndarray, drivers: tuple[Driver, ...], *, multiply: bool
) -> Trial:
    fit = first_round(data, series, drivers, multiply=multiply)
    fit.learn()
    if fit.patterns and (multiply or fit.width):
        fit.fit_seasons(fit.patterns)
    used = fit.used
    if fit.width:
        fit.reweigh()
        fit.learn()
        used = used + fit.pooled.freedom.sum() / fit.counts
    return Trial(series, fit, np.mean(fit.losses() + used))


def first_round(
    data: EffectsData, series: np.ndarray, drivers: tuple[Driver, ...], *, multiply: bool
) -> Backfit:
    fit = Backfit(data, data.sample(series), drivers, multiply=multiply)
    # The terms go first, so that an event on a fixed date is not taken for part of the season.
    fit.learn()
    fit.fit_seasons(data.cycles, choose=True)
    fit.reweigh()
    return fit


def first_look(
    data: EffectsData, series: np.ndarray, drivers: tuple[Driver, ...]
) -> tuple[Drift, tuple[Driver, ...]]:
    """The drift that suits the series, and the drivers without any lags that foretell nothing.

    A past regressor's lags must foretell more than the series' own do (Granger, 1969). One that merely echoes
    the series, like its visitors, would otherwise take the place of its memory.
    """
    known = tuple(driver for driver in drivers if not data.rows.is_past(driver))
    if known == drivers and (data.drift.stride > 1 or all(driver.regressor < 0 for driver in drivers)):
        return data.drift, drivers
    fit = first_round(data, series, known, multiply=False)
    quick = data.drift._replace(decay=QUICK_DECAY)
    left = fit.response - fit.effect - fit.season
    slow_loss, quick_loss = (
        np.nansum(np.abs(drift.errors(left, fit.weights)), axis=0) + 1e-100 for drift in (data.drift, quick)
    )
    drift = quick if np.median(quick_loss / slow_loss) < QUICK_GAIN else data.drift

    def checked(driver: Driver) -> Driver:
        if driver in known or _foretells(fit, driver):
            return driver
        # Without its lags, a flag still marks the rows of its events. A number does not.
        return replace(driver, groups=(), usual=np.nan if driver.kind == "number" else driver.usual)

    return drift, tuple(map(checked, drivers))


def _foretells(fit: Backfit, driver: Driver) -> bool:
    terms = fit.rows.terms((driver,))[:, :, :-1].astype(float)
    fit.drift.removed(terms, fit.seen)
    gains = []
    for i, errors in enumerate(fit.errors.T):
        seen = ~np.isnan(errors)
        own_lags = lagged(np.r_[np.zeros(_OWN_LAGS), zero_filled(errors)][:, None], _OWN_LAGS)
        x = (np.c_[own_lags, terms[:, i], errors] * np.sqrt(fit.weights[:, [i]]))[seen]
        n = max(len(x), 2)
        gain = np.log(_unexplained(x[:, :_OWN_LAGS], x[:, -1]) / _unexplained(x[:, :-1], x[:, -1]))
        gains.append(2 * gain - terms.shape[2] * np.log(n) / n)
    return bool(np.mean(gains) > FORETELLING)


def _unexplained(x: np.ndarray, y: np.ndarray) -> np.floating:
    return np.linalg.norm(y - x @ np.linalg.lstsq(x, y)[0]) + 1e-12


def useful_groups(fit: Backfit) -> np.ndarray:
    """Marks the main groups, and those that the data determines and that are no idle trend.

    The fit's prior then shrinks all but the latter to nothing.
    """
    if not fit.width:
        return np.zeros(0, dtype=bool)
    found = fit.pooled
    least = [LEADING_FREEDOM if g.lag < 0 <= d.regressor else LEAST_FREEDOM for d, g in fit.driver_groups]
    kept = np.bincount(fit.groups, found.freedom) > least
    kept &= ~idle_trends(fit)
    fit.pooled = found._replace(prior=found.prior.muted(~kept[fit.groups]))
    return kept | [_is_main(*each) for each in fit.driver_groups]


def _is_main(driver: Driver, group: TermGroup) -> bool:
    """Whether it is the plain effect of a regressor or holiday. That always stays, to report its interval."""
    plain = group == TermGroup(detail=driver.kind != "number" and group.detail)
    return plain and driver.kind != "calendar"


def with_groups(drivers: tuple[Driver, ...], kept: Iterable[bool]) -> tuple[Driver, ...]:
    marks = iter(kept)
    return tuple(replace(d, groups=tuple(g for g in d.groups if next(marks))) for d in drivers)


class SeriesEstimates(NamedTuple):
    """Of some series of one kind. Arrays have a row for each, and lists an entry for each driver."""

    series: np.ndarray
    multiplies: np.ndarray
    coef: np.ndarray
    variances: np.ndarray  # of the contrasts
    event_noise: list[np.ndarray]
    shares: list[np.ndarray]
    patterns: dict[Cycle, np.ndarray]  # those that multiply
    spread: tuple[np.ndarray, ...]  # the arrays of `ErrorSpread`, if there is one
    unit: np.ndarray
    centre: np.ndarray
    noisy: np.ndarray
    size: np.ndarray
    used: np.ndarray  # the share of each series' rows that the estimates use up


def batches(y: np.ndarray, series: np.ndarray, report: Report) -> Iterator[np.ndarray]:
    """To bound memory. Each mixes small and large series, and pools its own seasons and noise."""
    count = math.ceil(len(series) * len(y) / _BATCH)
    ordered = series[np.argsort(np.nansum(y, axis=0)[series])]
    for k in range(count):
        report(f"effects: {k * len(series) // count:,} of {len(series):,} series")
        yield np.sort(ordered[k::count])


def estimate(
    data: EffectsData, series: np.ndarray, trial: Backfit, kept: np.ndarray, contrasts: np.ndarray
) -> SeriesEstimates:
    """With the `kept` groups of the trial's terms. `contrasts` has a column for each of their terms."""
    drivers = with_groups(trial.drivers, kept)
    fit = Backfit(data, series, drivers, multiply=trial.multiply)

    def settle() -> None:
        fit.fit_seasons(trial.patterns)
        fit.reweigh()

    variances = np.zeros((len(series), len(contrasts)))
    used = 0.0
    if fit.width:
        panel, lost = _panel_solution(trial, kept)
        order = np.argsort(trial.rows.series)
        tried = np.array_equal(series, trial.rows.series[order])
        means = np.tile(panel.shared, (len(series), 1))
        fit.take(panel.coef[order] if tried else means)
        evidence = attribute_evidence(fit.rows, fit.width)
        if evidence or not tried:  # a trial of just these series has done this round
            settle()
            fit.regress(panel, means, contrasts, evidence)
            means = means + best_departures(evidence, panel.prior.own)
        settle()
        # Only the reported intervals allow for the shrinkage: the forecasts' are set by their errors.
        widened = panel._replace(shared_cov=panel.shared_cov + np.outer(lost, lost))
        variances = fit.regress(widened, means, contrasts, [])
        fit.reweigh()
        used = (panel.own_freedom.sum() + np.maximum(panel.panel_freedom, 0).sum()) / len(order)
    else:
        settle()
        settle()  # the seasons again, under the weights that they gave
    return SeriesEstimates(
        series=series,
        multiplies=np.full(len(series), int(fit.multiply)),
        coef=fit.coef,
        variances=variances,
        event_noise=fit.event_noise,
        shares=[shares(driver, fit) for driver in drivers],
        patterns=fit.patterns if fit.multiply else {},
        spread=fit_spread(fit) if data.drift.stride > 1 else (),
        unit=fit.unit,
        centre=fit.centre,
        noisy=np.where(fit.skips, NOISY * fit.noise, np.inf),
        size=fit.size * fit.unit,
        used=used / fit.counts + fit.used * fit.multiply,
    )


def _panel_solution(trial: Backfit, kept: np.ndarray) -> tuple[PooledFit, np.ndarray]:
    """In its covariance the main effects are not shrunk, or a small one would look exact.

    Also what shrinkage took from them, in the units of that covariance.
    """
    noise = trial.moments.noise(trial.coef)
    terms = np.flatnonzero(kept[trial.groups])
    moments = trial.moments.only(terms)
    prior = trial.pooled.prior.only(terms)
    main = np.array([_is_main(d, g) and g == d.groups[0] for d, g in trial.driver_groups])
    main = main[trial.groups[terms]]
    loose = prior._replace(shared=np.where(main, np.minimum(prior.shared, 0.01 * prior.data), prior.shared))
    unshrunk = pooled_ridge.solve(moments, noise, loose)
    shrunk = pooled_ridge.solve(moments, noise, prior)
    lost = (unshrunk.shared - shrunk.shared) / np.sqrt(prior.over_panel)
    return shrunk._replace(prior=loose, shared_cov=unshrunk.shared_cov), lost
