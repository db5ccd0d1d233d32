"""Probabilistic forecasts of many related time series."""

import importlib
from typing import TYPE_CHECKING, Any

from ssfactor._version import __version__
from ssfactor.exceptions import (
    ConvergenceWarning,
    DataWarning,
    OutlierWarning,
    SamplingWarning,
    TooLargeError,
)

if TYPE_CHECKING:
    from ssfactor.api.model import FactorModel
    from ssfactor.api.news_history import news_history
    from ssfactor.api.pipeline import fit_pipeline
    from ssfactor.api.results import FactorResults, load
    from ssfactor.data.transforms import transform_panel
    from ssfactor.evaluation import backtest, compare
    from ssfactor.paper.designs import simulate_example
    from ssfactor.paper.public import subspace_distance, white_noise_test
    from ssfactor.readers import read_panel
    from ssfactor.statespace.factors.mlemodel import FactorStateSpace

# Imported when first used, so that `ssfactor --help` need not wait for pandas and statsmodels.
_LAZY = {
    "FactorModel": "api.model",
    "FactorResults": "api.results",
    "FactorStateSpace": "statespace.factors.mlemodel",
    "backtest": "evaluation",
    "compare": "evaluation",
    "fit_pipeline": "api.pipeline",
    "load": "api.results",
    "news_history": "api.news_history",
    "read_panel": "readers",
    "simulate_example": "paper.designs",
    "subspace_distance": "paper.public",
    "transform_panel": "data.transforms",
    "white_noise_test": "paper.public",
}


__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FactorModel",
    "FactorResults",
    "FactorStateSpace",
    "OutlierWarning",
    "SamplingWarning",
    "TooLargeError",
    "__version__",
    "backtest",
    "compare",
    "fit_pipeline",
    "load",
    "news_history",
    "read_panel",
    "simulate_example",
    "subspace_distance",
    "transform_panel",
    "white_noise_test",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'ssfactor' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"ssfactor.{_LAZY[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
