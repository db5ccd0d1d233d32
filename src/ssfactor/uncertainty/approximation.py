"""The posterior of a wide panel: NUTS on the factors' system, then a conjugate sweep over the series."""

import numpy as np

from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.parameters import Params
from ssfactor.uncertainty.conditional import Sweep
from ssfactor.uncertainty.draws import CompleteDraw, align
from ssfactor.uncertainty.faster_series import with_faster_part
from ssfactor.uncertainty.likelihood import row_likelihoods, shock_root
from ssfactor.uncertainty.offsets import Offsets
from ssfactor.uncertainty.priors import Values, system_variables
from ssfactor.uncertainty.stationary import constrain
from ssfactor.uncertainty.training import Training


class Approximation:
    """NUTS sees nothing that grows with p: all that does stays at its estimate."""

    def __init__(self, training: Training) -> None:
        self.training = training
        self._sweep = Sweep(training)
        own = training.memory_fit
        self._offsets = None if own is None else Offsets(training.whole, training.picks, own)
        has_factors = training.estimate.k_factors > 0
        self.variables = system_variables(training, self._sweep.likelihood) if has_factors else {}

    def recentred(self, priors: set[str]) -> set[str]:
        """With own memory the fit scales the VAR to what forecasts well, which the likelihood would undo."""
        return set() if self._offsets is None else self.variables.keys() - priors

    def _system(self, values: Values) -> tuple[Dynamics, np.ndarray]:
        """The VAR, and the terms' effect on the factors."""
        if not values:
            return self.training.estimate.dynamics, np.empty((0, self.training.terms.shape[1]))
        root = shock_root(values["shock_sd"], values["shock_mixing"])
        return constrain(values["persistence"], root)[0], values["common_effect"]

    def log_likelihood(self, values: Values) -> np.ndarray:
        dynamics, effect = self._system(values)
        return row_likelihoods(self._sweep.likelihood.less(self.training.terms @ effect.T)[0], dynamics)

    def score(self, values: Values) -> tuple[float, list[np.ndarray]]:
        """The log-likelihood, and its gradient in each variable."""
        return self._sweep.likelihood.score(*values.values()) if values else (self.training.smoothed.llf, [])

    def residuals(self, values: Values, rng: np.random.Generator) -> tuple[Params, np.ndarray]:
        """A draw of the series' parameters given `values`, and what its regression leaves."""
        params = self._sweep(*self._system(values), rng)[0]
        return params, self.training.residuals(params)

    def complete(self, values: Values, centred: Values, rng: np.random.Generator) -> CompleteDraw:
        training = self.training
        params, factors = self._sweep(*self._system(centred), rng)
        rows = row_likelihoods(training.collapse(params, training.residuals(params)), params.dynamics)
        if self._offsets is not None:
            params = self._offsets.draw(params, rng)
        params, turn = align(training.embedded(params), training.fit)
        params = with_faster_part(training.fit, params)
        return CompleteDraw(params, params, {"factors": factors @ turn.T}, rows)
