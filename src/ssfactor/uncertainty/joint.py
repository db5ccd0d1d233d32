"""The posterior of a small panel: every parameter is a variable of NUTS, and the factors are integrated out.

The variables that users can set priors on are the results' tables, in the units of the data. The factors have
unit variance, as the results' do. A name such as `on_noise` is the gradient in `noise`.
"""

from dataclasses import replace

import numpy as np

from ssfactor._utils.checks import check_memory
from ssfactor.statespace.factors.kalman import smooth_residuals
from ssfactor.statespace.parameters import Params, rotated
from ssfactor.terms.effects.tables import average_slopes
from ssfactor.uncertainty.draws import TABLES, CompleteDraw
from ssfactor.uncertainty.likelihood import draw_factors, dynamics_score, row_likelihoods
from ssfactor.uncertainty.priors import WIDEST, NutsVariable, Values, persistence_variable, series_precision
from ssfactor.uncertainty.stationary import constrain, unconstrain
from ssfactor.uncertainty.training import Training

SERIES_TABLES = ("coef", "loadings", "spikes", "noise_variance")


def obstacle(training: Training, priors: set[str]) -> str:
    """Why the model cannot be sampled jointly, if it cannot, and the remedy."""
    settings = training.settings
    if settings.blocks or settings.trend_by_differences:
        return "it has blocks, AR(1) errors, cross lags or slower series. Fit it without those"
    has_effects = average_slopes(training.fit)[2].size > 0
    if has_effects if training.k_exog else "coef" in priors:
        return "not all of coef is a linear regression. Fit it with exog and effects='linear'"
    if "coef" not in priors and 2 * training.k_exog > np.median(training.regression.counts):
        return "its regressors are too many for a weak prior. Give 'coef' a prior that shrinks"
    return ""


def count_parameters(training: Training) -> int:
    estimate = training.estimate
    each = training.columns(0).shape[1] + estimate.columns.shape[1] + 1
    return len(training.varies) * each + estimate.dynamics.transition.size


class JointPosterior:
    """The residuals are linear in the coefficients: exactly, unless there are both own memory and lags."""

    def __init__(self, training: Training) -> None:
        self.training = training
        estimate = training.whole
        n, p = training.resid.shape
        m = training.k_exog
        r = estimate.k_factors
        check_memory(2 * n * count_parameters(training), "The joint posterior", "Use method='approximate'.")
        self._columns = np.array([training.columns(i) for i in range(p)])
        self._used = self._columns.any(axis=1)  # not a constant regressor, nor a drift that the fit lacks
        self._coefficients = _coefficients_of(estimate, m)

        # What turns each standardised table into the user's. Idle series keep 1, and no data reaches them.
        fit = training.fit
        scale = np.where(training.varies, fit.scaling.scale, 1)[:, None]
        per_unit = fit.with_lags(fit.design.scaling.inverse)
        self._units = {
            "coef": scale * np.where(per_unit > 0, per_unit, 1),
            "other_coef": np.ones(scale.shape),
            "loadings": scale,
            "spikes": scale,
            "noise_variance": scale[:, 0] ** 2,
        }

        estimate = rotated(estimate, np.linalg.cholesky(estimate.dynamics.stationary_cov[:r, :r]))
        size = np.sqrt((estimate.columns**2).sum(axis=1) + estimate.noise)[:, None]
        # A wider prior is not weaker: its mass lies at long columns, which pull the factors to unit roots.
        columns_sd = size * np.sqrt(((estimate.columns / size) ** 2).mean(axis=0) + 1 / n)
        coef, others = np.hsplit(self._coefficients, [m])
        coef_sd, others_sd = np.hsplit(self._coefficients_sd(), [m])
        noise = self._table("noise_variance", estimate.noise)
        self.variables = {}
        if r:
            persistence = unconstrain(estimate.dynamics, unit_variance=True)[0]
            self.variables["persistence"] = persistence_variable(training, persistence)
        self.variables |= {
            "coef": self._normal("coef", coef, coef_sd),
            "other_coef": self._normal("other_coef", others, others_sd, centred=True),
            "loadings": self._normal("loadings", estimate.loadings, columns_sd[:, :r]),
            "spikes": self._normal("spikes", estimate.spikes, columns_sd[:, r:]),
            # As two more rows would: its thin left tail keeps a duplicate's noise from vanishing.
            "noise_variance": NutsVariable(("series",), noise, ("InverseGamma", 1, noise)),
        }

    def _coefficients_sd(self) -> np.ndarray:
        """Weak, but for the lags and the drift, which keep the fit's shrinkage."""
        training = self.training
        estimate = training.whole
        sd = np.sqrt(WIDEST * estimate.spread)[:, None] + np.abs(self._coefficients)
        if k_lags := len(estimate.lags.orders):
            precision = np.linalg.diagonal(series_precision(training))[:, training.regression.regressors.own]
            sd[:, -k_lags:] = np.sqrt(estimate.noise[:, None] / precision)
        if own := training.memory_fit:
            prior_share = np.maximum(1 - own.constant * training.regression.counts, 1 / len(own.y))
            sd[estimate.wanders, training.k_exog] = np.sqrt(own.covariance[:, 1, 1] / prior_share)[
                estimate.wanders
            ]
        return sd

    def _table(self, name: str, standardised: np.ndarray) -> np.ndarray:
        table = np.ones((len(self.training.varies), *standardised.shape[1:]))
        table[self.training.varies] = standardised
        return table * self._units[name]

    def _normal(
        self, name: str, estimate: np.ndarray, sd: np.ndarray, *, centred: bool = False
    ) -> NutsVariable:
        start = self._table(name, estimate)
        dims = TABLES.get(name, ("series", "other_term"))
        return NutsVariable(dims, start, ("Normal", start * centred, self._table(name, sd)))

    def recentred(self, priors: set[str]) -> set[str]:
        """Forecasts keep what the fit did for their sake, which the likelihood would undo."""
        training = self.training
        if priors.intersection(SERIES_TABLES):
            return set()
        if training.memory_fit or training.fit.volatility or training.estimate.lags.depth:
            return self.variables.keys() - priors
        # The fit's noise holds what its shrinkage left unexplained.
        is_shrunk = training.shrunk or training.picks is not None
        return {"coef", "other_coef", "noise_variance"} if is_shrunk else set()

    def _standardised(self, values: Values) -> tuple[Params, np.ndarray]:
        """The model of the residuals, and the change in the coefficients."""
        live = self.training.varies
        tables = {name: (values[name] / unit)[live] for name, unit in self._units.items()}
        params = self.training.estimate
        params = replace(
            params,
            loadings=tables["loadings"],
            spikes=tables["spikes"],
            noise=tables["noise_variance"],
            dynamics=constrain(values["persistence"])[0] if params.k_factors else params.dynamics,
        )
        return params, (np.hstack([tables["coef"], tables["other_coef"]]) - self._coefficients) * self._used

    def residuals(self, values: Values, rng: object = None) -> tuple[Params, np.ndarray]:
        """The factors' and the noise's parameters, and what the regression leaves to them."""
        params, change = self._standardised(values)
        return params, self.training.resid - (self._columns @ change[:, :, None])[:, :, 0].T

    def log_likelihood(self, values: Values) -> np.ndarray:
        params, resid = self.residuals(values)
        return row_likelihoods(self.training.collapse(params, resid), params.dynamics)

    def score(self, values: Values) -> tuple[float, list[np.ndarray]]:
        """The log-likelihood, and its gradient: the expected score of a regression on the factors."""
        training = self.training
        params, resid = self.residuals(values)
        columns = params.columns
        latent = smooth_residuals(params, resid, training.regression.weights)
        errors = resid - latent.mean @ columns.T
        precisions = training.weights / params.noise
        pulls = (precisions * errors).T
        on_coefficients = (pulls[:, None] @ self._columns)[:, 0]
        doubt = np.vecdot(np.tensordot(precisions.T, latent.cov, 1), columns[:, None])
        on_columns = pulls @ latent.mean - doubt
        squares = np.vecdot(pulls, errors.T) + np.vecdot(doubt, columns)
        on_noise = (squares - training.regression.counts) / (2 * params.noise)

        on_tables = np.hsplit(on_coefficients, [training.k_exog]) + np.hsplit(on_columns, [params.k_factors])
        gradient = []
        for (name, unit), on_table in zip(self._units.items(), [*on_tables, on_noise]):
            gradient.append(np.zeros(values[name].shape))
            gradient[-1][training.varies] = on_table / unit[training.varies]
        if params.k_factors:
            pullback = constrain(values["persistence"])[1]
            gradient.insert(0, pullback(*dynamics_score(params.dynamics, latent))[0])
        return latent.llf, gradient

    def complete(self, values: Values, centred: Values, rng: np.random.Generator) -> CompleteDraw:
        training = self.training
        params, resid = self.residuals(values)
        collapsed = training.collapse(params, resid)
        whole = _moved(training, *self._standardised(values))

        # The approximation's variables, so that the same summaries serve both.
        root = params.dynamics.shock_root[: params.k_factors]
        moved = training.term_effects(whole)[1] - training.term_effects(training.whole)[1]
        tables = {
            "factors": draw_factors(collapsed, params.dynamics, rng),
            "shock_sd": root.diagonal(),
            "shock_mixing": (root / root.diagonal())[np.tril_indices(len(root), -1)],
            "common_effect": moved[: len(root)],
        }
        rows = row_likelihoods(collapsed, params.dynamics)
        return CompleteDraw(training.embedded(whole), self._tuned(centred, values), tables, rows)

    def _tuned(self, centred: Values, values: Values) -> Params:
        """Its lags do not explode, and unless the user's priors decide, it has the Lasso's picks alone."""
        training = self.training
        params, change = self._standardised(centred)
        if training.picks is not None and not np.array_equal(centred["coef"], values["coef"]):
            change[:, : training.k_exog] *= training.picks
        if k_lags := len(params.lags.orders):
            own = training.regression.regressors.own
            in_beta = np.zeros(training.beta.shape)
            in_beta[:, own] = change[:, -k_lags:]
            change[:, -k_lags:] = training.stable(in_beta)[:, own] - params.lags.own
        return training.embedded(_moved(training, params, change))


def _coefficients_of(params: Params, k_exog: int) -> np.ndarray:
    """In the order of `Training.columns`."""
    slopes = params.coef if params.memory is None else np.c_[params.coef[:, :k_exog], params.memory.drift]
    return np.column_stack([slopes, params.intercept, params.lags.own])


def _moved(training: Training, params: Params, change: np.ndarray) -> Params:
    """The whole model, with the factors and noise of `params`, after a change in `_coefficients_of` it."""
    whole = training.whole
    m = training.k_exog
    coefficients = _coefficients_of(whole, m) + change
    constant = change.shape[1] - len(whole.lags.orders) - 1
    coef = coefficients[:, :constant]
    memory = whole.memory
    if memory is not None:
        memory = replace(memory, drift=coefficients[:, m].copy())
        coef = np.hstack([coef[:, :m], whole.coef[:, m:]])
    lags = replace(whole.lags, own=coefficients[:, constant + 1 :].copy())
    return replace(
        params, intercept=coefficients[:, constant].copy(), coef=coef.copy(), lags=lags, memory=memory
    )
