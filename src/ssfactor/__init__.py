"""Probabilistic forecasts of many related time series."""

import importlib
from typing import TYPE_CHECKING, Any

from ssfactor._version import __version__
from ssfactor.api.model import FactorModel
from ssfactor.api.results import FactorResults, load
from ssfactor.data.transforms import transform_panel
from ssfactor.exceptions import (
    ConvergenceWarning,
    DataWarning,
    OutlierWarning,
    SamplingWarning,
    TooLargeError,
)
from ssfactor.pipeline.designs import simulate_example
from ssfactor.pipeline.paper import fit_pipeline, subspace_distance, white_noise_test
from ssfactor.statespace.mlemodel import FactorStateSpace

if TYPE_CHECKING:
    from ssfactor.evaluation import backtest, compare
    from ssfactor.readers import read_panel

# Imported when first used, to keep `import ssfactor` quick.
_LAZY = {"read_panel": "readers", "backtest": "evaluation", "compare": "evaluation"}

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
    "read_panel",
    "simulate_example",
    "subspace_distance",
    "transform_panel",
    "white_noise_test",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'ssfactor' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ssfactor.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
