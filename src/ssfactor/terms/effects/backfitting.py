"""Estimate effects of one kind: the terms, the seasons and the rows' weights, each given the others."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ssfactor._utils.arrays import by_blocks, seen_mean, zero_filled
from ssfactor.terms.averaging import local_mean, local_size, recency
from ssfactor.terms.effects import pooled_ridge
from ssfactor.terms.effects.attributes import KindEvidence, best_departures
from ssfactor.terms.effects.drift import Drift, dependence
from ssfactor.terms.effects.drivers import Driver, DriverRows, summed
from ssfactor.terms.effects.event_noise import event_noise
from ssfactor.terms.effects.parameters import LARGEST_LOG
from ssfactor.terms.effects.pooled_ridge import CrossProducts, PooledFit, Prior
from ssfactor.terms.seasons.patterns import fit_pattern, is_worth_keeping
from ssfactor.terms.trend.memory import CycleSlots

HALF_LIFE = 4.0  # of a row's weight, in samples: 0.5 loses 4% on prices, and none 2% on daily air quality
HUBER = 4.5  # mean absolute errors, beyond which a value pulls no harder; 1.5 or 8 lose 1% on prices
LOG_CUSHION = (0.1, 4.0)  # levels added before the log: at least, and for each share of zeros
NOISY = 20.0  # times the usual variance: the filter skips an event that adds more; 3 loses 5% on daily orders
_BLOCK = 2**22  # floats in the terms of a block of series


class Backfit:
    """The state of the iterations. Effects are of the logs, or else in `unit`s of each series."""

    def __init__(
        self, y: np.ndarray, rows: DriverRows, drivers: tuple[Driver, ...], drift: Drift, *, multiply: bool
    ) -> None:
        self.rows = rows
        self.drivers = drivers
        self.drift = drift
        self.multiply = multiply
        self.base = ~np.isnan(y) * 1.0
        self.unit = seen_mean(np.abs(y if multiply else drift.errors(y, self.base)))
        self.unit[~(self.unit > 0)] = 1
        self.mean = seen_mean(y) / self.unit
        self.y = y / self.unit - self.mean * (not multiply)
        self.centre = np.zeros(y.shape[1])
        self.used = np.zeros(y.shape[1])
        self.effect, self.season, self.weights = np.zeros(y.shape), np.zeros(y.shape), self.base
        self.coef = np.zeros((y.shape[1], self.width))
        self.started = False
        self.by_kind = np.zeros(self.coef.shape)  # each series' prior mean, less the panel's
        self.controls: list[np.ndarray] = []  # the slots of seasons that the drift leaves in
        self.patterns: dict[int, np.ndarray] = {}
        self.event_noise = [np.zeros((y.shape[1], rows.of(slice(0, 1)).events(d).shape[2])) for d in drivers]
        self.noise = np.ones(y.shape[1])
        self.errors = np.full(y.shape, np.nan)
        self.quiet = np.ones(y.shape, dtype=bool)
        self.skips = np.ones(y.shape[1], dtype=bool)
        self.response = self._response()

    @property
    def width(self) -> int:
        return sum(self.rows.width(d, group) for d in self.drivers for group in d.groups)

    @property
    def groups(self) -> np.ndarray:
        """The number of each term's group."""
        widths = [self.rows.width(d, group) for d in self.drivers for group in d.groups]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def size(self) -> np.ndarray:
        """Each series' mean, in its `unit`, had the terms been zero."""
        return (
            seen_mean(self.y * np.exp(-self.effect - self.centre))
            if self.multiply
            else self.mean - self.centre
        )

    def blocks(self) -> Iterator[tuple[slice, DriverRows]]:
        T, p = self.y.shape
        size = max(_BLOCK // (T * (self.width + 1)), 1)
        for first in range(0, p, size):
            yield (block := slice(first, min(first + size, p))), self.rows.of(block)

    def _response(self) -> np.ndarray:
        """What the terms and the seasons are to explain.

        Zeros have no log, so this is the present fit's log, plus a cushioned log of the series over it.
        """
        if not self.multiply:
            return self.y
        return by_blocks(self._working_logs, self.y, self.effect + self.season, self.weights)

    def _working_logs(self, y: np.ndarray, fit: np.ndarray, weights: np.ndarray) -> np.ndarray:
        plain = np.maximum(y, 0) * np.exp(-fit)
        seen = ~np.isnan(y)
        reach = self.drift.stride * 2 / (1 - self.drift.decay)
        level = local_mean(plain * weights, seen, reach) / (local_mean(weights, seen, reach) + 1e-100)
        level = np.maximum(level, 1e-6)
        cushion = LOG_CUSHION[0] + LOG_CUSHION[1] * local_mean(1.0 * (y <= 0), seen, 10 * reach)
        logs = np.log((plain / level + cushion) / (1 + cushion))
        # The full step could overshoot a large lift, so the first takes less.
        return fit + np.log(level) + logs * (1 + cushion * self.started)

    def products(self, block: slice, rows: DriverRows) -> tuple[CrossProducts, np.ndarray]:
        """Also the terms less their drift, times the weights' roots."""
        x = rows.terms(self.drivers, block.stop - block.start)
        x[:, :, -1] = zero_filled(self.response[:, block] - self.season[:, block])
        weights = self.drift.removed(x, self.weights[:, block]) * recency(len(x), HALF_LIFE * len(x))
        for slots in self.controls:
            self._partial_out(x, weights, slots, self.coef[block])
        x *= np.sqrt(weights, dtype=np.float32)[..., None]
        gram = x.transpose(1, 2, 0) @ x.transpose(1, 0, 2)
        return CrossProducts(gram.astype(float), weights.sum(axis=0)), x

    def _partial_out(self, x: np.ndarray, weights: np.ndarray, slots: np.ndarray, coef: np.ndarray) -> None:
        """Numbers lose their mean in each slot of a season, so that they cannot take its pattern.

        Events keep theirs: a sale on a fixed date is the sale's doing.
        """
        numbers = [d.kind == "number" and np.isnan(d.usual) for d in self.drivers for _ in d.groups]
        if len(terms := np.flatnonzero(np.array(numbers)[self.groups])):
            gather = np.eye(slots.max() + 1, dtype=np.float32)[slots].T
            own = x[:, :, terms]
            sums = np.tensordot(gather, own * weights[..., None].astype(np.float32), 1)
            means = (sums / (gather @ weights + 1e-30)[..., None].astype(np.float32))[slots]
            x[:, :, terms] = own - means
            x[:, :, -1] -= (means * coef[:, terms]).sum(axis=2)

    def learn(self) -> tuple[Prior, PooledFit, CrossProducts]:
        """Regress, and learn the prior."""
        parts, terms = zip(*(self.products(block, rows) for block, rows in self.blocks()))
        moments = CrossProducts(*map(np.concatenate, zip(*parts)))
        groups = self.groups
        prior, found, _ = pooled_ridge.learn(
            moments, groups, *dependence(terms, self.errors, groups, self.drift)
        )
        self.take(found.coef)
        return prior, found, moments

    def regress(
        self, prior: Prior, panel: PooledFit, contrasts: np.ndarray, kinds: list[np.ndarray]
    ) -> np.ndarray:
        """Regress under a known prior. Returns the variances of the `contrasts`, series x contrasts.

        Each of `kinds` numbers the series by an attribute. The next regression shrinks them to their kind.
        """
        coef = np.empty(self.coef.shape)
        variances = np.empty((len(self.coef), len(contrasts)))
        evidence = [KindEvidence.none(own, self.width) for own in kinds]
        for block, rows in self.blocks():
            moments = self.products(block, rows)[0]
            noise = pooled_ridge.noise_of(moments, self.coef[block], pooled_ridge.own_freedom(prior, panel))
            found = pooled_ridge.solve(
                moments, noise, prior, panel._replace(shared=panel.shared + self.by_kind[block])
            )
            coef[block] = found.coef
            variances[block] = pooled_ridge.variances(prior, found, contrasts)
            for each in evidence:
                each.add(block, prior, found)
        self.take(coef)
        self.by_kind = self.by_kind + best_departures(evidence, prior)
        return variances

    def least_squares_errors(self, contrasts: np.ndarray) -> np.ndarray:
        """series x contrasts: their standard errors without any shrinkage."""
        errors = np.empty((len(self.coef), len(contrasts)))
        self.errors = self.drift.errors(self.y, self.base)
        for block, rows in self.blocks():
            moments, terms = self.products(block, rows)
            inverse = np.linalg.pinv(moments.gram[:, :-1, :-1])
            noise = pooled_ridge.noise_of(moments, (inverse @ moments.gram[:, :-1, -1:])[:, :, 0], self.width)
            scaled = contrasts * np.sqrt(
                dependence((terms,), self.errors[:, block], self.groups, self.drift)[0]
            )
            errors[block] = np.sqrt(((scaled @ inverse) * scaled).sum(axis=2) * noise[:, None])
        return errors

    def take(self, coef: np.ndarray) -> None:
        self.coef = coef
        self.started = True
        self.effect = self.effect_of(coef)
        self.centre = seen_mean(np.where(self.base > 0, self.effect, np.nan))
        self.effect -= self.centre
        if self.multiply:
            self.effect.clip(-LARGEST_LOG, LARGEST_LOG, out=self.effect)
        self.response = self._response()

    def fit_seasons(self, cycles: dict[int, CycleSlots], *, choose: bool) -> None:
        """To `choose` is to leave out the faint ones."""
        x = np.where(self.quiet, self.response - self.effect, np.nan)
        self.patterns = {}
        self.season = np.zeros(x.shape)
        self.used = np.zeros(x.shape[1])
        self.started = True
        zero = -np.inf if self.multiply else np.nan
        for k, cycle in cycles.items():
            found = fit_pattern(x - self.season, cycle.slots, cycle.period, 0, zero=zero)
            if not choose or is_worth_keeping(found):
                self.patterns[k] = found.pattern.values
                self.used += found.used
                self.season += found.pattern.values.T[cycle.slots]
        self.response = self._response()

    @cached_property
    def _unusual(self) -> np.ndarray:
        """The cells of events, in the series that have other rows to speak of."""
        marked = np.zeros(self.y.shape, dtype=bool)
        for block, rows in self.blocks():
            for driver in self.drivers:
                marked[:, block] |= rows.marked(driver)
        return marked & ((~marked * self.base).mean(axis=0) > 0.1)

    def reweigh(self) -> None:
        """Rows count for less in turbulent times, on events that vary, and far from the fit."""
        self.errors = self.drift.errors(self.response - self.effect - self.season, self.weights)
        sizes = np.abs(self.errors)
        ordinary = np.where(self._unusual, np.nan, sizes)
        local = local_size(ordinary, 8 * self.drift.stride / (1 - self.drift.decay))
        local /= seen_mean(np.where(np.isnan(ordinary), np.nan, local)) + 1e-100
        sizes /= np.maximum(local, 0.1)
        usual = seen_mean(np.where(np.isnan(ordinary), np.nan, sizes)) + 1e-9
        self.noise = np.pi / 2 * usual**2
        scaled = sizes / usual
        self.event_noise = [
            event_noise(d, self.blocks, scaled, self.effect, self.noise) for d in self.drivers
        ]
        ratio = np.zeros(self.y.shape)
        for block, rows in self.blocks():
            for driver, noise in zip(self.drivers, self.event_noise):
                if noise.size:
                    ratio[:, block] = np.maximum(ratio[:, block], summed(rows.events(driver), noise[block]))
        ratio = 1 + ratio / self.noise
        far = np.maximum(zero_filled(sizes) / (usual * np.sqrt(ratio) * HUBER), 1)
        self.weights = self.base / (ratio * far * np.maximum(local, 0.1))
        quiet = ratio <= 1 + NOISY
        # Where most rows are that noisy, the series cannot do without them.
        self.skips = (quiet * self.base).sum(axis=0) > self.base.sum(axis=0) / 2
        self.quiet = quiet | ~self.skips

    def effect_of(self, coef: np.ndarray) -> np.ndarray:
        widths = [sum(self.rows.width(d, group) for group in d.groups) for d in self.drivers]
        total = np.zeros(self.y.shape)
        parts = np.split(coef, np.cumsum(widths)[:-1], axis=1)
        for block, rows in self.blocks():
            for driver, own in zip(self.drivers, parts):
                if driver.groups:
                    total[:, block] += rows.effect(driver, own[block])
        return total

    def losses(self) -> np.ndarray:
        """The log of each series' mean absolute error, when its level is carried on from earlier rows."""
        fit = self.effect + self.season
        scale, plain = (np.exp(fit), self.y * np.exp(-fit)) if self.multiply else (1, self.y - fit)
        errors = np.abs(self.drift.errors(plain, self.base * np.where(self.quiet, 1, 1e-2)) * scale)
        weights = recency(len(fit), HALF_LIFE * len(fit)) * ~np.isnan(errors)
        mean = (zero_filled(errors) * weights).sum(axis=0) / (weights.sum(axis=0) + 1e-100)
        return np.log(mean + 1e-100) + np.log(self.unit)
