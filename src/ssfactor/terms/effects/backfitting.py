"""Estimate effects of one kind: the terms, the seasons and the rows' weights, each given the others."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssfactor._utils.arrays import by_blocks, seen_counts, seen_mean, zero_filled
from ssfactor.data.seasons import Cycle
from ssfactor.terms.averaging import (
    blocks_of,
    local_mean,
    local_size,
    recency,
    spread_sample,
    weighted_mean,
)
from ssfactor.terms.effects import pooled_ridge
from ssfactor.terms.effects.attributes import KindEvidence
from ssfactor.terms.effects.drift import Drift, dependence
from ssfactor.terms.effects.drivers import Driver, DriverRows, summed
from ssfactor.terms.effects.event_noise import event_noise
from ssfactor.terms.effects.parameters import LARGEST_LOG
from ssfactor.terms.effects.pooled_ridge import CrossProducts, PooledFit
from ssfactor.terms.seasons.patterns import fit_pattern

HALF_LIFE = 4.0  # of a row's weight, in samples
HUBER = 4.5  # mean absolute errors, beyond which a value pulls no harder
LEAST_CUSHION = 0.1  # levels added before the log
ZEROS_CUSHION = 4.0  # and so many more, times the share of zeros
NOISY = 20.0  # times the usual variance: the filter skips an event that adds more
SAMPLED_SERIES = 400
SAMPLED_CELLS = 50_000
FEWEST_SAMPLED = 8
_BLOCK = 2**22  # floats in the terms of a block of series


@dataclass(eq=False)
class EffectsData:
    """The training rows, with NaN where a series is closed."""

    y: np.ndarray
    rows: DriverRows
    cycles: dict[Cycle, np.ndarray]  # with each row's slot
    drift: Drift

    @cached_property
    def _sizes(self) -> np.ndarray:
        return by_blocks(_counts_and_totals, self.y)

    def sample(self, among: np.ndarray) -> np.ndarray:
        """Spread over their sizes. Those that are short, or nearly all zeros, would not show the seasons."""
        counts, totals = self._sizes[:, among]
        able = counts >= np.median(counts) / 2
        most = np.clip(SAMPLED_CELLS // len(self.y), FEWEST_SAMPLED, SAMPLED_SERIES)
        return among[able][spread_sample(totals[able], most)]


def _counts_and_totals(y: np.ndarray) -> np.ndarray:
    sizes = np.abs(zero_filled(y))
    return np.array([(sizes > 0).sum(axis=0), sizes.sum(axis=0)])


class Backfit:
    """The state of the iterations. Effects are of the logs, or else in `unit`s of each series."""

    # Set by `learn`.
    moments: CrossProducts
    pooled: PooledFit
    # Set by `reweigh`.
    noise: np.ndarray  # p: the variance of ordinary errors
    event_noise: list[np.ndarray]  # for each driver, series x kinds of event
    skips: np.ndarray  # p: whether the filter may skip the series' noisy events

    def __init__(
        self, data: EffectsData, series: np.ndarray, drivers: tuple[Driver, ...], *, multiply: bool
    ) -> None:
        y = data.y[:, series]
        self.rows = replace(data.rows, series=series, bounded=multiply)
        self.drivers = drivers
        self.drift = data.drift
        self.cycles = data.cycles
        # The slots of seasons that the drift leaves in. In daily rows the week is among the terms, and the
        # drift follows the year.
        self.controls = [] if self.rows.calendar.daily else list(data.cycles.values())
        self.multiply = multiply
        self.driver_groups = [(driver, group) for driver in drivers for group in driver.groups]
        widths = [self.rows.width(*each) for each in self.driver_groups]
        self.groups = np.repeat(np.arange(len(widths)), widths)  # the number of each term's group
        self.width = sum(widths)
        self.counts = seen_counts(y)
        self.seen = ~np.isnan(y)
        self.weights = 1.0 * self.seen
        self.ages = recency(len(y), HALF_LIFE * len(y))
        self.unit = seen_mean(np.abs(y if multiply else self.drift.errors(y, self.weights)))
        self.unit[~(self.unit > 0)] = 1
        self.mean = seen_mean(y) / self.unit
        self.y = y / self.unit if multiply else y / self.unit - self.mean
        self.effect, self.season = np.zeros((2, *y.shape))
        self.centre, self.used = np.zeros((2, len(series)))
        self.coef = np.zeros((len(series), self.width))
        self.patterns: dict[Cycle, np.ndarray] = {}
        self.errors = np.full(y.shape, np.nan)
        self.quiet = self.seen  # the cells without a noisy event
        self._set_response(step=0.0)  # the full step could overshoot a large lift

    @property
    def size(self) -> np.ndarray:
        """Each series' mean, in its `unit`, had the terms been zero."""
        if self.multiply:
            return seen_mean(self.y * np.exp(-self.effect - self.centre))
        return self.mean - self.centre

    def blocks(self) -> Iterator[tuple[slice, DriverRows]]:
        T, p = self.y.shape
        for block in blocks_of(p, T * (self.width + 1), _BLOCK):
            yield block, self.rows.of(block)

    def _set_response(self, step: float = 1.0) -> None:
        """What the terms and the seasons are to explain.

        Zeros have no log, so this is the present fit's log, plus a cushioned log of the series over it. A
        full `step` makes up for the cushion's damping.
        """
        reach = self.drift.stride * 2 / (1 - self.drift.decay)

        def working_logs(y: np.ndarray, fit: np.ndarray, weights: np.ndarray) -> np.ndarray:
            plain = np.maximum(y, 0) * np.exp(-fit)
            seen = ~np.isnan(y)
            level = local_mean(plain * weights, seen, reach) / (local_mean(weights, seen, reach) + 1e-100)
            level = np.maximum(level, 1e-6)
            cushion = LEAST_CUSHION + ZEROS_CUSHION * local_mean(y <= 0, seen, 10 * reach)
            logs = np.log((plain / level + cushion) / (1 + cushion))
            return fit + np.log(level) + logs * (1 + cushion * step)

        if self.multiply:
            self.response = by_blocks(working_logs, self.y, self.effect + self.season, self.weights)
        else:
            self.response = self.y

    def products(self, block: slice) -> tuple[CrossProducts, np.ndarray]:
        """Also the terms less their drift, times the weights' roots."""
        x = self.rows.of(block).terms(self.drivers)
        x[:, :, -1] = zero_filled(self.response[:, block] - self.season[:, block])
        weights = self.drift.removed(x, self.weights[:, block]) * self.ages
        for slots in self.controls:
            self._partial_out(x, weights, slots, self.coef[block])
        x *= np.sqrt(weights, dtype=np.float32)[..., None]
        gram = (x.transpose(1, 2, 0) @ x.swapaxes(0, 1)).astype(float)
        return CrossProducts(gram[:, :-1, :-1], gram[:, -1, :-1], gram[:, -1, -1], weights.sum(axis=0)), x

    def _partial_out(self, x: np.ndarray, weights: np.ndarray, slots: np.ndarray, coef: np.ndarray) -> None:
        """Numbers lose their mean in each slot of a season, so that they cannot take its pattern.

        Events keep theirs: a sale on a fixed date is the sale's doing.
        """
        numbers = [d.kind == "number" and np.isnan(d.usual) for d, _ in self.driver_groups]
        terms = np.flatnonzero(np.array(numbers)[self.groups])
        gather = np.eye(slots.max() + 1, dtype=np.float32)[slots].T
        shares = (weights / (gather @ weights + 1e-30)[slots]).astype(np.float32)
        means = np.tensordot(gather, x[:, :, terms] * shares[..., None], 1)[slots]
        x[:, :, terms] -= means
        x[:, :, -1] -= np.vecdot(means, coef[:, terms])

    def learn(self) -> None:
        """Regress, and learn the prior. Without terms there is nothing to do."""
        if self.width:
            parts, terms = zip(*(self.products(block) for block, _ in self.blocks()))
            fields = zip(*(vars(part).values() for part in parts))
            self.moments = CrossProducts(*map(np.concatenate, fields))
            repeats = dependence(terms, self.errors, self.groups, self.drift)
            self.pooled = pooled_ridge.learn(self.moments, self.groups, *repeats)
            self.take(self.pooled.coef)

    def regress(
        self, panel: PooledFit, means: np.ndarray, contrasts: np.ndarray, evidence: list[KindEvidence]
    ) -> np.ndarray:
        """Regress under the `panel`'s prior. Returns the variances of the `contrasts`, series x contrasts.

        `means` has each series' prior mean. The `evidence` on how those differ by kind is added to.
        """
        coef = []
        variances = []
        main = np.array([group == driver.groups[0] for driver, group in self.driver_groups])[self.groups]
        for block, _ in self.blocks():
            moments, _ = self.products(block)
            noise = moments.noise(self.coef[block], panel.own_freedom.sum(axis=1).mean())
            found = pooled_ridge.solve(moments, noise, panel.prior, (means[block], panel.shared_cov))
            coef.append(found.coef)
            variances.append(found.variances(contrasts) + found.pooled_away(contrasts * main))
            for each in evidence:
                each.add(block, found)
        self.take(np.vstack(coef))
        return np.vstack(variances)

    def take(self, coef: np.ndarray) -> None:
        self.coef = coef
        self.effect = np.hstack([rows.effect(self.drivers, coef[block]) for block, rows in self.blocks()])
        self.centre = weighted_mean(self.effect, self.seen)
        self.effect -= self.centre
        if self.multiply:
            self.effect.clip(-LARGEST_LOG, LARGEST_LOG, out=self.effect)
        self._set_response()

    def fit_seasons(self, cycles: Iterable[Cycle], *, choose: bool = False) -> None:
        """To `choose` is to leave out the faint ones."""
        x = np.where(self.quiet, self.response - self.effect, np.nan)
        self.patterns = {}
        self.season = np.zeros(x.shape)
        self.used = np.zeros(x.shape[1])
        zero = -np.inf if self.multiply else np.nan
        for cycle in cycles:
            slots = self.cycles[cycle]
            found = fit_pattern(x - self.season, slots, cycle.period, zero=zero)
            if not choose or found.worth_keeping:
                self.patterns[cycle] = found.pattern.values
                self.used += found.used
                self.season += found.pattern.values.T[slots]
        self._set_response()

    @cached_property
    def _unusual(self) -> np.ndarray:
        """The cells of events, in the series that have other rows to speak of."""
        marked = np.zeros(self.y.shape, dtype=bool)
        for block, rows in self.blocks():
            for driver in self.drivers:
                marked[:, block] |= rows.marked(driver)
        return marked & ((~marked & self.seen).mean(axis=0) > 0.1)

    def reweigh(self) -> None:
        """Rows count for less in turbulent times, on events that vary, and far from the fit."""
        self.errors = self.drift.errors(self.response - self.effect - self.season, self.weights)
        sizes = np.abs(self.errors)
        ordinary = np.where(self._unusual, np.nan, sizes)
        is_ordinary = ~np.isnan(ordinary)
        local = local_size(ordinary, 8 * self.drift.stride / (1 - self.drift.decay))
        local = np.maximum(local / (weighted_mean(local, is_ordinary) + 1e-100), 0.1)
        sizes /= local
        usual = weighted_mean(sizes, is_ordinary) + 1e-9
        sizes /= usual
        self.noise = np.pi / 2 * usual**2
        self.event_noise = [
            event_noise(d, self.blocks(), sizes, self.effect, self.noise) for d in self.drivers
        ]
        added = np.zeros(self.y.shape)
        for driver, noise in zip(self.drivers, self.event_noise):
            if noise.size:
                for block, rows in self.blocks():
                    added[:, block] = np.maximum(added[:, block], summed(rows.events(driver), noise[block]))
        ratio = 1 + added / self.noise
        far = np.fmax(sizes / (np.sqrt(ratio) * HUBER), 1)
        self.weights = self.seen / (ratio * far * local)
        quiet = ratio <= 1 + NOISY
        # Where most rows are that noisy, the series cannot do without them.
        self.skips = weighted_mean(quiet, self.seen) > 0.5
        self.quiet = quiet | ~self.skips

    def losses(self) -> np.ndarray:
        """The log of each series' mean absolute error, when its level is carried on from earlier rows."""
        fit = self.effect + self.season
        scale, plain = (np.exp(fit), self.y * np.exp(-fit)) if self.multiply else (1, self.y - fit)
        errors = self.drift.errors(plain, self.seen * np.where(self.quiet, 1, 1e-2)) * scale
        mean = weighted_mean(np.abs(errors), self.ages)
        return np.log(mean + 1e-100) + np.log(self.unit)
