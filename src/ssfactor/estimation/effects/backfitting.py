"""Estimate effects of one kind: the terms, the seasons and the rows' weights, each given the others.

Both sides of the regression first lose a moving average of their own past. That is generalised least squares
for a level that drifts, which so cannot pass for the effect of a regressor that drifts too.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor.estimation.averaging import local_mean, local_size, recency
from ssfactor.estimation.effects import pooled_ridge
from ssfactor.estimation.effects.attributes import KindEvidence, best_departures
from ssfactor.estimation.effects.patterns import fit_pattern, is_worth_keeping
from ssfactor.estimation.effects.pooled_ridge import CrossProducts, PooledFit, Prior
from ssfactor.estimation.own_past.memory import CycleSlots
from ssfactor.statespace.effects.effects import LARGEST_LOG
from ssfactor.statespace.effects.terms import Driver, DriverRows, summed

HALF_LIFE = 2.0  # of a row's weight, as a share of the rows
HUBER = 8.0  # mean absolute errors, beyond which a value pulls no harder
LOG_CUSHION = (0.1, 4.0)  # levels added before the log: at least, and for each share of zeros
NOISE_ROWS = 10  # the worth of the panel's noise on an event, beside a series' own rows
UNSEEN_SPREAD = 0.25  # of its effect: how much an event that was seen once is taken to vary
NOISY = 3.0  # times the usual variance: the filter skips an event that adds more
EARLIER = 0.7  # of the rows, on which a number's effect is fitted to be tried on the rest
_BLOCK = 2**22  # floats in the terms of a block of series


class Drift(NamedTuple):
    """The moving average that stands for a series' level."""

    stride: int  # it runs over every so many rows: with hours, over the same hour of each day
    decay: float
    reach: int = 1  # how many strides ahead forecasts are tuned for

    def removed(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Take it from `x` (rows x series x columns) in place. Returns the weights of what is left."""
        level, total, after = np.zeros_like(x[: self.stride]), np.zeros(weights[: self.stride].shape), []
        for t in range(0, len(x), self.stride):
            rows, own = x[t : t + self.stride], weights[t : t + self.stride]
            level, total = level[: len(rows)], total[: len(rows)]
            after.append(own * total)
            total = self.decay * total + own
            rows -= level
            level += (own / (total + 1e-200)).astype(x.dtype)[..., None] * rows
        # A level that rests on little, at the start or after a gap, adds its own error.
        both = np.concatenate(after)
        return both * weights / (both + weights**2 + 1e-200)

    def errors(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of rows x series, with NaN where there is no weight."""
        errors = np.where(weights > 0, x, 0)[..., None]
        return np.where(self.removed(errors, weights) > 1e-3 * weights, errors[..., 0], np.nan)


class Backfit:
    """The state of the iterations. Effects are of the logs, or else in `unit`s of each series."""

    def __init__(
        self, y: np.ndarray, rows: DriverRows, drivers: tuple[Driver, ...], drift: Drift, *, multiply: bool
    ) -> None:
        self.rows, self.drivers, self.drift, self.multiply = rows, drivers, drift, multiply
        self.base = ~np.isnan(y) * 1.0
        self.unit = _mean(np.abs(y if multiply else drift.errors(y, self.base)))
        self.unit[~(self.unit > 0)] = 1
        self.mean = _mean(y) / self.unit
        self.y = y / self.unit - self.mean * (not multiply)
        self.centre, self.used = np.zeros(y.shape[1]), np.zeros(y.shape[1])
        self.effect, self.season, self.weights = np.zeros(y.shape), np.zeros(y.shape), self.base
        self.coef, self.started = np.zeros((y.shape[1], self.width)), False
        self.by_kind = np.zeros(
            self.coef.shape
        )  # by how much each series' prior mean departs from the panel's
        self.controls: list[
            np.ndarray
        ] = []  # the slots of seasons that the drift does not take out of numbers
        self.patterns: dict[int, np.ndarray] = {}
        self.event_noise = [np.zeros((y.shape[1], rows.of(slice(0, 1)).events(d).shape[2])) for d in drivers]
        self.noise, self.errors = np.ones(y.shape[1]), np.full(y.shape, np.nan)
        self.quiet, self.skips = np.ones(y.shape, dtype=bool), np.ones(y.shape[1], dtype=bool)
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
            _mean(self.y * np.exp(-self.effect - self.centre)) if self.multiply else self.mean - self.centre
        )

    def blocks(self) -> Iterator[tuple[slice, DriverRows]]:
        T, p = self.y.shape
        size = max(_BLOCK // (T * (self.width + 1)), 1)
        for first in range(0, p, size):
            yield (block := slice(first, min(first + size, p))), self.rows.of(block)

    def _response(self) -> np.ndarray:
        """What the terms and the seasons are to explain.

        Zeros have no log, so this is the log of the present fit, plus a cushioned log of the series over that.
        """
        if not self.multiply:
            return self.y
        return by_blocks(self._working_logs, self.y, self.effect + self.season, self.weights)

    def _working_logs(self, y: np.ndarray, fit: np.ndarray, weights: np.ndarray) -> np.ndarray:
        plain, seen = np.maximum(y, 0) * np.exp(-fit), ~np.isnan(y)
        reach = self.drift.stride * 2 / (1 - self.drift.decay)
        level = local_mean(plain * weights, seen, reach) / (local_mean(weights, seen, reach) + 1e-100)
        level = np.maximum(level, 1e-6)
        cushion = LOG_CUSHION[0] + LOG_CUSHION[1] * local_mean(1.0 * (y <= 0), seen, 10 * reach)
        logs = np.log((plain / level + cushion) / (1 + cushion))
        # The full step could overshoot a large lift, so the first takes less.
        return fit + np.log(level) + logs * (1 + cushion * self.started)

    def _moments(self, block: slice, rows: DriverRows) -> tuple[CrossProducts, np.ndarray]:
        """Also the terms less their drift, times the weights' roots."""
        x = rows.terms(self.drivers, block.stop - block.start)
        x[:, :, -1] = zero_filled(self.response[:, block] - self.season[:, block])
        weights = self.drift.removed(x, self.weights[:, block]) * recency(len(x), HALF_LIFE * len(x))
        for slots in self.controls:
            self._partial_out(x, weights, slots, self.coef[block])
        x *= np.sqrt(weights, dtype=np.float32)[..., None]
        return CrossProducts(
            (x.transpose(1, 2, 0) @ x.transpose(1, 0, 2)).astype(float), weights.sum(axis=0)
        ), x

    def _partial_out(self, x: np.ndarray, weights: np.ndarray, slots: np.ndarray, coef: np.ndarray) -> None:
        """Numbers lose their mean in each slot of a season, so that they cannot take its pattern for their own.

        Events keep theirs: a sale on a fixed date is the sale's doing.
        """
        numbers = [d.kind == "number" and np.isnan(d.usual) for d in self.drivers for _ in d.groups]
        if len(terms := np.flatnonzero(np.array(numbers)[self.groups])):
            gather, own = np.eye(slots.max() + 1, dtype=np.float32)[slots].T, x[:, :, terms]
            sums = np.tensordot(gather, own * weights[..., None].astype(np.float32), 1)
            means = (sums / (gather @ weights + 1e-30)[..., None].astype(np.float32))[slots]
            x[:, :, terms] = own - means
            x[:, :, -1] -= (means * coef[:, terms]).sum(axis=2)

    def learn(self) -> tuple[Prior, PooledFit, CrossProducts]:
        """Regress, and learn the prior."""
        parts, terms = zip(*(self._moments(block, rows) for block, rows in self.blocks()))
        moments, groups = CrossProducts(*map(np.concatenate, zip(*parts))), self.groups
        prior, found, _ = pooled_ridge.learn(
            moments, groups, *_dependence(terms, self.errors, groups, self.drift)
        )
        self.take(found.coef)
        return prior, found, moments

    def regress(
        self, prior: Prior, panel: PooledFit, contrasts: np.ndarray, kinds: list[np.ndarray]
    ) -> np.ndarray:
        """Regress under a known prior. Returns the variances of the `contrasts`, series x contrasts.

        Each of `kinds` numbers the series by an attribute. The next regression shrinks them towards their kind.
        """
        coef, variances = np.empty(self.coef.shape), np.empty((len(self.coef), len(contrasts)))
        evidence = [KindEvidence.none(own, self.width) for own in kinds]
        for block, rows in self.blocks():
            moments = self._moments(block, rows)[0]
            noise = pooled_ridge.noise_of(moments, self.coef[block], pooled_ridge.own_freedom(prior, panel))
            found = pooled_ridge.solve(
                moments, noise, prior, panel._replace(shared=panel.shared + self.by_kind[block])
            )
            coef[block], variances[block] = found.coef, pooled_ridge.variances(prior, found, contrasts)
            for each in evidence:
                each.add(block, prior, found)
        self.take(coef)
        self.by_kind = self.by_kind + best_departures(evidence, prior)
        return variances

    def least_squares_errors(self, contrasts: np.ndarray) -> np.ndarray:
        """series x contrasts: their standard errors without any shrinkage."""
        errors, self.errors = np.empty((len(self.coef), len(contrasts))), self.drift.errors(self.y, self.base)
        for block, rows in self.blocks():
            moments, terms = self._moments(block, rows)
            inverse = np.linalg.pinv(moments.gram[:, :-1, :-1])
            noise = pooled_ridge.noise_of(moments, (inverse @ moments.gram[:, :-1, -1:])[:, :, 0], self.width)
            scaled = contrasts * np.sqrt(
                _dependence((terms,), self.errors[:, block], self.groups, self.drift)[0]
            )
            errors[block] = np.sqrt(((scaled @ inverse) * scaled).sum(axis=2) * noise[:, None])
        return errors

    def take(self, coef: np.ndarray) -> None:
        self.coef, self.started = coef, True
        self.effect[:] = 0
        for place, driver in enumerate(self.drivers):
            if driver.groups:
                self.effect += self._part(place, coef)
        self.centre = _mean(np.where(self.base > 0, self.effect, np.nan))
        self.effect -= self.centre
        if self.multiply:
            self.effect.clip(-LARGEST_LOG, LARGEST_LOG, out=self.effect)
        self.response = self._response()

    def fit_seasons(self, cycles: dict[int, CycleSlots], *, choose: bool) -> None:
        """To `choose` is to leave out the faint ones."""
        x, self.patterns = np.where(self.quiet, self.response - self.effect, np.nan), {}
        self.season, self.used, self.started = np.zeros(x.shape), np.zeros(x.shape[1]), True
        for k, cycle in cycles.items():
            found = fit_pattern(x - self.season, cycle.slots, cycle.period, 0)
            if not choose or is_worth_keeping(found):
                self.patterns[k] = found.pattern.values
                self.used += found.used
                self.season += found.pattern.values.T[cycle.slots]
        self.response = self._response()

    def reweigh(self) -> None:
        """Rows count for less in turbulent times, on events that vary, and far from the fit."""
        self.errors = self.drift.errors(self.response - self.effect - self.season, self.weights)
        sizes, marked = np.abs(self.errors), np.zeros(self.y.shape, dtype=bool)
        for block, rows in self.blocks():
            for driver in self.drivers:
                marked[:, block] |= rows.marked(driver)
        ordinary = np.where(marked & ((~marked * self.base).mean(axis=0) > 0.1), np.nan, sizes)
        local = local_size(ordinary, 8 * self.drift.stride / (1 - self.drift.decay))
        local /= _mean(np.where(np.isnan(ordinary), np.nan, local)) + 1e-100
        sizes /= np.maximum(local, 0.1)
        usual = _mean(np.where(np.isnan(ordinary), np.nan, sizes)) + 1e-9
        self.noise = np.pi / 2 * usual**2
        self._measure_events(sizes / usual)
        ratio = np.zeros(self.y.shape)
        for block, rows in self.blocks():
            for driver, noise in zip(self.drivers, self.event_noise):
                ratio[:, block] = np.maximum(ratio[:, block], summed(rows.events(driver), noise[block]))
        ratio = 1 + ratio / self.noise
        far = np.maximum(zero_filled(sizes) / (usual * np.sqrt(ratio) * HUBER), 1)
        self.weights, quiet = self.base / (ratio * far * np.maximum(local, 0.1)), ratio <= 1 + NOISY
        # Where most rows are that noisy, the series cannot do without them.
        self.skips = (quiet * self.base).sum(axis=0) > self.base.sum(axis=0) / 2
        self.quiet = quiet | ~self.skips

    def _measure_events(self, sizes: np.ndarray) -> None:
        """`sizes` are the errors over their usual size. Each kind of event gets the variance that it adds."""
        cells = np.stack([~np.isnan(sizes.T), zero_filled(sizes.T), np.ones(sizes.T.shape)], axis=1)
        cells[:, 2] = self.effect.T * cells[:, 0]
        for driver, noise in zip(self.drivers, self.event_noise):
            if not noise.size:
                continue
            sums, dates = np.empty((len(noise), 3, noise.shape[1])), np.zeros((len(sizes), noise.shape[1]))
            for block, rows in self.blocks():
                events = rows.events(driver)
                sums[block] = cells[block] @ events.transpose(1, 0, 2).astype(float)
                dates += (events & (self.base[:, block, None] > 0)).any(axis=1)
            counts, total, lift = sums.transpose(1, 0, 2)
            times = np.maximum((np.diff(dates > 0, axis=0, prepend=False) & (dates > 0)).sum(axis=0), 1)
            pooled = (total.sum(axis=0) + 1) / (counts.sum(axis=0) + 1)
            size = (total + NOISE_ROWS * pooled) / (counts + NOISE_ROWS)
            # An excess that chance could give is none, and an event fits its own few rows too well.
            excess = np.maximum(size**2 - 1 - 2 / np.sqrt(counts.sum(axis=0) + 1), 0)
            lift = lift / np.maximum(counts, 1)
            # One that was never seen may be as far from the typical event as that is from none.
            never = (lift**2).sum(axis=1, keepdims=True) / np.maximum(
                (counts > 0).sum(axis=1, keepdims=True), 1
            )
            unseen = np.where(counts.any(axis=0), (UNSEEN_SPREAD * lift / times) ** 2, never)
            noise[:] = (excess + (1 + excess) / (counts + 2)) * self.noise[:, None] + unseen

    def harm_ahead(self, prior: Prior, places: list[int]) -> list[float]:
        """For each of these drivers, fitted to the earlier rows: what it adds to the log of later errors.

        Those are many rows ahead. The coefficients come from quick changes. A slow regressor, such as a price
        index, has few of those, and a chance fit to them would be carried far.
        """
        T, stride, early = len(self.y), self.drift.stride, copy.copy(self)
        cut, back = round(EARLIER * T), min(self.drift.reach - 1, T // 4 // stride) * stride
        early.weights = self.weights * (np.arange(T) < cut)[:, None]
        parts = [early._moments(block, rows)[0] for block, rows in self.blocks()]
        moments = CrossProducts(*map(np.concatenate, zip(*parts)))
        coef = pooled_ridge.solve(moments, pooled_ridge.noise_of(moments, self.coef), prior).coef

        def loss(x: np.ndarray) -> np.ndarray:
            errors = x[back:] - (x - self.drift.errors(x, self.weights))[: T - back]
            for slots in self.controls:
                errors -= pd.DataFrame(errors).groupby(slots[back:]).transform("mean").to_numpy()
            return np.log(
                np.nansum((np.abs(errors) * np.sqrt(self.weights[back:]))[cut - T :], axis=0) + 1e-100
            )

        harms = []
        for place in places:
            without = self.response - self.effect - self.season + self._part(place, self.coef)
            harms.append(float(np.mean(loss(without - self._part(place, coef)) - loss(without))))
        return harms

    def _part(self, place: int, coef: np.ndarray) -> np.ndarray:
        """One driver's effect."""
        widths = [sum(self.rows.width(d, group) for group in d.groups) for d in self.drivers]
        own = np.split(coef, np.cumsum(widths)[:-1], axis=1)[place]
        return np.hstack([rows.effect(self.drivers[place], own[block]) for block, rows in self.blocks()])

    def losses(self) -> np.ndarray:
        """The log of each series' mean absolute error, when its level is carried on from earlier rows."""
        fit = self.effect + self.season
        scale, plain = (np.exp(fit), self.y * np.exp(-fit)) if self.multiply else (1, self.y - fit)
        errors = np.abs(self.drift.errors(plain, self.base * np.where(self.quiet, 1, 1e-2)) * scale)
        weights = recency(len(fit), HALF_LIFE * len(fit)) * ~np.isnan(errors)
        mean = (zero_filled(errors) * weights).sum(axis=0) / (weights.sum(axis=0) + 1e-100)
        return np.log(mean + 1e-100) + np.log(self.unit)


def _mean(x: np.ndarray) -> np.ndarray:
    return zero_filled(x).sum(axis=0) / np.maximum((~np.isnan(x)).sum(axis=0), 1)


def _dependence(
    terms: tuple[np.ndarray, ...], errors: np.ndarray, groups: np.ndarray, drift: Drift
) -> tuple[np.ndarray, np.ndarray]:
    """For each term, `Prior.over_rows` and `Prior.over_panel`.

    If n errors have the mean correlation a, and a term's n values have b, the variance of their products' sum is
    1 + (n - 1) a b times that of independent ones.
    """
    (T, p), run = errors.shape, 4 * drift.stride
    scores = np.clip(zero_filled(errors) / (_mean(np.abs(errors)) + 1e-100), -3, 3)[..., None]

    def correlations(blocks: tuple[np.ndarray, ...], groups: np.ndarray) -> list[np.ndarray]:
        runs = (x[T % run :].reshape(-1, run, *x.shape[1:]).sum(axis=1) for x in blocks)
        alone, in_runs, in_rows = (
            np.bincount(groups, np.sum([np.einsum("tik,tik->k", x, x) for x in each], axis=0)[: len(groups)])[
                groups
            ]
            for each in (blocks, runs, [sum(x.sum(axis=1, keepdims=True) for x in blocks)])
        )
        return [
            np.maximum(x / (alone + 1e-100) - 1, 0) / max(n - 1, 1) for x, n in ((in_runs, run), (in_rows, p))
        ]

    (a, c), (b, d) = correlations((scores,), np.zeros(1, dtype=int)), correlations(terms, groups)
    over_rows = 1 + (run - 1) * a * b
    return over_rows, over_rows * (1 + (p - 1) * c * d)
