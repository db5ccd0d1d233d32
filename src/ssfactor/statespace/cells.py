"""Missing values of y that later rows still depend on, carried as states.

Given the common shocks, series with only their own lags are independent. So the cells' joint error is a
loading on one standard normal vector, shared with the factors, plus a private part for each series.
"""

from dataclasses import dataclass

import numpy as np

from ssfactor.statespace.lags import Lags


@dataclass(frozen=True, eq=False)
class Cells:
    """A grid of a series by u past rows. Its entries that were observed are zero throughout."""

    series: np.ndarray  # a
    ages: np.ndarray  # u, decreasing: the lag at which the next row sees each column
    unknown: np.ndarray  # a x u
    mean: np.ndarray  # a x u
    root: np.ndarray  # a x u x q: loadings on the shared vector
    private: np.ndarray  # a x u x u

    @classmethod
    def none(cls, q: int) -> "Cells":
        nothing = np.empty(0, dtype=int)
        grid = np.empty((0, 0))
        return cls(nothing, nothing, grid.astype(bool), grid, np.empty((0, 0, q)), np.empty((0, 0, 0)))

    def __bool__(self) -> bool:
        return len(self.series) > 0

    def coefficients(self, lags: Lags, ahead: int = 0) -> np.ndarray:
        """a x u: each cell's weight in its own series, `ahead` rows after the next."""
        return lags.by_lag[self.series[:, None], np.minimum(self.ages + ahead - 1, lags.depth)]

    def effect(self, lags: Lags, ahead: int = 0) -> np.ndarray:
        """p x q: the shared vector's direct effect, through these cells, on that row."""
        effect = np.zeros((len(lags.own), self.root.shape[2]))
        effect[self.series] = (self.coefficients(lags, ahead)[:, None] @ self.root)[:, 0]
        for u in np.flatnonzero(self.ages + ahead <= len(lags.cross)):
            effect += lags.cross[self.ages[u] + ahead - 1][:, self.series] @ self.root[:, u]
        return effect

    def add_row(
        self, missing: np.ndarray, mean: np.ndarray, root: np.ndarray, own: np.ndarray, link: np.ndarray
    ) -> "Cells":
        """Age by a row and add its `missing` series, given that row's moments for all p series.

        `own` is the private variance, and `link` (a x u) the private covariance with the present cells.
        """
        (a, u, q), width = self.root.shape, root.shape[1]
        new = int(len(missing) > 0)
        series = np.union1d(self.series, missing) if new else self.series
        old = np.searchsorted(series, self.series) if len(series) > a else slice(None)
        shape = (len(series), u + new)
        cells = Cells(
            series,
            np.append(self.ages + 1, np.ones(new, dtype=int)),
            np.zeros(shape, dtype=bool),
            np.zeros(shape),
            np.zeros((*shape, width)),
            np.zeros((*shape, u + new)),
        )
        cells.unknown[old, :u], cells.mean[old, :u] = self.unknown, self.mean
        cells.root[old, :u, :q], cells.private[old, :u, :u] = self.root, self.private
        if new:
            at = np.searchsorted(series, missing)
            cells.unknown[at, u], cells.mean[at, u], cells.root[at, u] = True, mean[missing], root[missing]
            cells.private[old, u, :u] = cells.private[old, :u, u] = link * cells.unknown[old, u, None]
            cells.private[at, u, u] = own[missing]
        return cells

    def only(self, keep: np.ndarray) -> "Cells":
        """Marginalise out the unknown cells that are not marked in `keep`."""
        if (keep == self.unknown).all():
            return self
        rows, columns = np.flatnonzero(keep.any(axis=1)), np.flatnonzero(keep.any(axis=0))
        grid = np.ix_(rows, columns)
        keep = keep[grid]
        private = self.private[np.ix_(rows, columns, columns)] * (keep[:, :, None] & keep[:, None, :])
        root = self.root[grid] * keep[:, :, None]
        return Cells(self.series[rows], self.ages[columns], keep, self.mean[grid] * keep, root, private)
