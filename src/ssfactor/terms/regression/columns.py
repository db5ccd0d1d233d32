"""Each series' regressors, and their moments, without a copy of them for every series."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor._utils.checks import check_memory
from ssfactor.statespace.factors.collapse import Weights, times
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.terms.averaging import blocks_of

FLAT = 1e-7  # the precision of a coefficient that is not shrunk: enough to settle collinear ones
MAX_LAG_ROOT = 1.0  # a series in levels may keep its unit root, but may not explode
_FEWER = "Use fewer own_lags, seasonal terms or regressors, or penalty='lasso'."
_BLOCK = 2**18  # floats in a block of series: small enough to stay in cache


class Picks(NamedTuple):
    """The Lasso's columns for each series, padded to one width."""

    columns: np.ndarray  # p x slots: columns of the pool
    used: np.ndarray  # p x slots: whether each slot is in use
    support: np.ndarray  # p x columns of the pool: the same picks, as a mask

    @classmethod
    def of(cls, support: np.ndarray) -> "Picks":
        columns = np.argsort(~support, axis=1, kind="stable")[:, : support.sum(axis=1).max()]
        return cls(columns, np.take_along_axis(support, columns, axis=1), support)

    def values(self, pool: np.ndarray, series: slice) -> np.ndarray:
        """series x slots x rows, from the pool as columns x rows."""
        return pool[self.columns[series]] * self.used[series, :, None]

    def on_pool(self, coef: np.ndarray) -> np.ndarray:
        """Coefficients by slot, as p x columns of the pool."""
        spread = np.zeros(self.support.shape)
        spread[self.support] = coef[self.used]
        return spread


@dataclass(frozen=True, eq=False)
class Regressors:
    """A series' K coefficients are on the shared columns, its own lags, and its picks from the pool."""

    history: np.ndarray  # (burn + n) x p: y, with stand-ins for its gaps
    shared: np.ndarray  # n x columns, the constant first
    orders: np.ndarray  # own lags
    pool: np.ndarray  # n x columns: the Lasso's candidates, ending in the cross lags
    picks: Picks
    cross_lags: int

    def __post_init__(self) -> None:
        p = self.history.shape[1]
        task = f"Fitting {self.width} coefficients to each of {p:,} series"
        check_memory(3 * p * self.width**2, task, _FEWER)

    @property
    def y(self) -> np.ndarray:
        return self.lag(0)

    @property
    def own(self) -> slice:
        return slice(self.shared.shape[1], self.shared.shape[1] + len(self.orders))

    @property
    def width(self) -> int:
        return self.own.stop + self.picks.columns.shape[1]

    def lag(self, order: int) -> np.ndarray:
        return self.history[: len(self.history) - order][-len(self.shared) :]

    def moments(self, weights: Weights | None) -> "Moments":
        n, p = self.y.shape
        k = self.width
        if k == self.shared.shape[1]:
            if weights is None:
                gram = self.shared.T @ self.shared
                return Moments(gram[None], self.y.T @ self.shared, sum_squares(self.y))
            if k * k <= p:
                products = self.products(self.shared, weights)
                squares = np.einsum("tp,tp,tp->p", self.y, self.y, weights.values)
                return Moments(products[:, :-1], products[:, -1], squares)

        # Without weights, the shared columns need no copy for each series.
        m = self.own.start if weights is None else 0
        uncopied = self.shared[:, :m]
        pool = np.ascontiguousarray(self.pool.T)
        full = np.empty((p, k + 1, k + 1))
        full[:, :m, :m] = uncopied.T @ uncopied
        for series in blocks_of(p, n * (k + 1 - m), _BLOCK):
            history = np.ascontiguousarray(self.history[:, series].T)
            block = np.empty((len(history), k + 1 - m, n))
            block[:, : self.own.start - m] = self.shared.T[m:]
            for j, order in enumerate(self.orders, start=self.own.start - m):
                block[:, j] = history[:, -n - order : -order]
            block[:, self.own.stop - m : -1] = self.picks.values(pool, series)
            block[:, -1] = history[:, -n:]
            if weights is not None:
                block *= np.sqrt(weights.values[:, series].T)[:, None]
            mixed = np.tensordot(block, uncopied, 1)
            full[series, m:, m:] = block @ block.mT
            full[series, m:, :m] = mixed
            full[series, :m, m:] = mixed.mT
        return Moments(full[:, :k, :k], full[:, k, :k], full[:, k, k])

    def products(self, values: np.ndarray, weights: Weights | None) -> np.ndarray:
        """p x (K + 1) x k: each series' regressors, and then the series itself, times `values` (n x k)."""
        out = np.empty((self.history.shape[1], self.width + 1, values.shape[1]))

        def times_values(x: np.ndarray) -> np.ndarray:
            return (values.T @ (x if weights is None else x * weights.values)).T

        if weights is None:
            out[:, : self.own.start] = self.shared.T @ values
            out[:, self.own.stop : -1] = (self.pool.T @ values)[self.picks.columns]
        else:
            pairs = self.shared[:, :, None] * values[:, None]
            out[:, : self.own.start] = np.tensordot(weights.values.T, pairs, 1)
            for j, picked in enumerate(self.picks.columns.T, start=self.own.stop):
                out[:, j] = times_values(self.pool[:, picked])
        out[:, self.own.stop : -1] *= self.picks.used[:, :, None]
        for j, order in enumerate(self.orders, start=self.own.start):
            out[:, j] = times_values(self.lag(order))
        out[:, -1] = times_values(self.y)
        return out

    def pool_coef(self, beta: np.ndarray) -> np.ndarray:
        return self.picks.on_pool(beta[:, self.own.stop : self.width])

    def lags(self, beta: np.ndarray) -> Lags:
        p = len(beta)
        cross = self.pool_coef(beta)[:, -p * self.cross_lags :] if self.cross_lags else np.empty((p, 0))
        by_lag = cross.reshape(p, self.cross_lags, p).swapaxes(0, 1)
        return Lags(self.orders, beta[:, self.own].copy(), by_lag.copy())

    def pack(self, shared: np.ndarray, pool: np.ndarray, lags: Lags) -> np.ndarray:
        """The inverse of `pool_coef` and `lags`: `pool` is on the candidates other than cross lags."""
        picked = np.take_along_axis(np.hstack([pool, *lags.cross]), self.picks.columns, axis=1)
        return np.hstack([shared, lags.own, picked * self.picks.used])

    def explodes(self, beta: np.ndarray) -> np.ndarray:
        return ~self.lags(beta).stable(MAX_LAG_ROOT)

    def lag_orders(self, beta: np.ndarray) -> np.ndarray:
        """Shaped like `beta`: the order of each own lag, 1 for a cross lag, and otherwise 0."""
        first_cross_lag = self.pool.shape[1] - len(beta) * self.cross_lags
        orders = np.zeros(beta.shape)
        orders[:, self.own] = self.orders
        orders[:, self.own.stop : self.width] = self.picks.columns >= first_cross_lag
        return orders

    def residuals(self, beta: np.ndarray) -> np.ndarray:
        resid = self.shared @ beta[:, : self.own.start].T
        if self.width > self.own.stop:
            resid += self.pool @ self.pool_coef(beta).T
        np.subtract(self.y, resid, out=resid)
        own = np.ascontiguousarray(beta[:, self.own].T)
        for rows in blocks_of(len(resid), 4 * len(beta), _BLOCK):
            for order, coefficients in zip(self.orders, own):
                resid[rows] -= self.lag(order)[rows] * coefficients
        return resid


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted sums of squares and products for p regressions."""

    gram: np.ndarray  # p x K x K, or 1 x K x K if all series share it
    cross: np.ndarray  # p x K
    squares: np.ndarray  # p

    def only(self, columns: np.ndarray) -> Self:
        return replace(self, gram=self.gram[:, columns[:, None], columns], cross=self.cross[:, columns])

    def after_others(self, keep: np.ndarray) -> "Moments":
        """The regressions on the columns `keep`, with all the others partialled out."""
        others = np.setdiff1d(np.arange(self.cross.shape[1]), keep)
        kept = self.only(keep)
        rest = self.only(others)
        mixed = self.gram[:, others[:, None], keep]
        gram = rest.gram + 1e-9 * (np.linalg.diagonal(rest.gram) + 1)[:, None] * np.eye(len(others))
        beta = Moments(gram, rest.cross, self.squares).solve()
        return Moments(
            kept.gram - mixed.mT @ np.linalg.solve(gram, mixed),
            kept.cross - times(mixed.mT, beta),
            np.maximum(self.squares - np.vecdot(beta, rest.cross), 1e-12 * self.squares + 1e-30),
        )

    def penalised(self, precision: np.ndarray, mean: np.ndarray) -> "Moments":
        """With `(b - mean)' precision (b - mean)` added to the sums of squares."""
        pulled = np.vecdot(precision, mean[..., None, :])
        squares = self.squares + np.vecdot(pulled, mean)
        return Moments(self.gram + precision, self.cross + pulled, squares)

    def solve(self) -> np.ndarray:
        if len(self.gram) == 1:
            return np.linalg.solve(self.gram[0], self.cross.T).T
        return np.linalg.solve(self.gram, self.cross[:, :, None])[:, :, 0]

    def solve_holding(self, series: np.ndarray, held: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The solutions for `series` when the coefficients marked in `held` keep their `values`."""
        gram = self.gram if len(self.gram) == 1 else self.gram[series]
        gram = np.where(held[:, :, None], np.eye(held.shape[1]), gram)
        return Moments(gram, np.where(held, values, self.cross[series]), self.squares).solve()

    def unexplained(self, beta: np.ndarray) -> np.ndarray:
        return np.maximum(self.squares + np.vecdot(times(self.gram, beta) - 2 * self.cross, beta), 0)


def effective_size(gram: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """How many coefficients the data, rather than the prior, determine."""
    return np.linalg.trace(np.linalg.solve(gram + precision, gram))


def scaled_inverse(gram: np.ndarray) -> np.ndarray:
    """Of Gram matrices whose columns may differ wildly in scale."""
    scale = 1 / np.sqrt(np.abs(np.linalg.diagonal(gram)) + 1e-300)
    scale = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(gram * scale + 1e-12 * np.eye(gram.shape[-1])) * scale
