"""Default priors that are as tight as the fit's shrinkage, read off the estimates."""

from typing import Any, NamedTuple

import numpy as np

from ssfactor.uncertainty.likelihood import Likelihood
from ssfactor.uncertainty.stationary import unconstrain
from ssfactor.uncertainty.training import Training

WIDEST = 9.0  # the prior variance of an effect on a factor or spike, both being standardised
_LEVEL = 2.0  # and of its mean, about which the data say little if the factor is persistent
_NEXT_TO_ZERO = 0.01  # the prior deviation of what separate VARs leave out; the draws then drop it


Values = dict[str, np.ndarray]  # a point of NUTS's variables


class NutsVariable(NamedTuple):
    """One of NUTS's variables, and its default prior."""

    dims: tuple[str, ...]
    start: np.ndarray
    prior: tuple[str, Any, Any]  # a PyMC distribution, and its first two arguments
    free: np.ndarray | bool = True  # the entries that separate VARs do not leave out

    @property
    def width(self) -> np.ndarray:
        """Roughly the default prior's deviation."""
        family, _, sd = self.prior
        return np.ones(self.start.shape) * sd if family == "Normal" else self.start


def persistence_variable(training: Training, persistence: np.ndarray) -> NutsVariable:
    """Each lag's diagonal and its other entries get the spread of their estimates, plus sampling error."""
    r = persistence.shape[1]
    own = np.eye(r, dtype=bool)
    variance = np.empty(persistence.shape)
    for group in (own, ~own):
        variance[:, group] = (persistence[:, group] ** 2).sum(axis=1, keepdims=True) / max(group.sum(), 1)
    variance += 1 / len(training.terms)
    variance[0, own] = 1
    in_var = training.settings.in_var
    free = np.ones((1, r, r), dtype=bool) if in_var is None else in_var.reshape(r, -1, r).swapaxes(0, 1)
    sd = np.where(free, np.sqrt(variance), _NEXT_TO_ZERO)
    return NutsVariable(("factor_lag", "factor", "source"), persistence, ("Normal", 0, sd), free)


def system_variables(training: Training, likelihood: Likelihood) -> dict[str, NutsVariable]:
    """The approximation's, in the order of the likelihood's arguments."""
    dynamics = training.estimate.dynamics
    n = len(training.terms)
    r = dynamics.k_factors
    pairs = np.tril_indices(r, -1)
    persistence, root = unconstrain(dynamics)
    sd = root.diagonal()
    mixing = (root / sd)[pairs]
    on_lags = persistence_variable(training, persistence)
    mixed = np.asarray(on_lags.free)[0][pairs]
    mixing_sd = np.where(mixed, 1 + np.abs(mixing), _NEXT_TO_ZERO)

    # The mean cancels the likelihood's slope, so an effect that the fit shrank stays shrunk.
    effect_variance = common_variance(training)[:r]
    effect_sd = np.sqrt(effect_variance)
    slope = likelihood.smooth(dynamics, np.zeros((n, r)))[1].T @ training.terms
    mean = np.where(effect_variance < WIDEST, effect_sd * np.clip(-slope * effect_sd, -3, 3), 0)
    mean[:, 0] = 0
    return {
        "persistence": on_lags,
        "shock_sd": NutsVariable(("factor",), sd, ("LogNormal", np.log(sd), 1)),
        "shock_mixing": NutsVariable(("pair",), mixing, ("Normal", 0, mixing_sd), mixed),
        "common_effect": NutsVariable(("factor", "term"), np.zeros(mean.shape), ("Normal", mean, effect_sd)),
    }


def common_variance(training: Training) -> np.ndarray:
    """(r + s) x terms: prior variances of the terms' effects on the factors and spikes."""
    common = training.term_effects(training.estimate)[1]
    variance = np.full(common.shape, WIDEST)
    variance[:, 0] = _LEVEL
    if training.shrunk:
        error = 1 / _information(training)
        # An effect that was shrunk to nothing is small, but not known to be zero.
        variance[:, 1:] = np.minimum(_before_shrinking(common[:, 1:] ** 2, error) + error, WIDEST)
    return variance


def series_precision(training: Training) -> np.ndarray:
    """What the prior adds to each series' Gram matrix: p x K x K for all of `beta`, or one for all."""
    regression = training.regression
    estimate = training.estimate
    p, width = training.beta.shape
    own = regression.regressors.own
    # A variance near the series' own keeps collinear columns and scarce series in bounds.
    diagonal = np.full(width, np.median(estimate.noise / estimate.spread))
    m = own.start - 1
    if training.shrunk and m:
        # The columns that all series share come last in `coef`.
        columns = training.common_columns - (estimate.coef.shape[1] - m)
        error = 1 / _information(training)
        squares = (training.term_effects(estimate)[0][:, 1:] ** 2 / estimate.noise[:, None]).mean(axis=0)
        variance = _before_shrinking(squares, error) + error / np.sqrt(p)
        diagonal[1 + columns[columns >= 0]] += 1 / variance[columns >= 0]
    precision = np.diag(diagonal)[None]
    if own.stop > own.start and not training.ar1:
        solution = regression.solve(training.smoothed.mean if estimate.k_factors else None)
        precision = np.repeat(precision, p, axis=0)
        precision[:, own, own] += solution.precision[:, own, own]
    return precision


def _information(training: Training) -> np.ndarray:
    """Each term's sum of squares about its mean, other than the constant's."""
    terms = training.terms[training.seen, 1:]
    return len(terms) * terms.var(axis=0) + 1e-6


def _before_shrinking(square: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The prior variance v under which shrunk estimates have this mean `square`: v**2 / (v + error)."""
    return (square + np.sqrt(square**2 + 4 * square * error)) / 2
