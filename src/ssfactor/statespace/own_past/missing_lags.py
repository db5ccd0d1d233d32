"""Missing values of y that later rows still depend on, carried as states.

Given the common shocks, series with only their own lags are independent. So the cells' joint error is a
loading on one standard normal vector, shared with the factors, plus a part that is private to each series.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.parameters import matrix_root


@dataclass(frozen=True, eq=False)
class MissingLags:
    """n cells, oldest first."""

    series: Annotated[np.ndarray, "cells", "series"]
    ages: Annotated[np.ndarray, "cells", int]  # the lag at which the next row sees each
    mean: Annotated[np.ndarray, "cells"]
    root: Annotated[np.ndarray, "cells, shocks"]  # loadings on the shared vector
    # Every ordered pair of cells of one series, each cell with itself too.
    pairs: Annotated[np.ndarray, "2, pairs", int]
    private: Annotated[np.ndarray, "pairs"]  # their private covariances

    @classmethod
    def none(cls, q: int) -> "MissingLags":
        whole = np.empty(0, dtype=np.int64)
        return cls(whole, whole, np.empty(0), np.empty((0, q)), whole.reshape(2, 0), np.empty(0))

    def __len__(self) -> int:
        return len(self.series)

    @property
    def size(self) -> int:
        """Roughly the floats held."""
        return self.root.size

    def coefficients(self, lags: Lags, ahead: int = 0) -> np.ndarray:
        """Each cell's weight in its own series, `ahead` rows after the next."""
        return lags.by_lag[self.series, np.minimum(self.ages + ahead - 1, lags.depth)]

    def effect(self, lags: Lags, root: np.ndarray, ahead: int = 0) -> np.ndarray:
        """p x k: the direct effect on that row of the cells' loadings `root` (n x k)."""
        p = len(lags.own)
        k = root.shape[1]
        places = self.series[:, None] * k + np.arange(k)
        values = self.coefficients(lags, ahead)[:, None] * root
        effect = np.bincount(places.ravel(), values.ravel(), p * k).reshape(p, k).astype(float, copy=False)
        ages = self.ages + ahead
        if lags.coupled:
            near = ages <= len(lags.cross)
            effect += lags.cross[ages[near] - 1, :, self.series[near]].T @ root[near]
        if bridge := lags.bridge:
            near = ages < bridge.weights.shape[1]
            weights = bridge.weights[:, ages[near]] * bridge.coef[:, self.series[near]]
            effect[bridge.series] += weights @ root[near]
        return effect

    def link(self, weights: np.ndarray) -> np.ndarray:
        """Each cell's private covariance with the sum of its series' cells under `weights`."""
        return np.bincount(self.pairs[0], self.private * weights[self.pairs[1]], len(self))

    def private_variance(self) -> np.ndarray:
        own = self.pairs[0] == self.pairs[1]
        return np.bincount(self.pairs[0], self.private * own, len(self))

    def private_root(self) -> np.ndarray:
        """n x u: loadings on u standard normals, of which each series has its own."""
        block = np.unique(self.series, return_inverse=True)[1]
        cell, other = self.pairs
        slot = np.bincount(cell[other < cell], minlength=len(self))  # the older cells of its series
        blocks = np.zeros((block.max() + 1, slot.max() + 1, slot.max() + 1))
        blocks[block[cell], slot[cell], slot[other]] = self.private
        return matrix_root(blocks)[block, slot]

    def corrected(
        self, gain: np.ndarray, link: np.ndarray, error: np.ndarray, shared: np.ndarray
    ) -> "MissingLags":
        """Given the shared vector, a series' new value informs on its own missing lags alone.

        The row's `error` (p) has the loadings `shared` on that vector, which now includes the row's shocks.
        """
        root = -gain[:, None] * shared[self.series]
        root[:, : self.root.shape[1]] += self.root
        private = self.private - gain[self.pairs[0]] * link[self.pairs[1]]
        return replace(self, mean=self.mean + gain * error[self.series], root=root, private=private)

    def add_row(
        self, missing: np.ndarray, mean: np.ndarray, root: np.ndarray, own: np.ndarray, link: np.ndarray
    ) -> "MissingLags":
        """Age by a row and add its `missing` series, given that row's moments for all p series.

        `own` is the private variance, and `link` the present cells' private covariance with their series.
        """
        new = len(self) + np.arange(len(missing))
        successor = np.full(len(mean), -1)
        successor[missing] = new
        old = np.flatnonzero(successor[self.series] >= 0)
        joined = successor[self.series[old]]
        return MissingLags(
            np.concatenate([self.series, missing]),
            np.concatenate([self.ages + 1, np.ones_like(missing)]),
            np.concatenate([self.mean, mean[missing]]),
            np.concatenate([self.root, root[missing]]),
            np.concatenate([self.pairs, [old, joined], [joined, old], [new, new]], axis=1),
            np.concatenate([self.private, link[old], link[old], own[missing]]),
        )

    def only(self, keep: np.ndarray) -> "MissingLags":
        """Marginalise out the cells that are not marked in `keep`."""
        if keep.all():
            return self
        both = keep[self.pairs].all(axis=0)
        pairs = (keep.cumsum() - 1)[self.pairs[:, both]]
        return MissingLags(
            self.series[keep], self.ages[keep], self.mean[keep], self.root[keep], pairs, self.private[both]
        )
