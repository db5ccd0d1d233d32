"""The negative binomial distribution, given its mean and standard deviation, and paths from it."""

import numpy as np
from scipy import special, stats

_COUNTED_UP = 30  # most sparse counts are small, and adding up their chances is far faster than a search
_LEAST_EXCESS = 1 + 1e-6  # of the variance over the mean: a Poisson distribution


def _parameters(mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """SciPy's n and p."""
    mean = np.maximum(mean, 1e-100)
    ratio = np.maximum(sd**2 / mean, _LEAST_EXCESS)
    return mean / (ratio - 1), 1 / ratio


def count_quantiles(levels: np.ndarray | float, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The least counts that are not exceeded with these chances."""
    n, p = _parameters(mean, sd)
    shape = np.broadcast_shapes(np.shape(levels), n.shape)
    levels, n, p, chance = (np.broadcast_to(x, shape).ravel() for x in (levels, n, p, p**n))
    found = np.zeros(len(levels))
    open_cells = np.arange(len(levels))
    lacking = levels
    for count in range(1, _COUNTED_UP):
        lacking = lacking - chance
        beyond = lacking > 0
        open_cells, lacking, chance = (x[beyond] for x in (open_cells, lacking, chance))
        found[open_cells] = count
        chance = chance * (n[open_cells] + count - 1) / count * (1 - p[open_cells])
    found[open_cells] = stats.nbinom.ppf(
        np.minimum(levels[open_cells], 1 - 1e-12), n[open_cells], p[open_cells]
    )
    return found.reshape(shape)


def score_correlation(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Of a count with the normal score that it is drawn from. Two counts' correlation loses this twice."""
    n, p = _parameters(mean, sd)
    # Stein's lemma: each step up adds the normal density there. Wide counts are taken several at a time.
    stride = np.ceil((mean + 10 * sd + 5 / p) / _COUNTED_UP)
    steps = stride * (np.arange(_COUNTED_UP)[:, None, None] + 0.5) - 0.5
    density = stats.norm.pdf(special.ndtri(special.betainc(n, steps + 1, p)))
    return np.clip(stride * density.sum(axis=0) / np.maximum(sd, 1e-100), 1e-3, 1)


def with_own_noise(
    errors: np.ndarray, noise: np.ndarray, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Drawn `errors` of counts, which lack the variance `noise`, as the Gaussian that ranks those counts.

    Counts correlate less than their scores, so the `errors` get more than their share.
    """
    linked = np.maximum(sd**2 - noise, 1e-300)
    raised = np.minimum(linked / score_correlation(mean, sd) ** 2, sd**2)
    own = np.sqrt(sd**2 - raised)[..., None] * rng.standard_normal(errors.shape)
    return errors * np.sqrt(raised / linked)[..., None] + own
