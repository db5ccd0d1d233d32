"""A young series' level and noise, from its few rows.

The level moves by steps that persist, as in a damped trend. Their size and that of the noise are unknown, so
the result is the mixture over a grid of both, each weighed by its Gaussian likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ssfactor.terms.launches.term import AGES

STEPS = np.array([0, 0.02, 0.06, 0.2, 0.5])  # their deviation, over the series' size
STEP_CHANCES = np.array([0.45, 0.15, 0.15, 0.15, 0.1])
DAMPING = 0.85
DOUBLINGS = np.arange(-8, 9)[:, None] / 2  # of the noise's deviation, from the donor's
_WALK = linalg.toeplitz(DAMPING ** np.arange(AGES)).cumsum(axis=0).cumsum(axis=1)


class LevelPath(NamedTuple):
    """At each age."""

    mean: np.ndarray
    sd: np.ndarray
    noise: float  # the variance about it


def level_path(
    ages: np.ndarray, y: np.ndarray, weights: np.ndarray, size: float, noise: float, least_noise: float
) -> LevelPath:
    """Of `y` = `weights` x level + noise, where the level starts within about `size` of zero."""
    noises = np.maximum(noise * 4**DOUBLINGS, least_noise)
    # The axes are noises x steps x ages x rows.
    prior = size**2 * (1 + STEPS[:, None, None] ** 2 * _WALK)
    link = prior[:, :, ages] * weights
    cov = link[:, ages] * weights[:, None] + noises[..., None, None] * np.eye(len(y))
    inverse = np.linalg.inv(cov)
    fits = -(inverse @ y @ y + np.linalg.slogdet(cov)[1]) / 2
    chances = special.softmax(fits + np.log(STEP_CHANCES) - 2 * np.log1p(DOUBLINGS**2))
    gains = link @ inverse
    means = gains @ y
    mean = np.tensordot(chances, means)
    variances = np.diagonal(prior, 0, 1, 2) - np.vecdot(gains, link) + (means - mean) ** 2
    sd = np.sqrt(np.abs(np.tensordot(chances, variances)))
    return LevelPath(mean, sd, float((chances * noises).sum()))
