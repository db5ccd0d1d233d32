"""Conjugate draws of everything whose size grows with p, given a draw of the factors' system.

Each draw is one Gibbs sweep from the point estimates. The normal priors are centred wherever it takes for
the estimates to be the conditional mode, so the draws keep whatever shrinkage the fit applied.
"""

import numpy as np

from ssfactor.statespace.factors.collapse import times
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.parameters import Params, matrix_root
from ssfactor.terms.regression.columns import Moments, effective_size
from ssfactor.uncertainty.likelihood import Likelihood, draw_factors
from ssfactor.uncertainty.priors import WIDEST, common_variance, series_precision
from ssfactor.uncertainty.training import Training

_FEWEST = 5  # degrees of freedom of a variance: with fewer, forecasts would have no usable moments


class Sweep:
    """Holds what all draws share. Call it for one draw."""

    def __init__(self, training: Training) -> None:
        self.training = training
        self.likelihood = Likelihood(training.collapsed, training.terms)
        latent = training.smoothed
        estimate = training.estimate
        self._spike_root = matrix_root(training.collapsed.spike_cov)

        self._precision = series_precision(training)
        expected = training.regression.given(latent.mean, latent.cov)
        self._slope = expected.cross - times(expected.gram, training.beta)
        self._squares = expected.unexplained(training.beta) + estimate.noise
        used = effective_size(expected.gram, self._precision)
        self._freedom = np.maximum(training.regression.counts - used, _FEWEST)

        # The spikes' regression on the terms and the factors, whose estimate is zero.
        on_terms = common_variance(training)[estimate.k_factors :]
        variance = np.pad(on_terms, ((0, 0), (0, estimate.state_loadings.shape[1])), constant_values=WIDEST)
        m = on_terms.shape[1]
        s, k = variance.shape
        self._spike_precision = np.eye(k) / variance[:, None]
        both = np.hstack([training.terms, latent.mean])[training.seen]
        second = both.T @ both
        second[m:, m:] += latent.cov[training.seen].sum(axis=0)
        self._spike_slope = second[k:, :k]
        self._spike_whitener = np.linalg.inv(np.linalg.cholesky(second[k:, k:] / len(both)))
        used = effective_size(second[None, :k, :k], self._spike_precision).sum() / max(s, 1)
        self._spike_freedom = max(round(len(both) - used), _FEWEST) + s - 1

    def __call__(
        self, dynamics: Dynamics, effect: np.ndarray, rng: np.random.Generator
    ) -> tuple[Params, np.ndarray]:
        """The regression's parameters and the factors' path, given the VAR and the terms' `effect`."""
        training = self.training
        collapsed = training.collapsed
        n, m = training.terms.shape
        r = dynamics.k_factors
        s = training.estimate.k_spikes
        # The paths of the factors, x, and of the spikes, g.
        shifted, shift = self.likelihood.less(training.terms @ effect.T)
        x = draw_factors(shifted, dynamics, rng) + shift
        g = collapsed.spike_mean - times(collapsed.spike_slope, x)
        g += times(self._spike_root, rng.standard_normal((n, s)))
        beta, noise = self._series(np.hstack([x, g]), rng)

        # Given the paths, no series can tell how much of a spike is due to the terms or to the factors.
        factors = x[:, :r] - training.terms @ effect.T
        if s:
            slopes, root = self._spikes(x, g, rng)
            spikes = beta[:, -s:]
            if training.directions is None:  # or else the loadings' form settles it
                beta[:, -s - r : -s] += spikes @ slopes[:, m:]
            spikes[:] = spikes @ root
            effect = np.vstack([effect, np.linalg.solve(root, slopes[:, :m])])
        return training.params(beta, noise, dynamics, effect), factors

    def _series(self, paths: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each series' normal-inverse-gamma regression on its regressors and the paths."""
        training = self.training
        centre = training.beta
        noise = training.estimate.noise
        moments = training.regression.given(paths)
        noise = noise * (moments.unexplained(centre) + noise) / self._squares
        noise *= self._freedom / rng.chisquare(self._freedom)
        gram = moments.gram + self._precision
        slope = moments.cross - times(moments.gram, centre) - self._slope
        slope += np.sqrt(noise)[:, None] * times(np.linalg.cholesky(gram), rng.standard_normal(centre.shape))
        spans = training.directions
        if spans is None:
            change = Moments(gram, slope, noise).solve()
        else:
            is_held = ~spans.any(axis=1, keepdims=True)
            gram = spans.mT @ gram @ spans + np.eye(len(spans[0])) * is_held
            change = times(spans, Moments(gram, times(spans.mT, slope), noise).solve())
        return training.stable(change), noise

    def _spikes(
        self, x: np.ndarray, g: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spikes' slopes on the terms and factors, and a root of their inverse-Wishart covariance."""
        seen = self.training.seen
        regressors = np.hstack([self.training.terms, x])[seen]
        g = g[seen]
        normal = rng.standard_normal((self._spike_freedom, g.shape[1]))
        root = self._spike_whitener @ np.linalg.cholesky(g.T @ g)
        root = root @ np.linalg.inv(np.linalg.cholesky(normal.T @ normal))
        gram = regressors.T @ regressors + self._spike_precision
        slope = g.T @ regressors - self._spike_slope
        slope += root @ times(np.linalg.cholesky(gram), rng.standard_normal(slope.shape))
        return np.linalg.solve(gram, slope[:, :, None])[:, :, 0], root
