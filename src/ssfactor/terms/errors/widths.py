"""From the model's variances to those of its forecasts: volatility, size, and the estimates' error."""

import numpy as np

from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.effects.parameters import Effects


def widening(fit: FittedModel, at: Checkpoint, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The factor on the variances of forecasts (steps x p) with these moments."""
    ratios = np.ones(mean.shape)
    if fit.volatility is not None and at.averages is not None:
        ratios *= fit.volatility.widen(at.averages, variance)
        if fit.shape is not None and at.sizes is not None:
            ratios *= fit.shape.widen(mean, variance, at.sizes, at.averages)
    if fit.estimate_error is not None:
        ratios *= fit.estimate_error.widen(variance)
    return ratios


def inherited_widths(
    fit: FittedModel, variance: np.ndarray, stretch: np.ndarray, sd: np.ndarray
) -> np.ndarray | None:
    """A further factor on the slower series' `sd`, or None. `stretch` is on the model's deviations.

    The one-step errors of a long period are its own noise alone, and say nothing of what the faster series
    add further ahead. So that part of its variance is widened as theirs is, with their effects.
    """
    bridge = fit.params.lags.bridge
    if bridge is None or not (bridge.terms.unequal or fit.term(Effects)):
        return None
    weights = bridge.coef.T**2
    final = np.nancumsum((sd * fit.scaling.inverse) ** 2, axis=0) @ weights
    model = np.nancumsum(variance, axis=0) @ weights
    slow = bridge.series
    own = np.minimum(fit.params.noise[slow] / variance[:, slow], 1)
    theirs = np.divide(final, model * stretch[:, slow] ** 2, out=np.ones(own.shape), where=model > 0)
    gain = np.ones(sd.shape)
    gain[:, slow] = np.sqrt(own + (1 - own) * theirs)
    return gain
