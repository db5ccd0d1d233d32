"""The factors' state-space model, as statsmodels knows it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.tools import (
    constrain_stationary_multivariate,
    unconstrain_stationary_multivariate,
)

from ssfactor._utils.checks import check_integer
from ssfactor.data.panel import factor_names, is_pandas
from ssfactor.statespace.factors.collapse import Collapsed
from ssfactor.statespace.factors.dynamics import Dynamics, least_squares_var


class FactorStateSpace(MLEModel):
    """Factors that follow a VAR and are observed with noise of known covariance.

    ``endog_t = design_t x_t + N(0, obs_cov)``, and ``x_t`` is a stationary VAR. This is the panel's model
    with the regression subtracted and the p series collapsed to r. Get one from `from_pipeline`, or as
    ``results.statespace.model``.

    Parameters
    ----------
    endog : array_like
        T x r noisy estimates of the factors.
    exog : array_like, optional
        T x r**2: each row's design matrix, flattened. It is the identity where the panel's row is
        complete, which is assumed of any row that comes without `exog`.
    factor_order : int
        The order of the VAR.
    obs_cov : array_like, optional
        The r x r covariance of the noise. By default there is none.
    start_params : array_like, optional
        Where `fit` starts. By default, at least squares on `endog`.
    k_factors : int, optional
        By default, the columns of `endog`. If it is fewer, `endog` holds the factors and then their lags, as
        with AR(1) errors or slower series, and `exog` and `obs_cov` have sizes to match.

    Notes
    -----
    The parameters are the VAR's coefficients, equation by equation, and then the lower triangle of the
    Cholesky factor of its shocks' covariance.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        factor_order: int = 1,
        obs_cov: Any = None,
        start_params: Any = None,
        k_factors: int | None = None,
        **kwargs: Any,
    ) -> None:
        rows = len(endog)
        k = 1 if np.ndim(endog) == 1 else np.shape(endog)[1]
        if k == 0:
            raise ValueError("endog has no columns: a model without factors has no state to filter.")
        r = k if k_factors is None else check_integer("k_factors", k_factors, 1)
        if k % r:
            raise ValueError(f"k_factors={r} does not divide endog's {k} columns: give each lag all factors.")
        self.k_factors = r
        self.factor_order = check_integer("factor_order", factor_order, 1)
        self.obs_cov = np.zeros((k, k)) if obs_cov is None else np.atleast_2d(np.array(obs_cov, dtype=float))
        self._given_start = None if start_params is None else np.array(start_params, dtype=float)
        if self.obs_cov.shape != (k, k):
            raise ValueError(f"obs_cov has shape {self.obs_cov.shape}, but {k} factors need {(k, k)}.")
        if exog is not None and np.size(exog) != rows * k * k:
            raise ValueError(
                f"exog has shape {np.shape(exog)}, but the design matrices need {(rows, k * k)}."
            )
        n = max(r * self.factor_order, k)
        kwargs.setdefault("initialization", "stationary")
        super().__init__(endog, exog=exog, k_states=n, k_posdef=r, **kwargs)

        design = np.eye(k, n)
        if exog is not None:
            design = (np.reshape(self.exog, (rows, k, k)) @ design).transpose(1, 2, 0)
        self["design"] = design
        self["obs_cov"] = self.obs_cov
        self["transition"] = np.eye(n, k=-r)
        self["selection"] = np.eye(n, r)

    @property
    def _structure(self) -> dict[str, Any]:
        return {"factor_order": self.factor_order, "obs_cov": self.obs_cov, "k_factors": self.k_factors}

    @classmethod
    def from_pipeline(cls, estimates: Any, factor_order: int = 1) -> "FactorStateSpace":
        """The model that observes the factors of `fit_pipeline`'s `estimates`."""
        if estimates.k_factors == 0:
            raise ValueError(
                "estimates has no factors, so there is no state. Pass k_factors to fit_pipeline."
            )
        loadings = np.asarray(estimates.loadings)
        u2 = np.asarray(estimates.u2)
        rest = np.asarray(estimates.resid) - np.asarray(estimates.factors) @ loadings.T
        # U2 removes the spikes, so xhat's error comes from the noise outside them.
        rest = np.ma.masked_invalid(rest)
        spikes = np.linalg.svd(rest.filled(0), full_matrices=False)[2][: estimates.k_spikes].T
        noise = (rest - rest.filled(0) @ spikes @ spikes.T).var(axis=0).filled(0)
        reader = np.linalg.solve(u2.T @ loadings, u2.T)
        return cls(estimates.factors, factor_order=factor_order, obs_cov=(reader * noise) @ reader.T)

    def clone(self, endog: Any, exog: Any = None, **kwargs: Any) -> "FactorStateSpace":
        if (exog is not None and len(exog) < len(endog)) or (exog is None and self.exog is not None):
            exog = self._with_complete_rows(exog, endog)
        return type(self)(endog, exog, **self._structure | kwargs)

    def _with_complete_rows(self, exog: Any, endog: Any) -> Any:
        """`append` passes the old rows and the new together: the old keep their designs."""
        rows = np.tile(np.eye(self.k_endog).ravel(), (len(endog), 1))
        old = np.asarray(endog, dtype=float).reshape(len(endog), -1)[: self.nobs]
        if exog is None and len(endog) > self.nobs and np.array_equal(old, self.endog, equal_nan=True):
            exog = self.exog
        if exog is not None:
            rows[: len(exog)] = exog
        return pd.DataFrame(rows, index=endog.index) if is_pandas(endog) else rows

    def impulse_responses(self, params: Any, *args: Any, **kwargs: Any) -> Any:
        """The factors' responses, which do not depend on the gaps in the sample."""
        if self.exog is None:
            return super().impulse_responses(params, *args, **kwargs)
        complete = type(self)(self.data.orig_endog, **self._structure)
        return complete.impulse_responses(params, *args, **kwargs)

    @property
    def start_params(self) -> np.ndarray:
        if self._given_start is not None:
            return self._given_start.copy()
        return pack(least_squares_var(np.nan_to_num(self.endog[:, : self.k_factors]), self.factor_order))

    @property
    def _factor_names(self) -> list[str]:
        names = self.endog_names if self.k_endog > 1 else [self.endog_names]
        return [str(name) for name in names[: self.k_factors]]

    @property
    def param_names(self) -> list[str]:
        names = self._factor_names
        lags = range(1, self.factor_order + 1)
        slopes = [f"L{lag}.{source}->{target}" for target in names for lag in lags for source in names]
        return slopes + [f"chol.{names[i]}.{names[j]}" for i, j in zip(*np.tril_indices(self.k_factors))]

    @property
    def state_names(self) -> list[str]:
        return _with_lags(self._factor_names, self.k_states)

    def transform_params(self, unconstrained: Any) -> np.ndarray:
        return _with_transition(constrain_stationary_multivariate, unconstrained, self.k_factors)

    def untransform_params(self, constrained: Any) -> np.ndarray:
        return _with_transition(unconstrain_stationary_multivariate, constrained, self.k_factors)

    def score(self, params: Any, *args: Any, **kwargs: Any) -> np.ndarray:
        """The gradient. For unconstrained parameters statsmodels' own does not transpose the Jacobian."""
        # `fit` passes its options as one dictionary.
        options = {**args[0], **kwargs} if args and isinstance(args[0], dict) else kwargs
        some_fixed = len(params) < len(self.param_names)
        if options.get("transformed", True) or some_fixed:
            return super().score(params, *args, **kwargs)
        jacobian = np.atleast_2d(self.transform_jacobian(params, approx_centered=True))
        return super().score(self.transform_params(params), options | {"transformed": True}) @ jacobian

    def update(self, params: Any, *args: Any, **kwargs: Any) -> np.ndarray:
        params = super().update(params, *args, **kwargs)
        transition, root = _split(params, self.k_factors)
        self["transition", : self.k_factors, : transition.shape[1]] = transition
        self["state_cov"] = root @ root.T
        return params


def _with_lags(names: Sequence[str], count: int) -> list[str]:
    return [f"L{lag}.{name}" if lag else name for lag in range(count // len(names)) for name in names]


def pack(dynamics: Dynamics) -> np.ndarray:
    lower = np.tril_indices(dynamics.k_factors)
    return np.r_[dynamics.transition.ravel(), dynamics.shock_root[lower]]


def unpack(params: np.ndarray, k_factors: int) -> Dynamics:
    transition, root = _split(params, k_factors)
    return Dynamics(transition, root @ root.T)


def _split(params: Any, r: int) -> tuple[np.ndarray, np.ndarray]:
    """The VAR's coefficients, and the Cholesky factor of its shocks."""
    params = np.array(params)
    n_slopes = len(params) - r * (r + 1) // 2
    root = np.zeros((r, r), dtype=params.dtype)
    root[np.tril_indices(r)] = params[n_slopes:]
    return params[:n_slopes].reshape(r, -1), root


def _with_transition(transform: Callable[..., Any], params: Any, r: int) -> np.ndarray:
    transition, root = _split(params, r)
    return np.r_[np.ravel(transform(transition, root @ root.T)[0]), root[np.tril_indices(r)]]


def from_collapsed(
    collapsed: Collapsed, complete: np.ndarray, dynamics: Dynamics, index: pd.Index | None = None
) -> FactorStateSpace:
    """The collapsed system, turned so that a complete row, whose design is `complete`, reads the factors."""
    r = dynamics.k_factors
    rows, k = collapsed.observation.shape
    values, vectors = np.linalg.eigh(complete)
    turn = (vectors / np.maximum(values, 1e-4 * max(values[-1], 1e-4))) @ vectors.T
    design = np.broadcast_to(turn @ collapsed.design, (rows, k, k))
    endog: Any = collapsed.observation @ turn.T
    empty = ~design.any(axis=(1, 2))
    endog[empty] = np.nan
    exog: Any = design.reshape(rows, -1)
    if np.allclose(design[~empty], np.eye(k), rtol=0, atol=1e-11):
        exog = None
    if index is not None:
        endog = pd.DataFrame(endog, index=index, columns=_with_lags(factor_names(r), k))
        exog = None if exog is None else pd.DataFrame(exog, index=index)
    return FactorStateSpace(endog, exog, dynamics.order, turn @ turn.T, pack(dynamics), r, tolerance=0)
