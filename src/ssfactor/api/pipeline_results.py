"""The paper's estimates, with labels."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.api.summary import Summary, TextTable, coef_tables
from ssfactor.data.panel import Labels, factor_names, spike_names
from ssfactor.paper.counting import COMBINED_COLUMNS, TEST_COLUMNS
from ssfactor.paper.estimator import Estimates

_COUNT_NAMES = {
    "given": "given",
    "rank": "sequential rank test",
    "ljung-box": "sequential Ljung-Box test",
    "combined": "canonical-correlation, persistence and rank tests",
    "ratio": "eigenvalue ratio",
    "bai-ng": "Bai and Ng's criterion",
}


class PipelineResults:
    """The estimates of the paper's pipeline, from `fit_pipeline` or `FactorResults.pipeline`.

    Tables are labelled pandas objects if `endog` was one, and arrays otherwise. Each is a fresh copy.
    Below, p is the number of series, m of regressors, r of factors, s of spikes and T of rows.
    """

    def __init__(
        self, estimates: Estimates, labels: Labels, series: pd.Index, regressors: pd.Index, index: pd.Index
    ) -> None:
        self._estimates = estimates
        self._labels = labels
        self._series = series
        self._regressors = regressors
        self._index = index
        self._factors = factor_names(self.k_factors)

    @property
    def k_factors(self) -> int:
        """The number of dynamic factors, r."""
        return int(self._estimates.k_factors)

    @property
    def k_spikes(self) -> int:
        """The number of strong directions in the noise, s."""
        return int(self._estimates.k_spikes)

    @property
    def intercept(self) -> Any:
        """The constants c, of length p."""
        values = self._labels.vector(self._estimates.intercept, self._series)
        return values.rename("intercept") if self._labels.pandas else values

    @property
    def coef(self) -> Any:
        """The regression coefficients B, p x m. Those that the Lasso left out are exactly zero."""
        return self._labels.table(self._estimates.coef, self._series, self._regressors)

    @property
    def resid(self) -> Any:
        """What the regression leaves, T x p: the factors' part plus the noise. NaN in the gaps."""
        return self._labels.table(self._estimates.resid, self._index, self._series)

    @property
    def loadings(self) -> Any:
        """A1, p x r: the leading eigenvectors of M, each with its largest entry positive."""
        return self._labels.table(self._estimates.loadings, self._series, self._factors)

    @property
    def u2(self) -> Any:
        """U2, p x r: orthonormal directions in which the noise spikes vanish."""
        return self._labels.table(self._estimates.u2, self._series, self._factors)

    @property
    def spikes(self) -> Any:
        """The directions of the noise spikes, p x s: the leading eigenvectors of S."""
        return self._labels.table(self._estimates.spikes, self._series, spike_names(self.k_spikes))

    @property
    def factors(self) -> Any:
        """The factors ``(U2' A1)^-1 U2' resid``, T x r. A gap is predicted from the rest of its row."""
        return self._labels.table(self._estimates.factors, self._index, self._factors)

    @property
    def factor_eigenvalues(self) -> np.ndarray:
        """The leading eigenvalues of M, the sum of the squared lagged autocovariances."""
        return np.array(self._estimates.factor_eigenvalues)

    @property
    def spike_eigenvalues(self) -> np.ndarray:
        """The leading eigenvalues of S, the matrix of the projected PCA."""
        return np.array(self._estimates.spike_eigenvalues)

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each hypothesis "`k_factors` factors are enough". Empty if r was not tested for."""
        columns = COMBINED_COLUMNS if self._estimates.count_method == "combined" else TEST_COLUMNS
        table = pd.DataFrame(self._estimates.tests, columns=list(columns), copy=True)
        return table.astype({"k_factors": int, "dimension": int}).set_index("k_factors")

    def plot_evidence(self, *, ax: Any = None) -> Any:
        """Draw the eigenvalues and tests behind r and s on three matplotlib axes, and return them."""
        from ssfactor.plots.estimates import evidence

        return evidence(self, ax)

    def summary(self) -> Summary:
        """The choices made at each step, B if it is small, and the last few tests."""
        fit = self._estimates
        T, p = fit.resid.shape
        m = len(self._regressors)
        regression = {
            "none": "constant only",
            "ols": f"least squares on {m} regressor(s)",
            "lasso": f"Lasso and refit, {np.count_nonzero(fit.coef) / p:.1f} of {m} regressors per series",
        }
        facts = [
            ("Panel", f"{p} series, {T} rows, {np.isnan(fit.resid).mean():.1%} missing"),
            ("Regression", regression[fit.regression]),
            ("Factors", f"{self.k_factors} ({_COUNT_NAMES[fit.count_method]})"),
            ("Spikes", str(self.k_spikes)),
        ]
        for name, values in (("M", fit.factor_eigenvalues), ("S", fit.spike_eigenvalues)):
            facts.append((f"{name} eigenvalues", " ".join(f"{value:.3g}" for value in values[:6])))
        tables = coef_tables(fit.coef, self._series, self._regressors)
        if len(fit.tests):
            rows = [[f"{value:.4g}" for value in row] for row in fit.tests[-10:]]
            tables.append(TextTable(rows, ["k_factors", *self.tests.columns]))
        return Summary("Gao-Tsay pipeline", facts, tables)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {len(self._series)} series, {len(self._index)} rows, "
            f"{len(self._regressors)} regressors, k_factors={self.k_factors}, k_spikes={self.k_spikes}>"
        )
