"""Each series' regressors, and their moments, without a copy of them for every series."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import sum_squares
from ssfactor._utils.checks import check_memory
from ssfactor.statespace.factors.collapse import Weights
from ssfactor.statespace.own_past.lags import Lags

FLAT = 1e-7  # the precision of a coefficient that is not shrunk: enough to settle collinear ones
MAX_LAG_ROOT = 1.0  # a series in levels may keep its unit root, but may not explode
_FEWER = "Use fewer own_lags, seasonal terms or regressors, or penalty='lasso'."
_BLOCK = 2**18  # floats in a block of series: small enough to stay in cache


class Picks(NamedTuple):
    """The Lasso's columns for each series, padded to one width."""

    columns: np.ndarray  # p x slots: columns of the pool
    used: np.ndarray  # p x slots: whether each slot is in use


@dataclass(frozen=True, eq=False)
class Regressors:
    """A series' K coefficients are on the shared columns, its own lags, and its picks from the pool."""

    history: np.ndarray  # (burn + n) x p: y, with stand-ins for its gaps
    shared: np.ndarray  # n x columns, the constant first
    orders: np.ndarray  # own lags
    pool: np.ndarray  # n x columns: the Lasso's candidates, ending in the cross lags
    support: np.ndarray  # p x columns of the pool
    cross_lags: int

    def __post_init__(self) -> None:
        p = len(self.support)
        width = self.shared.shape[1] + len(self.orders) + self.support.sum(axis=1).max()
        check_memory(3 * p * width**2, f"Fitting {width} coefficients to each of {p:,} series", _FEWER)

    @property
    def y(self) -> np.ndarray:
        return self.lag(0)

    @property
    def own(self) -> slice:
        return slice(self.shared.shape[1], self.shared.shape[1] + len(self.orders))

    @cached_property
    def picks(self) -> Picks:
        columns = np.argsort(~self.support, axis=1, kind="stable")[:, : self.support.sum(axis=1).max()]
        return Picks(columns, np.take_along_axis(self.support, columns, axis=1))

    @property
    def width(self) -> int:
        return self.own.stop + self.picks.columns.shape[1]

    def lag(self, order: int) -> np.ndarray:
        return self.history[len(self.history) - len(self.shared) - order : len(self.history) - order]

    def moments(self, weights: Weights | None) -> "Moments":
        (n, p) = self.y.shape
        k = self.width
        if weights is None and k == self.shared.shape[1]:
            squares = sum_squares(self.y)
            return Moments((self.shared.T @ self.shared)[None], (self.shared.T @ self.y).T, squares)
        if weights is not None and k == self.shared.shape[1] and n * k * k <= self.y.size:
            products = self.products(self.shared, weights)
            return Moments(
                products[:, :-1], products[:, -1], np.einsum("tp,tp,tp->p", self.y, self.y, weights.values)
            )
        columns, used = self.picks
        burn = len(self.history) - n
        pool = np.ascontiguousarray(self.pool.T)
        # Without weights, the shared columns need no copy for each series.
        m = self.own.start if weights is None else 0
        full = np.empty((p, k + 1, k + 1))
        size = max(1, _BLOCK // (n * (k + 1 - m)))
        full[:, :m, :m] = self.shared[:, :m].T @ self.shared[:, :m]
        for start in range(0, p, size):
            series = slice(start, start + size)
            history = np.ascontiguousarray(self.history[:, series].T)
            block = np.empty((len(history), k + 1 - m, n))
            block[:, : self.own.start - m] = self.shared.T[m:]
            block[:, -1] = history[:, burn:]
            for j, order in enumerate(self.orders, start=self.own.start - m):
                block[:, j] = history[:, burn - order : burn + n - order]
            block[:, self.own.stop - m : -1] = pool[columns[series]] * used[series, :, None]
            if weights is not None:
                block *= np.sqrt(weights.values[:, series].T)[:, None]
            mixed = (block.reshape(-1, n) @ self.shared[:, :m]).reshape(*block.shape[:2], m)
            full[series, m:, m:] = block @ block.mT
            full[series, m:, :m] = mixed
            full[series, :m, m:] = mixed.mT
        return Moments(full[:, :k, :k], full[:, k, :k], full[:, k, k])

    def products(self, values: np.ndarray, weights: Weights | None) -> np.ndarray:
        """p x (K + 1) x k: each series' regressors, and then the series itself, times `values` (n x k)."""
        (n, k) = values.shape
        p = self.history.shape[1]
        out = np.empty((p, self.width + 1, k))
        columns, used = self.picks

        def weighted(x: np.ndarray) -> np.ndarray:
            return (values.T @ (x if weights is None else x * weights.values)).T

        if weights is None:
            out[:, : self.own.start] = self.shared.T @ values
            out[:, self.own.stop : -1] = (self.pool.T @ values)[columns]
        else:
            pairs = (self.shared[:, :, None] * values[:, None]).reshape(n, -1)
            out[:, : self.own.start] = (pairs.T @ weights.values).T.reshape(p, self.own.start, k)
            for j, picked in enumerate(columns.T, start=self.own.stop):
                out[:, j] = weighted(self.pool[:, picked])
        out[:, self.own.stop : -1] *= used[:, :, None]
        for j, order in enumerate(self.orders, start=self.own.start):
            out[:, j] = weighted(self.lag(order))
        out[:, -1] = weighted(self.y)
        return out

    def pool_coef(self, beta: np.ndarray) -> np.ndarray:
        columns, used = self.picks
        coef = np.zeros(self.support.shape)
        np.put_along_axis(coef, columns, beta[:, self.own.stop : self.width] * used, axis=1)
        return coef

    def lags(self, beta: np.ndarray) -> Lags:
        p = len(beta)
        cross = np.empty((p, 0))
        if self.cross_lags:
            cross = self.pool_coef(beta)[:, -p * self.cross_lags :]
        return Lags(
            self.orders,
            beta[:, self.own].copy(),
            cross.reshape(p, self.cross_lags, p).transpose(1, 0, 2).copy(),
        )

    def pack(self, shared: np.ndarray, pool: np.ndarray, lags: Lags) -> np.ndarray:
        """The inverse of `pool_coef` and `lags`: `pool` is on the candidates other than cross lags."""
        picked = np.take_along_axis(np.hstack([pool, *lags.cross]), self.picks.columns, axis=1)
        return np.hstack([shared, lags.own, picked * self.picks.used])

    def on_lags(self) -> np.ndarray:
        """p x K: which coefficients are on lags of y."""
        p = len(self.support)
        mask = np.zeros((p, self.width), dtype=bool)
        mask[:, self.own] = True
        mask[:, self.own.stop :] = self.picks.columns >= self.pool.shape[1] - p * self.cross_lags
        return mask

    def residuals(self, beta: np.ndarray) -> np.ndarray:
        resid = self.shared @ beta[:, : self.own.start].T
        if self.width > self.own.stop:
            resid += self.pool @ self.pool_coef(beta).T
        np.subtract(self.y, resid, out=resid)
        if len(self.orders):
            own = np.ascontiguousarray(beta[:, self.own].T)
            size = max(1, _BLOCK // (4 * len(beta)))
            for start in range(0, len(resid), size):
                rows = slice(start, start + size)
                for order, coefficients in zip(self.orders, own):
                    resid[rows] -= self.lag(order)[rows] * coefficients
        return resid


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted sums of squares and products for p regressions."""

    gram: np.ndarray  # p x K x K, or 1 x K x K if all series share it
    cross: np.ndarray  # p x K
    squares: np.ndarray  # p

    def with_columns(self, products: np.ndarray, gram: np.ndarray) -> "Moments":
        """With k more regressors, given their `products` with the old and their own `gram`."""
        size = max(len(self.gram), len(gram))
        k = self.cross.shape[1]
        full = np.empty((size, k + gram.shape[1], k + gram.shape[1]))
        full[:, :k, :k] = self.gram
        full[:, k:, k:] = gram
        full[:, :k, k:] = products[:size, :-1]
        full[:, k:, :k] = products[:size, :-1].mT
        return Moments(full, np.hstack([self.cross, products[:, -1]]), self.squares)

    def only(self, columns: np.ndarray) -> "Moments":
        return Moments(self.gram[:, columns[:, None], columns], self.cross[:, columns], self.squares)

    def after_others(self, keep: np.ndarray) -> "Moments":
        """The regressions on the columns `keep`, with all the others partialled out."""
        others = np.setdiff1d(np.arange(self.cross.shape[1]), keep)
        kept = self.only(keep)
        rest = self.only(others)
        mixed = self.gram[:, others[:, None], keep]
        gram = rest.gram + 1e-9 * (np.einsum("pkk->pk", rest.gram) + 1)[:, None] * np.eye(len(others))
        beta = Moments(gram, rest.cross, self.squares).solve()
        return Moments(
            kept.gram - mixed.mT @ np.linalg.solve(gram, mixed),
            kept.cross - (beta[:, None] @ mixed)[:, 0],
            np.maximum(self.squares - (beta * rest.cross).sum(axis=1), 1e-12 * self.squares + 1e-30),
        )

    def penalised(self, precision: np.ndarray, mean: np.ndarray) -> "Moments":
        """With `(b - mean)' precision (b - mean)` added to the sums of squares."""
        pulled = (precision @ mean[..., None])[..., 0]
        return Moments(
            self.gram + precision, self.cross + pulled, self.squares + (pulled * mean).sum(axis=-1)
        )

    def solve(self) -> np.ndarray:
        if len(self.gram) == 1:
            return np.linalg.solve(self.gram[0], self.cross.T).T
        return np.linalg.solve(self.gram, self.cross[:, :, None])[:, :, 0]

    def solve_holding(self, series: np.ndarray, held: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The solutions for `series` when the coefficients marked in `held` keep their `values`."""
        gram = np.broadcast_to(self.gram, (len(self.cross), *self.gram.shape[1:]))[series]
        gram = np.where(held[:, :, None], np.eye(held.shape[1]), gram)
        return np.linalg.solve(gram, np.where(held, values, self.cross[series])[:, :, None])[:, :, 0]

    def unexplained(self, beta: np.ndarray) -> np.ndarray:
        pushed = beta @ self.gram[0] if len(self.gram) == 1 else (self.gram @ beta[:, :, None])[:, :, 0]
        return np.maximum(self.squares + ((pushed - 2 * self.cross) * beta).sum(axis=1), 0)
