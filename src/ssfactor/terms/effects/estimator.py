"""Choose between effects that add and that multiply, and which terms to keep; then estimate them.

The choices and the priors are made on a sample of the series. All series are then estimated under them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor._utils.progress import Report
from ssfactor.data.calendar import DAY
from ssfactor.terms.averaging import spread_sample
from ssfactor.terms.effects import pooled_ridge
from ssfactor.terms.effects.attributes import kinds_of_series
from ssfactor.terms.effects.backfitting import NOISY, Backfit
from ssfactor.terms.effects.drift import Drift
from ssfactor.terms.effects.drivers import Driver, DriverRows, TermGroup
from ssfactor.terms.effects.later_rows import harmful, is_trend
from ssfactor.terms.effects.pooled_ridge import CrossProducts, PooledFit, Prior
from ssfactor.terms.effects.responses import shares
from ssfactor.terms.effects.spread import fit_spread
from ssfactor.terms.trend.memory import CycleSlots

# 100 series lose 1% on weekly sales
SAMPLED_SERIES = 400
SAMPLED_CELLS = 50_000
FEWEST_SAMPLED = 8
LEAST_FREEDOM = 0.1  # coefficients' worth: a group that is shrunk to less is dropped
LEADING_FREEDOM = 0.7  # an effect before an event must be clearer, as it revises rows that have passed
FORETELLING = 0.05  # of the variance that a series' own lags leave, for a past regressor's lags to be kept
# A slow drift lets slow effects show. Near a random walk, which a quick one follows far better, it would
# mislead.
QUICK_DECAY = 0.3
QUICK_GAIN = 0.75
_HAND = 2**22  # cells: the iterations hold some twenty copies of them
_OWN_LAGS = 3


class EffectsData(NamedTuple):
    """The training rows, with NaN where a series is closed."""

    y: np.ndarray
    rows: DriverRows
    cycles: dict[int, CycleSlots]
    drift: Drift

    def backfit(self, series: np.ndarray, drivers: tuple[Driver, ...], *, multiply: bool) -> Backfit:
        rows = replace(self.rows, series=series, bounded=multiply)
        fit = Backfit(self.y[:, series], rows, drivers, self.drift, multiply=multiply)
        # In daily rows the week is among the terms, and the drift follows the year.
        if self.rows.calendar.step > DAY or self.rows.calendar.kind == "integer":
            fit.controls = [cycle.slots for cycle in self.cycles.values()]
        return fit

    def sample(self, among: np.ndarray) -> np.ndarray:
        """Spread over their sizes. Those that are short, or nearly all zeros, would not show the seasons."""
        counts, totals = by_blocks(_counts_and_totals, self.y)[:, among]
        able = counts >= np.median(counts) / 2
        most = int(np.clip(SAMPLED_CELLS // len(self.y), FEWEST_SAMPLED, SAMPLED_SERIES))
        return among[able][spread_sample(totals[able], most)]


def _counts_and_totals(y: np.ndarray) -> np.ndarray:
    sizes = np.abs(zero_filled(y))
    return np.array([(sizes > 0).sum(axis=0), sizes.sum(axis=0)])


class Trial(NamedTuple):
    """Effects of one kind, fitted to a sample of the series."""

    fit: Backfit
    prior: Prior | None  # these two are None without terms
    moments: CrossProducts | None
    score: float  # the mean of `Backfit.losses`, allowing for the coefficients fitted


def try_effects(
    data: EffectsData, series: np.ndarray, drivers: tuple[Driver, ...], *, multiply: bool
) -> Trial:
    fit = data.backfit(series, drivers, multiply=multiply)
    prior = None
    moments = None
    used = 0.0
    # The terms go first, so that an event on a fixed date is not taken for part of the season.
    if fit.width:
        fit.learn()
    fit.fit_seasons(data.cycles, choose=True)
    fit.reweigh()
    if fit.width:
        fit.learn()
    if fit.patterns and (multiply or fit.width):
        fit.fit_seasons({k: data.cycles[k] for k in fit.patterns}, choose=False)
    if fit.width:
        fit.reweigh()
        prior, found, moments = fit.learn()
        used = pooled_ridge.freedom(prior, found).sum() / np.maximum(fit.base.sum(axis=0), 1)
    return Trial(fit, prior, moments, float(np.mean(fit.losses() + used + fit.used)))


def first_look(
    data: EffectsData, series: np.ndarray, drivers: tuple[Driver, ...]
) -> tuple[Drift, tuple[Driver, ...]]:
    """The drift that suits the series, and the drivers without any lags that foretell nothing.

    A past regressor's lags must foretell more than the series' own do (Granger, 1969). One that merely echoes
    the series, like its visitors, would otherwise take the place of its memory.
    """
    past = [d.regressor >= 0 and data.rows.regressors[d.regressor].past for d in drivers]
    if not any(past) and (data.drift.stride > 1 or all(d.regressor < 0 for d in drivers)):
        return data.drift, drivers
    fit = data.backfit(series, tuple(d for d, is_past in zip(drivers, past) if not is_past), multiply=False)
    if fit.width:
        fit.learn()
    fit.fit_seasons(data.cycles, choose=True)
    fit.reweigh()
    quick = data.drift._replace(decay=QUICK_DECAY)
    left = fit.response - fit.effect - fit.season
    slow, fast = (
        np.nansum(np.abs(d.errors(left, fit.weights)), axis=0) + 1e-100 for d in (data.drift, quick)
    )
    # Without its lags, a flag still marks the rows of its events. A number does not.
    return quick if np.median(fast / slow) < QUICK_GAIN else data.drift, tuple(
        replace(d, groups=(), usual=np.nan if d.kind == "number" else d.usual)
        if is_past and not _foretells(fit, d)
        else d
        for d, is_past in zip(drivers, past)
    )


def _foretells(fit: Backfit, driver: Driver) -> bool:
    terms = fit.rows.terms((driver,), fit.y.shape[1])[:, :, :-1].astype(float)
    fit.drift.removed(terms, fit.base)
    errors = np.nan_to_num(fit.errors)
    gains = []
    for i, own in enumerate(errors.T):
        lags = np.lib.stride_tricks.sliding_window_view(np.r_[np.zeros(_OWN_LAGS), own[:-1]], _OWN_LAGS)
        root = np.sqrt(fit.weights[:, i] * ~np.isnan(fit.errors[:, i]))
        x = np.hstack([lags, terms[:, i]]) * root[:, None]
        target = own * root
        n = max((root > 0).sum(), 2)
        left = [
            np.linalg.norm(target - a @ np.linalg.lstsq(a, target)[0]) + 1e-12 for a in (x[:, :_OWN_LAGS], x)
        ]
        gains.append(2 * np.log(left[0] / left[1]) - terms.shape[2] * np.log(n) / n)
    return bool(np.mean(gains) > FORETELLING)


def validated(trial: Trial) -> tuple[Trial, np.ndarray]:
    """Also marks the groups that the data determines, less numbers or pairs that harm later forecasts.

    The rest are shrunk to nothing. Events are not tried on later rows, as one may have been seen only once.
    """
    if trial.prior is None or trial.moments is None:
        return trial, np.zeros(0, dtype=bool)
    fit = trial.fit
    prior = trial.prior
    found = pooled_ridge.solve(trial.moments, pooled_ridge.noise_of(trial.moments, fit.coef), prior)
    least = [
        LEADING_FREEDOM if g.lag < 0 <= d.regressor else LEAST_FREEDOM for d in fit.drivers for g in d.groups
    ]
    kept = np.bincount(fit.groups, pooled_ridge.freedom(prior, found)) > np.array(least)
    owners = [d for d in fit.drivers for _ in d.groups]
    pairs = np.array([g.partner >= 0 for d in fit.drivers for g in d.groups])
    numbers = (
        (np.array([owner is d for owner in owners]), is_trend(fit.rows, d))
        for d in fit.drivers
        if d.kind == "number"
    )
    if tests := [(own[fit.groups], trend) for own, trend in ((pairs, False), *numbers) if (own & kept).any()]:
        kept[fit.groups[harmful(fit, prior, tests)]] = False
    return trial._replace(prior=prior.muted(~kept[fit.groups])), kept


def is_main(driver: Driver, group: TermGroup) -> bool:
    """Whether it is the plain effect of a regressor or holiday. That always stays, to report its interval."""
    plain = group == TermGroup(detail=driver.kind != "number" and group.detail)
    return plain and driver.kind != "calendar"


def with_groups(drivers: tuple[Driver, ...], kept: np.ndarray) -> tuple[Driver, ...]:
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
    patterns: dict[int, np.ndarray]  # those that multiply, by cycle
    spread: tuple[np.ndarray, ...]  # the arrays of `ErrorSpread`, if there is one
    unit: np.ndarray
    centre: np.ndarray
    noisy: np.ndarray
    size: np.ndarray
    used: np.ndarray  # the share of each series' rows that the estimates use up


def estimate(
    data: EffectsData,
    series: np.ndarray,
    trial: Trial,
    kept: np.ndarray,
    contrasts: np.ndarray,
    report: Report,
) -> Iterator[SeriesEstimates]:
    """With the `kept` groups of the trial's terms. `contrasts` has a column for each of their terms.

    A large panel is dealt into hands that each span its sizes, and that pool their seasons and noise apart.
    """
    hands = -(-len(series) * len(data.y) // _HAND)
    ordered = series[np.argsort(np.nansum(data.y, axis=0)[series])]
    for k in range(hands):
        report(f"effects: {k * len(series) // hands:,} of {len(series):,} series")
        yield _estimated(data, np.sort(ordered[k::hands]), trial, kept, contrasts)


def _estimated(
    data: EffectsData, series: np.ndarray, trial: Trial, kept: np.ndarray, contrasts: np.ndarray
) -> SeriesEstimates:
    drivers = with_groups(trial.fit.drivers, kept)
    multiply = trial.fit.multiply
    fit = data.backfit(series, drivers, multiply=multiply)
    cycles = {k: data.cycles[k] for k in trial.fit.patterns}
    variances = np.zeros((len(series), len(contrasts)))
    used = 0.0
    kinds = kinds_of_series(fit.rows)
    # If the trial had just these series, it leaves less to do.
    order = np.argsort(trial.fit.rows.series)
    tried = np.array_equal(series, trial.fit.rows.series[order])
    if fit.width:
        prior, panel = _panel_solution(trial, kept)
        fit.take(panel.coef[order] if tried else np.tile(panel.shared, (len(series), 1)))
        used = pooled_ridge.own_freedom(prior, panel) + pooled_ridge.panel_freedom(prior, panel) / len(order)
    for attributes in [kinds, []] if kinds or not (tried and fit.width) else [[]]:
        fit.fit_seasons(cycles, choose=False)
        fit.reweigh()
        if fit.width:
            variances = fit.regress(prior, panel, contrasts, attributes)
    if fit.width:
        fit.reweigh()
    return SeriesEstimates(
        series,
        np.full(len(series), int(multiply)),
        fit.coef,
        variances,
        fit.event_noise,
        [shares(driver, fit) for driver in drivers],
        fit.patterns if multiply else {},
        fit_spread(fit, data.rows.index) if data.drift.stride > 1 else (),
        fit.unit,
        fit.centre,
        np.where(fit.skips, NOISY * fit.noise, np.inf),
        fit.size * fit.unit,
        used / np.maximum(fit.base.sum(axis=0), 1) + fit.used * multiply,
    )


def _panel_solution(trial: Trial, kept: np.ndarray) -> tuple[Prior, PooledFit]:
    """In its covariance the main effects are not shrunk, or a small one would look exact."""
    assert trial.prior is not None and trial.moments is not None
    groups = trial.fit.groups
    noise = pooled_ridge.noise_of(trial.moments, trial.fit.coef)
    terms = np.flatnonzero(kept[groups])
    moments = trial.moments.only(terms)
    prior = trial.prior.only(terms)
    main = np.array([is_main(d, g) and g == d.groups[0] for d in trial.fit.drivers for g in d.groups])
    main = main[groups[terms]]
    loose = prior._replace(shared=np.where(main, np.minimum(prior.shared, 0.01 * prior.data), prior.shared))
    found = pooled_ridge.solve(moments, noise, prior)
    return loose, found._replace(shared_cov=pooled_ridge.solve(moments, noise, loose).shared_cov)
