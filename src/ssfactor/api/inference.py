"""Tests and intervals for B."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from ssfactor._utils.arrays import count_seen
from ssfactor._utils.checks import check_integer, check_probability, listing, warn
from ssfactor._utils.threads import threads_for
from ssfactor.api.summary import Summary, TextTable
from ssfactor.data.columns import as_list
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.regression.equations import Equations
from ssfactor.terms.regression.sandwich import Scores
from ssfactor.terms.regression.tables import coef_names

_MOST_LINES = 100  # of a summary, unless series are named


class Inference:
    """What `FactorResults.get_inference` returns. Its tables are shaped like `coef`.

    Attributes
    ----------
    maxlags : int
        The lags in Newey and West's covariance.
    df : float
        The degrees of freedom of the t and F tests: those that this covariance is worth.
    """

    def __init__(self, sample: FilteredSample, maxlags: int | None) -> None:
        self._labels = sample.fit.labels
        self._names = coef_names(sample.fit)
        if self._names.empty:
            raise ValueError("This model has no regressors, so there is no B to test. Fit it with exog.")
        if sample.start.rows or sample.hidden:
            raise ValueError(
                "get_inference needs the whole sample, but these results hold only its last rows, as after "
                "extend() or save(history=False). Use the results of fit(), append() or apply()."
            )
        self._equations = Equations(sample)
        n = int(count_seen(self._equations.y).max())
        usual = int(4 * (n / 100) ** (2 / 9))  # Newey and West's rule, as in statsmodels
        self.maxlags = usual if maxlags is None else check_integer("maxlags", maxlags)
        if self.maxlags >= n:
            raise ValueError(f"maxlags={maxlags} is too many for {n} rows: leave it out, or use {usual}.")
        self.df = n / (np.bartlett(2 * self.maxlags + 3) ** 2).sum()
        self._nobs = n
        self._params, self._bse = np.empty((2, len(self._labels.series), len(self._names)))
        with threads_for(sample.y.size):
            for i in range(len(self._params)):
                scores = self._equations.solve(i)
                self._params[i] = scores.params
                self._bse[i] = np.sqrt(scores.cov(self.maxlags).diagonal())
        unknown = np.isnan(self._params)
        self._bse[unknown] = np.nan
        if (unknown := unknown[sample.fit.estimated].any(axis=0)).any():
            warn(
                f"The effects of {listing(self._names[unknown])} are NaN for some series: in their rows "
                "these are constant, or follow from the other regressors and the seasons. Drop one of those."
            )

    def _table(self, values: np.ndarray, columns: Any = None) -> Any:
        return self._labels.table(values, self._labels.series, self._names if columns is None else columns)

    @property
    def params(self) -> Any:
        """B, free of shrinkage. NaN marks an effect that the rows cannot tell from another."""
        return self._table(self._params)

    @property
    def bse(self) -> Any:
        """The standard errors."""
        return self._table(self._bse)

    @property
    def tvalues(self) -> Any:
        """`params` over `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> Any:
        """Of the two-sided tests that each coefficient is zero. They do not allow for the number of tests."""
        return 2 * special.stdtr(self.df, -abs(self.tvalues))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Intervals of coverage ``1 - alpha``: the columns "lower NAME", then "upper NAME"."""
        half = self._bse * special.stdtrit(self.df, 1 - check_probability("alpha", alpha) / 2)
        columns = [f"{side} {name}" for side in ("lower", "upper") for name in self._names]
        return self._table(np.hstack([self._params - half, self._params + half]), columns)

    def wald_test(self, r_matrix: Any = None, value: Any = 0, *, series: Any = None) -> ContrastResults:
        """Test that ``r_matrix @ b = value`` in all of some series. Their errors may move together.

        Parameters
        ----------
        r_matrix : name, list of names, or array, optional
            Regressors, by default all. Or a row for each restriction, with a column for each regressor: it
            then holds in each of the `series`. Or with the columns of one series after those of another.
        value : number or array
            One for all restrictions, or one for each.
        series : name or list of names, optional
            By default, all.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            An F test, with `statistic`, `pvalue`, `df_num` and `df_denom`.
        """
        chosen = self._chosen(series)
        rows = self._restrictions(r_matrix, len(chosen))
        m = len(self._names)
        repeats = len(chosen) * m // rows.shape[1]
        q = len(rows) * repeats
        if q > self.df:
            raise ValueError(
                f"{q} restrictions are too many: {self._nobs} rows can test {int(self.df)} at once. "
                "Name fewer in series= or r_matrix, or lower maxlags in get_inference()."
            )
        if np.size(value) not in (1, len(rows)):
            raise ValueError(f"value={value!r} is not valid: use one number, or {len(rows)}.")
        rows = np.kron(np.eye(repeats), rows)
        tested = rows.any(axis=0)
        by_series = (self._equations.solve(i).only(own) for i, own in zip(chosen, tested.reshape(-1, m)))
        scores = Scores(*map(np.hstack, zip(*by_series)))
        if np.isnan(scores.params).any():
            raise ValueError("r_matrix tests a coefficient that is NaN in params. Leave out its series.")
        rows = rows[:, tested]
        cov = rows @ scores.cov(self.maxlags) @ rows.T
        sd = np.sqrt(cov.diagonal()) + 1e-300
        t = (rows @ scores.params - np.resize(value, q)) / sd
        correlation = cov / sd / sd[:, None]
        q = np.linalg.matrix_rank(correlation)  # a restriction may follow from the others
        wald = t @ np.linalg.lstsq(correlation, t)[0]
        left = self.df - q + 1  # as in Hotelling's test
        return ContrastResults(F=wald * left / (self.df * q), df_num=q, df_denom=left)

    def _chosen(self, series: Any) -> list[int]:
        if series is None:
            return list(np.flatnonzero(self._equations.fit.estimated))
        names = series if isinstance(series, list | pd.Index | np.ndarray) else [series]
        return [self._labels.locate(name, "series") for name in names]

    def _restrictions(self, r_matrix: Any, k_series: int) -> np.ndarray:
        m = len(self._names)
        names = list(self._names if r_matrix is None else as_list(r_matrix))
        # Regressors may be named 0, 1, 2, but a list of numbers is a restriction.
        is_matrix = np.ndim(r_matrix) and np.asarray(r_matrix).dtype.kind in "fi"
        if not is_matrix and all(np.isscalar(name) and name in self._names for name in names):
            rows = np.eye(m)[self._names.get_indexer(names)]
        else:
            rows = np.atleast_2d(r_matrix)
        if rows.dtype.kind not in "fi" or rows.shape[1] not in (m, m * k_series) or not rows.any():
            raise ValueError(
                f"r_matrix={r_matrix!r:.60} is not valid: name some of {listing(self._names)}, or give "
                f"a matrix with a column for each of those {m}."
            )
        return rows

    def summary(self, series: Any = None, alpha: float = 0.05) -> Summary:
        """A line for each coefficient of these series; by default, of as many as fill about 100 lines."""
        m = len(self._names)
        chosen = self._chosen(series)
        if series is None:
            chosen = chosen[: _MOST_LINES // m + 1]
        bounds = np.hsplit(np.asarray(self.conf_int(alpha)), 2)
        values = np.dstack([self.params, self.bse, self.tvalues, self.pvalues, *bounds])
        formats = ("#.4g", "#.3g", ".2f", ".3f", "#.4g", "#.4g")
        rows = [
            [self._labels.series[i], name, *map(format, values[i, j], formats)]
            for i in chosen
            for j, name in enumerate(self._names)
        ]
        headers = [
            "Series",
            "Regressor",
            "coef",
            "std err",
            "t",
            "P>|t|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        facts = [
            ("Series", f"{len(chosen)} of {len(self._params)}, with up to {self._nobs} rows"),
            ("Estimates", self._equations.description),
            ("Covariance", f"Newey-West, prewhitened, {self.maxlags} lags; t with {self.df:.0f} df"),
        ]
        return Summary("Inference on B", facts, [TextTable(rows, headers, data_aligns="llrrrrrr")])

    def __repr__(self) -> str:
        return f"<Inference on {len(self._names)} coefficients of {len(self._params)} series; see summary()>"
