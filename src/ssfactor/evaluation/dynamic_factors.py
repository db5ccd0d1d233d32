"""statsmodels' DynamicFactor and DynamicFactorMQ as peers, with guards on their memory and work."""

from itertools import compress
from typing import Any

import numpy as np

from ssfactor._utils.checks import check_memory
from ssfactor.evaluation.peers import MeanAndSd, Peer
from ssfactor.terms.factors.blocks import Blocks

# Work is counted and not timed, so that the same call runs the same peers on any machine.
_OPERATIONS_A_MINUTE = 1e12


class TooSlowError(ValueError):
    """A peer was not started, because it would take too long."""


def check_work(what: str, operations: float, minutes: float | None, remedy: str) -> None:
    needed = operations / _OPERATIONS_A_MINUTE
    if minutes is not None and needed > minutes:
        raise TooSlowError(
            f"{what} would take roughly {needed:,.1f} minutes a fit, over the "
            f"{minutes:.2g} that max_minutes leaves for each. {remedy} Or raise max_minutes."
        )


def forecast_origins(model: Any, first: int, steps: np.ndarray) -> MeanAndSd:
    """An MLEModel's means and variances from each origin, from that of `first` rows on, by one pass."""
    from statsmodels.tsa.statespace import kalman_filter as kalman

    T = model.nobs
    p = model.k_endog
    k = model.k_states
    check_memory(T * (9 * k**2 + 20 * p), f"Filtering {T:,} rows", "Use refit and window.")
    unused = kalman.MEMORY_NO_FORECAST_COV | kalman.MEMORY_NO_GAIN | kalman.MEMORY_NO_SMOOTHING
    filtered = model.ssm.filter(conserve_memory=unused)
    states = filtered.filtered_state[:, first - 1 :].T
    covs = filtered.filtered_state_cov[:, :, first - 1 :].transpose(2, 0, 1)

    shocks = model["selection"] @ model["state_cov"] @ model["selection"].T
    reach = model["design"]
    noise = np.diag(model["obs_cov"])
    means = []
    variances = []
    for h in range(1, steps[-1] + 1):
        noise = noise + np.sum(reach @ shocks * reach, axis=1)
        reach = reach @ model["transition"]
        if h in steps:
            means.append(states @ reach.T)
            variances.append([noise + np.sum(reach @ cov * reach, axis=1) for cov in covs])
    return np.stack(means, axis=1), np.stack(variances, axis=1)


class StateSpacePeer(Peer):
    """Subclasses fit `model` and `params`. One pass of statsmodels' filter then serves all origins."""

    model: Any
    params: np.ndarray
    # The constructor's names for the number of factors and for their order.
    size_options: tuple[str, str]

    @staticmethod
    def model_class() -> Any:
        raise NotImplementedError

    def _check_size(self, states: int, operations: float, minutes: float | None, remedy: str) -> None:
        (T, p) = self.resid.shape
        name = self.model_class().__name__
        check_memory(self._floats(T, p, states), f"{name} on {p:,} series", remedy)
        check_work(f"{name} on {p:,} series", operations, minutes, remedy)

    def _floats(self, T: int, p: int, states: int) -> float:
        return T * (9 * states**2 + 20 * p) + 20 * p**2

    def _keep(self, model: Any, params: np.ndarray, k_factors: int) -> None:
        # A clone leaves behind the filter's arrays, which the fitted model holds on to.
        self.model = self._clone(model, self.resid)
        self.params = params
        self.model.update(params)
        self.loadings = np.zeros((len(self.scaling.scale), k_factors))
        self.loadings[self.scaling.varies] = self._factor_columns(self.model["design"].real)
        self.loadings *= self.scaling.slope[:, None]

    def _factor_columns(self, design: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _clone(self, model: Any, resid: np.ndarray) -> Any:
        return model.clone(resid)

    def _residual(self, resid: np.ndarray, origins: range, steps: np.ndarray) -> MeanAndSd:
        model = self._clone(self.model, resid)
        model.update(self.params)
        return forecast_origins(model, origins[0], steps)


class DynamicFactorPeer(StateSpacePeer):
    """It estimates the regression along with the factors, unless there are regressors for the Lasso."""

    size_options = ("k_factors", "factor_order")

    @staticmethod
    def model_class() -> Any:
        from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

        return DynamicFactor

    def __init__(
        self, y: np.ndarray, z: np.ndarray, minutes: float | None, maxiter: int = 50, **options: Any
    ) -> None:
        super().__init__(y, z)
        (T, p) = self.resid.shape
        r = options["k_factors"]
        joint = self.z.shape[1] > 0 and not self.sparse
        states = r * max(options["factor_order"], 1) + p * options.get("error_order", 0)
        diagonal = options.get("error_cov_type") != "unstructured"
        count = p * (r + 1 + joint * self.z.shape[1] + (not diagonal) * p / 2) + r * states
        # Its gradient is numerical: a pass of the filter for each parameter.
        one_pass = T * (p * (4000 + 10 * states**2 + 5 * p) + 4 * states**3 + (not diagonal) * p**3) + 1e7
        self._check_size(states, 1.2 * maxiter * count * one_pass, minutes, "Use fewer series or factors.")

        build = self.model_class()
        # Its own starting values need complete rows, and are for factors of unit length, not unit variance.
        guide = build(np.nan_to_num(self.resid), **options)
        start = guide.start_params
        start[: p * r] /= np.sqrt(T)
        if joint:
            model = build(self.resid + self.z @ self.coef.T, exog=self.z, **options)
            start = np.insert(start, p * r, self.coef.ravel())
        else:
            model = build(self.resid, **options)
        model.ssm.filter_univariate = diagonal  # the same likelihood, without inverting p x p matrices
        params = model.fit(start, maxiter=maxiter, maxfun=10**9, disp=False, return_params=True)
        if joint:
            where = slice(p * r, p * r + self.coef.size)
            self.coef = params[where].reshape(self.coef.shape)
            params = np.delete(params, where)
        self._keep(guide, params, r)

    def _factor_columns(self, design: np.ndarray) -> np.ndarray:
        return design[:, : self.model.k_factors]


class DynamicFactorMQPeer(StateSpacePeer):
    """It takes no regressors, so it is fitted to what the regression leaves."""

    # Multiplicities share one VAR, as our factors do; `factors` would give each an AR of its own.
    size_options = ("factor_multiplicities", "factor_orders")

    @staticmethod
    def model_class() -> Any:
        from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

        return DynamicFactorMQ

    def __init__(
        self,
        y: np.ndarray,
        z: np.ndarray,
        minutes: float | None,
        maxiter: int = 200,
        quarterly: np.ndarray | None = None,
        blocks: Blocks | None = None,
        **options: Any,
    ) -> None:
        super().__init__(y, z)
        slow = (
            np.zeros(self.resid.shape[1], dtype=bool) if quarterly is None else quarterly[self.scaling.varies]
        )
        # it wants those last
        self.order = np.argsort(slow, kind="stable")
        self.k_monthly = int((~slow).sum())
        if blocks is not None:
            members = blocks.members[self.scaling.varies][self.order]
            options["factors"] = {
                f"y{i + 1}": list(compress(blocks.names, row)) for i, row in enumerate(members)
            }
            options["factor_multiplicities"] = dict(zip(blocks.names, blocks.counts))
        (T, p) = self.resid.shape
        ar1 = options.get("idiosyncratic_ar1", True)
        remedy = "Give it the option idiosyncratic_ar1=False." if ar1 else "Use fewer series."
        self._check_size(p * ar1, 0, None, remedy)  # even building it takes memory
        model = self.model_class()(self.resid[:, self.order], self.k_monthly, standardize=False, **options)
        k = model.k_states
        self._check_size(k, maxiter * T * (12 * k**3 + 1000 * p * k + 300 * p**2), minutes, remedy)
        self._keep(model, model.fit(maxiter=maxiter, disp=False, return_params=True), model.k_factors)

    def _floats(self, T: int, p: int, states: int) -> float:
        """The peak of EM, which keeps the filter's and the smoother's matrices for every row."""
        return T * ((11 if np.isnan(self.resid).any() else 7) * p**2 + 20 * states**2 + 6 * p * states)

    def _factor_columns(self, design: np.ndarray) -> np.ndarray:
        names = self.model.state_names
        return design[np.argsort(self.order)][:, [names.index(factor) for factor in self.model.factor_names]]

    def _clone(self, model: Any, resid: np.ndarray) -> Any:
        return model.clone(resid[:, self.order], k_endog_monthly=self.k_monthly)

    def _residual(self, resid: np.ndarray, origins: range, steps: np.ndarray) -> MeanAndSd:
        (mean, variance) = super()._residual(resid, origins, steps)
        back = np.argsort(self.order)
        return mean[..., back], variance[..., back]
