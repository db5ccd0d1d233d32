"""Draws of the regressors' coefficients that are free of the fit's shrinkage and selection.

Shrunk estimates forecast well, but intervals about them miss small effects. So each series' estimates take
one step of least squares on their residuals, which debiases the Lasso too, and the step's error is simulated.
"""

from dataclasses import replace

import numpy as np

from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.parameters import Params, matrix_root
from ssfactor.uncertainty.training import Training

# On the regressors that the Lasso left out, times their squared number for each row. It is next to nothing
# while least squares is feasible, and then trades a little bias for a finite variance.
_RIDGE = 0.1


class Unshrunk:
    """Holds so many draws of the coefficients. Call it to put one into a draw of the other parameters."""

    @staticmethod
    def is_needed(fit: FittedModel) -> bool:
        shrunk = fit.options.method != "two-step" and fit.settings.penalty is not None
        return fit.design.k_exog > 0 and (shrunk or fit.pipeline.regression == "lasso")

    def __init__(self, training: Training, draws: int, rng: np.random.Generator) -> None:
        self._training = training
        estimate = training.estimate
        n, p = training.resid.shape
        m = training.k_exog
        k = estimate.state_loadings.shape[1]
        k_lags = len(estimate.lags.orders)
        picks = np.ones((p, m), dtype=bool) if training.picks is None else training.picks
        factors = _simulate_factors(estimate, n, draws, rng)
        # The white part is resampled wildly. All series share a row's multiplier, so they err together.
        multipliers = rng.standard_normal((n, draws))
        factor_doubt = training.smoothed.cov[:, :k, :k].mean(axis=0)

        self._coef = np.empty((draws, p, m))
        self._on_lags = np.empty((p, m, k_lags))  # how the coefficients answer to an error in the lags
        for i, loadings in enumerate(estimate.state_loadings):
            seen = training.weights[:, i] > 0
            columns = training.columns(i)[seen]
            terms, lagged = np.hsplit(columns, [columns.shape[1] - k_lags])
            resid = training.resid[seen, i]
            gain = _gain(terms, resid, ~picks[i])

            # Smoothing took some of the noise for the factors, and so did the coefficients: put both back.
            white = resid - training.smoothed.mean[seen, :k] @ loadings
            white = np.copysign(np.sqrt(white**2 + loadings @ factor_doubt @ loadings), white)
            fitted = terms.shape[1] - m + picks[i].sum()
            white *= np.sqrt(len(resid) / max(len(resid) - fitted, 1))
            simulated = loadings @ factors[seen] + white[:, None] * multipliers[seen]
            self._coef[:, i] = training.whole.coef[i, :m] + (resid - simulated.T) @ gain.T
            self._on_lags[i] = gain @ lagged

    def __call__(self, params: Params, number: int) -> Params:
        training = self._training
        lags = training.estimate.lags
        error = params.lags.by_lag[training.varies][:, lags.orders - 1] - lags.own
        coef = params.coef.copy()
        coef[training.varies, : training.k_exog] = self._coef[number] - np.vecdot(
            self._on_lags, error[:, None]
        )
        return replace(params, coef=coef)


def _gain(terms: np.ndarray, resid: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """regressors x rows: what turns residuals into the change in the coefficients of the first `terms`."""
    # Any instruments give an unbiased step. These are efficient if the residuals are an AR(1).
    rho = resid[1:] @ resid[:-1] / (resid @ resid + 1e-300)
    instruments = (1 + rho**2) * terms
    instruments[1:] -= rho * terms[:-1]
    instruments[:-1] -= rho * terms[1:]
    gram = instruments.T @ terms

    m = len(left_out)
    ridge = np.full(len(gram), 1e-10)
    ridge[:m] += _RIDGE * (m / max(len(resid), 1)) ** 2 * left_out
    gain = np.linalg.solve(gram + np.diag(ridge * (gram.diagonal() + 1)), instruments.T)[:m]
    # The ridge must not shrink a coefficient's own effect.
    return gain / (np.vecdot(gain, terms.T[:m])[:, None] + 1e-10)


def _simulate_factors(params: Params, rows: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """rows x the states that series load on x draws."""
    system = params.system
    k = params.state_loadings.shape[1]
    state = matrix_root(system.stationary_cov) @ rng.standard_normal((system.k_states, draws))
    paths = np.empty((rows, k, draws))
    for row in paths:
        row[:] = state[:k]
        state = system.companion @ state + system.shock_root @ rng.standard_normal((system.k_factors, draws))
    return paths
