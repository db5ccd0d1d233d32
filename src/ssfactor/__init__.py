"""Probabilistic forecasts of many related time series."""

from ssfactor._version import __version__
from ssfactor.data.designs import simulate_example
from ssfactor.data.readers import read_panel
from ssfactor.data.transforms import transform_panel
from ssfactor.evaluation import backtest, compare
from ssfactor.exceptions import ConvergenceWarning, DataWarning, SamplingWarning, TooLargeError
from ssfactor.model import FactorModel
from ssfactor.paper import fit_pipeline, subspace_distance, white_noise_test
from ssfactor.results import FactorResults, load
from ssfactor.statespace.mlemodel import FactorStateSpace

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FactorModel",
    "FactorResults",
    "FactorStateSpace",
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
