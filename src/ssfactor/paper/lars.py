"""The Lasso's exact path (Efron, Hastie, Johnstone and Tibshirani, 2004) for many series at once."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

_TINY = 1e-9
# Steps without a better criterion, beyond the size of the best model, after which a path is left.
_PATIENCE = 10


class Gram:
    """Products with each series' covariance matrix of the regressors, over that series' observed rows."""

    def __init__(self, z: np.ndarray, shared: np.ndarray | None, seen: np.ndarray) -> None:
        self.z = z
        self.shared = shared if seen.all() else None
        self.weights = seen.T.astype(float)
        self.count = np.maximum(self.weights.sum(axis=1), 1.0)

    def times(self, vectors: np.ndarray, series: np.ndarray) -> np.ndarray:
        if self.shared is not None:
            return vectors @ self.shared
        return self._covariances(vectors @ self.z.T, series)

    def columns(self, which: np.ndarray, series: np.ndarray) -> np.ndarray:
        if self.shared is not None:
            return self.shared[which]
        return self._covariances(self.z.T[which], series)

    def _covariances(self, values: np.ndarray, series: np.ndarray) -> np.ndarray:
        weights = self.weights[series]
        count = self.count[series, None]
        values = values - np.vecdot(values, weights)[:, None] / count
        return (values * weights) @ self.z / count


class _Paths:
    """The state of the paths still being followed, one per row. Active columns live in numbered slots."""

    def __init__(self, cross: np.ndarray, floor: np.ndarray) -> None:
        q, m = cross.shape
        self.series = np.arange(q)
        self.corr = cross.copy()  # covariance of each regressor with the Lasso's residual
        self.level = np.abs(cross).max(axis=1)  # half the penalty
        self.floor = floor  # the level at which a path ends
        self.active = np.zeros((q, m), dtype=bool)
        self.barred = np.zeros((q, m), dtype=bool)  # the active columns, and those collinear with them
        self.column = np.zeros((q, 0), dtype=int)
        self.sign = np.zeros((q, 0))  # zero marks a free slot
        self.coef = np.zeros((q, 0))
        self.inverse = np.zeros((q, 0, 0))  # of the active columns' Gram matrix
        self.leave(self.level <= floor)

    def steps(self, gram: Gram) -> Iterator[int]:
        """While any path is left. The limit only guards against cycling on exact ties."""
        for step in range(50 + 20 * min(gram.z.shape)):
            if not len(self.series):
                return
            yield step

    def leave(self, ended: np.ndarray) -> None:
        if ended.any():
            for name, value in vars(self).items():
                setattr(self, name, value[~ended])

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        return (self.inverse @ vectors[:, :, None])[:, :, 0]

    def advance(self, gram: Gram) -> np.ndarray:
        """Lower each penalty to its next knot. Returns which paths reached their floor first."""
        if self.sign.all(axis=1).any():
            self._widen()
        rows = np.arange(len(self.series))
        direction = self.solve(self.sign)
        dense = np.zeros_like(self.corr)
        owner, slot = np.nonzero(self.sign)
        dense[owner, self.column[owner, slot]] = direction[owner, slot]
        slope = gram.times(dense, self.series)

        level = self.level[:, None]
        entry = np.minimum(_time(level - self.corr, 1 - slope), _time(level + self.corr, 1 + slope))
        entry[self.barred] = np.inf
        exit_ = _time(self.coef * self.sign, -direction * self.sign)
        entering = entry.argmin(axis=1)
        leaving = exit_.argmin(axis=1)
        to_entry = entry[rows, entering]
        to_exit = exit_[rows, leaving]
        to_floor = self.level - self.floor
        step = np.min([to_entry, to_exit, to_floor], axis=0)

        self.coef += step[:, None] * direction
        self.corr -= step[:, None] * slope
        self.level -= step
        ended = step >= to_floor
        drops = ~ended & (to_exit <= to_entry)
        if drops.any():
            self._drop(rows[drops], leaving[drops])
        self._add(gram, ~ended & ~drops, entering)
        return ended

    def _widen(self) -> None:
        extra = (0, 4 + self.sign.shape[1] // 4)
        self.column, self.sign, self.coef = (
            np.pad(a, ((0, 0), extra)) for a in (self.column, self.sign, self.coef)
        )
        self.inverse = np.pad(self.inverse, ((0, 0), extra, extra))

    def _add(self, gram: Gram, adds: np.ndarray, entering: np.ndarray) -> None:
        rows = np.arange(len(adds))
        products = gram.columns(entering, self.series)
        border = np.take_along_axis(products, self.column, axis=1)
        update = self.solve(border)
        pivot = products[rows, entering] - np.vecdot(border, update)
        self.barred[rows, entering] |= adds
        adds = adds & (pivot > _TINY)  # or else it is collinear
        slot = (self.sign == 0).argmax(axis=1)
        update[rows, slot] = -1.0
        weight = adds / np.maximum(pivot, _TINY)
        self.inverse += _outer(update, weight)
        rows = rows[adds]
        slot = slot[adds]
        entering = entering[adds]
        self.column[rows, slot] = entering
        self.sign[rows, slot] = np.where(self.corr[rows, entering] < 0, -1.0, 1.0)
        self.active[rows, entering] = True

    def _drop(self, rows: np.ndarray, slot: np.ndarray) -> None:
        update = self.inverse[rows, slot]
        pivot = self.inverse[rows, slot, slot]
        self.inverse[rows] -= _outer(update, 1 / pivot)
        self.inverse[rows, slot, :] = self.inverse[rows, :, slot] = 0.0
        self.sign[rows, slot] = self.coef[rows, slot] = 0.0
        self.active[rows, self.column[rows, slot]] = False
        self.barred[rows] = self.active[rows]


def _outer(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (vectors * weights[:, None])[:, :, None] * vectors[:, None]


def _time(distance: np.ndarray, speed: np.ndarray) -> np.ndarray:
    return np.where(speed > _TINY, np.maximum(distance, 0.0) / np.maximum(speed, _TINY), np.inf)


def support_at(gram: Gram, cross: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The Lasso's support where the penalty is twice `level`.

    `cross` (q, m) holds the regressors' covariances with series of unit variance.
    """
    support = np.zeros(cross.shape, dtype=bool)
    paths = _Paths(cross, np.maximum(level, _TINY))
    for _ in paths.steps(gram):
        ended = paths.advance(gram)
        support[paths.series] = paths.active
        paths.leave(ended)
    return support


def best_support(gram: Gram, cross: np.ndarray, gamma: float) -> np.ndarray:
    """The support on each path whose least-squares refit has the lowest extended BIC."""
    q, m = cross.shape
    support = np.zeros((q, m), dtype=bool)
    best = np.zeros(q)
    deadline = np.full(q, _PATIENCE)
    paths = _Paths(cross, np.where(gram.count > 3, _TINY, np.inf))  # a shorter series gets nothing
    for step in paths.steps(gram):
        series = paths.series
        ended = paths.advance(gram)
        n = gram.count[series]
        k = np.count_nonzero(paths.sign, axis=1)
        moments = cross[series[:, None], paths.column]
        unexplained = np.maximum(1 - np.vecdot(moments, paths.solve(moments)), 1e-12)
        log_models = gammaln(m + 1) - gammaln(k + 1) - gammaln(m - k + 1)
        # n - k in place of n keeps a short series from being fitted exactly by chance.
        criterion = (n - k - 1) * np.log(unexplained) + k * np.log(n) + 2 * gamma * log_models
        better = criterion < best[series]
        winners = series[better]
        best[winners] = criterion[better]
        support[winners] = paths.active[better]
        deadline[winners] = step + _PATIENCE + k[better]
        ended |= (step >= deadline[series]) | (k >= np.minimum(m, n // 2))
        paths.leave(ended)
    return support
