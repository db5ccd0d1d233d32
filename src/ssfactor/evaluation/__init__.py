"""Out-of-sample scores of one forecaster, or of several side by side."""

from ssfactor.evaluation.backtesting import backtest
from ssfactor.evaluation.comparison import compare

__all__ = ["backtest", "compare"]
