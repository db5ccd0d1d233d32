"""The observed variable of the PyMC model: each training row, given the rows that were seen before it."""

from contextlib import suppress
from typing import Any

import numpy as np

from ssfactor.model.diagnostics import fitted_values
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.factors.collapse import times
from ssfactor.statespace.factors.kalman import kalman
from ssfactor.statespace.parameters import matrix_root
from ssfactor.uncertainty.approximation import Approximation
from ssfactor.uncertainty.joint import JointPosterior
from ssfactor.uncertainty.priors import Values

_LARGEST = 8.0  # a persistence of this size is a root within 3e-7 of the unit circle


class ObservedRows:
    """In the units of the data. A `point` is all of the sampler's variables, flattened and joined."""

    def __init__(self, sample: FilteredSample, sampler: JointPosterior | Approximation) -> None:
        self.sampler = sampler
        training = sampler.training
        live = training.varies
        rows = slice(training.regression.burn, len(sample.fit.index))
        self.endog = sample.y[rows].copy()
        self._counted = training.weights > 0
        self._unit = (sample.adjustment.scale * np.broadcast_to(sample.fit.scaling.scale, sample.y.shape))[
            rows, live
        ]
        # Adds to a standardised row's log density.
        self.log_jacobian = -np.log(np.where(self._counted, self._unit, 1)).sum(axis=1)
        # A value that estimation did not count is replicated about the fit's own forecast.
        is_counted = np.zeros(self.endog.shape, dtype=bool)
        is_counted[:, live] = self._counted
        self._filled = np.where(is_counted, self.endog, fitted_values(sample)[rows])

    def _values(self, point: np.ndarray) -> Values:
        variables = self.sampler.variables
        parts = np.split(point.ravel(), np.cumsum([v.start.size for v in variables.values()], dtype=int))
        return {name: part.reshape(v.start.shape) for (name, v), part in zip(variables.items(), parts)}

    def evaluate(self, point: np.ndarray, *, by_row: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rows' log-likelihoods, and the gradient of their sum. They are -inf where floats run out."""
        values = self._values(point)
        n = len(self.endog)
        if _is_in_range(values):
            with suppress(np.linalg.LinAlgError, ValueError):
                total, by_variable = self.sampler.score(values)
                gradient = np.concatenate([np.empty(0), *(x.ravel() for x in by_variable)])
                if np.isfinite(total + gradient.sum()):
                    rows = self.sampler.log_likelihood(values) if by_row else total / n
                    return rows + self.log_jacobian, gradient
        return np.full(n, -np.inf), np.zeros(point.shape)

    def replicate(self, point: np.ndarray, _endog: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        """Each row drawn from its one-step forecast: the data less their errors, plus new errors."""
        training = self.sampler.training
        params, resid = self.sampler.residuals(self._values(point), rng)
        n, k = training.collapsed.observation.shape
        noise = params.noise / np.where(self._counted, training.weights, 1)
        errors = np.sqrt(noise) * rng.standard_normal(resid.shape)
        errors += rng.standard_normal((n, params.k_spikes)) @ params.spikes.T
        if k:
            run = kalman(training.collapse(params, resid), params.system).filter()
            root = matrix_root(run.predicted_state_cov[:k, :k, :n].T)
            errors += times(root, rng.standard_normal((n, k))) @ params.state_loadings.T
            resid = resid - run.predicted_state[:k, :n].T @ params.state_loadings.T
        rows = self._filled.copy()
        rows[:, training.varies] += self._unit * (errors - resid * self._counted)
        return rows


def _is_in_range(values: Values) -> bool:
    has_negative = any((values[name] < 0).any() for name in values.keys() & {"shock_sd", "noise_variance"})
    return np.abs(values.get("persistence", 0)).max() < _LARGEST and not has_negative
