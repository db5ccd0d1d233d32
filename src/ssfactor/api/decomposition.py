"""What `FactorResults.decompose` returns. Forecasts return it too, so it lives with them."""

from ssfactor.forecasting.decomposition import SeriesDecomposition

__all__ = ["SeriesDecomposition"]
