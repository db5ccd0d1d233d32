"""The factors over the rows that the results hold."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, listing
from ssfactor.forecasting.marginals import Marginals
from ssfactor.forecasting.prediction import Prediction, factor_prediction
from ssfactor.model.sample import FilteredSample


class Factors:
    """The factors at each row, with their standard errors. Smoothing is done when first asked for."""

    def __init__(self, sample: FilteredSample) -> None:
        self._sample = sample
        self._names = sample.fit.factor_names

    def _table(self, values: np.ndarray) -> Any:
        return self._sample.table(values, self._names)

    @property
    def filtered(self) -> Any:
        """The expectation given the data up to each row."""
        return self._table(self._sample.rows.filtered.factors)

    @property
    def filtered_se(self) -> Any:
        """The standard errors of `filtered`."""
        return self._table(_standard_errors(self._sample.rows.filtered.factor_cov))

    @property
    def smoothed(self) -> Any:
        """The expectation given all the data."""
        return self._table(self._sample.smoothed.factors)

    @property
    def smoothed_se(self) -> Any:
        """The standard errors of `smoothed`."""
        return self._table(_standard_errors(self._sample.smoothed.factor_cov))

    @property
    def filtered_cov(self) -> Any:
        """The covariances of `filtered`: rows by (factor, date) as in statsmodels, or rows x r x r."""
        return self._covariances(self._sample.rows.filtered.factor_cov)

    @property
    def smoothed_cov(self) -> Any:
        """The covariances of `smoothed`, likewise."""
        return self._covariances(self._sample.smoothed.factor_cov)

    def _covariances(self, cov: np.ndarray) -> Any:
        sample = self._sample
        cov = cov[-len(sample.y) :]
        if not sample.fit.labels.pandas:
            return cov.copy()
        index = pd.MultiIndex.from_product([sample.index, self._names]).swaplevel()
        return sample.fit.labels.table(np.concatenate(cov), index, self._names)

    def fixed_lag(self, lag: int) -> Prediction:
        """Smooth only the last ``lag + 1`` rows, at a cost that does not grow with the history.

        The first row of the result is the fixed-lag estimate, and the last is the filtered one. It reaches
        back at least 23 rows, also after `FactorResults.extend`.
        """
        sample = self._sample
        n = check_integer("lag", lag) + 1
        if n > len(sample.panel.y):
            raise ValueError(
                f"lag={lag} reaches before the rows that these results hold: use at most "
                f"{len(sample.panel.y) - 1}, or keep the history with append()."
            )
        tail = sample.tail()
        smoothed = (tail if n <= len(tail.y) else sample).smoothed
        cells = Marginals(smoothed.factors[-n:], _standard_errors(smoothed.factor_cov[-n:]))
        return factor_prediction(sample, sample.panel.index[-n:], cells)

    def plot(self, factor: Any = 0, *, smoothed: bool = True, ax: Any = None) -> Any:
        """Draw one factor, by position or name, with its band. Returns the matplotlib axes."""
        from ssfactor.plots.series import factor_band

        names = self._names
        if factor not in names and factor not in range(len(names)):
            raise ValueError(f"factor={factor!r} is not a factor. This model has {listing(names) or 'none'}.")
        j = names.get_loc(factor) if factor in names else factor
        kind = "smoothed" if smoothed else "filtered"
        mean = np.asarray(getattr(self, kind))[:, j]
        se = np.asarray(getattr(self, f"{kind}_se"))[:, j]
        return factor_band(f"{names[j]}, {kind}", self._sample.index, mean, se, ax)

    def __repr__(self) -> str:
        return f"<{len(self._names)} factors: see filtered, smoothed, filtered_se, smoothed_se>"


def _standard_errors(cov: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(np.einsum("tii->ti", cov), 0))
