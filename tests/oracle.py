"""The fitted model as a dense statsmodels filter, built from public attributes in the user's units."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_discrete_lyapunov
from statsmodels.tsa.statespace.mlemodel import MLEModel


def make_panel(T=90, p=7, m=2, seed=0, gaps=0.0, own=0.4):
    """Two factors, a spike, own lags and regressors, in mixed units, monthly."""
    rng = np.random.default_rng(seed)
    x, z, y = np.zeros((T + 30, 2)), np.zeros((T + 30, m)), np.zeros((T + 30, p))
    A, W, B = rng.normal(size=(p, 2)), rng.normal(size=p), rng.normal(size=(p, m))
    for t in range(1, T + 30):
        x[t] = [0.8, -0.5] * x[t - 1] + rng.normal(size=2)
        z[t] = 0.6 * z[t - 1] + rng.normal(size=m)
        y[t] = own * y[t - 1] + B @ z[t] + A @ x[t] + W * rng.normal() + rng.normal(size=p)
    y = (y[30:] + rng.normal(size=p)) * rng.uniform(0.5, 3, p)
    y[rng.random(y.shape) < gaps] = np.nan
    index = pd.period_range("2000-01", periods=T, freq="M", name="date")
    exog = pd.DataFrame(2 * z[30:] + 1, index, [f"z{j}" for j in range(m)]) if m else None
    return pd.DataFrame(y, index, [f"s{i}" for i in range(p)]), exog


class Dense:
    """States: the factors' lags, then `keep` rows of y. Rows of NaN after the data give forecasts.

    `train` is the training data, whose mean and variance describe a gap in the rows that serve as lags.
    """

    def __init__(self, res, y, z=None, *, train=None, keep=1, period=None):
        y, p, r = np.asarray(y, dtype=float), y.shape[1], res.k_factors
        train = y if train is None else np.asarray(train)
        own, cross = np.asarray(res.own_lag_coef), np.asarray(res.cross_lag_coef)
        coef, m = np.asarray(res.coef), 0 if z is None else z.shape[1]
        exog_lags = coef.shape[1] // m - 1 if m else 0
        self.burn = burn = max(own.shape[1], cross.shape[1] // p, exog_lags)
        self.p, self.r, depth = p, r, max(burn, keep)
        lags = np.zeros((p, p * depth))
        lags[:, : cross.shape[1]] = cross
        for lag in range(own.shape[1]):
            lags[:, lag * p : (lag + 1) * p] += np.diag(own[:, lag])
        offset = np.tile(np.asarray(res.intercept), (len(y), 1))
        for lag in range(exog_lags + 1 if m else 0):
            offset[lag:] += np.asarray(z)[: len(y) - lag] @ coef[:, lag * m : (lag + 1) * m].T
        if period:
            for name, column in res.seasonal_coef.items():
                wave, k = name.split(".")[1][:3], int(name.split(".")[1][3:])
                offset += np.outer(getattr(np, wave)(2 * np.pi * k * np.arange(len(y)) / period), column)

        A, W, Q = np.asarray(res.loadings), np.asarray(res.spikes), np.asarray(res.factor_shock_cov)
        self.n = n = r * res.factor_order
        phi = np.eye(n, k=-r)
        phi[:r] = res.factor_coef
        transition = block_diag(phi, np.eye(p * depth, k=-p)) if r else np.eye(p * depth, k=-p)
        transition[n : n + p] = np.hstack([A @ phi[:r], lags])
        selection = np.zeros((len(transition), r + p))
        selection[:r, :r], selection[n : n + p] = np.eye(r), np.hstack([A, np.eye(p)])
        shocks = np.zeros((r + p, r + p))
        shocks[:r, :r], shocks[r:, r:] = Q, W @ W.T + np.diag(res.noise_variance)
        intercept = np.zeros((len(transition), len(y) - burn + 1))
        intercept[n : n + p, :-1] = offset[burn:].T

        mean, cov = np.zeros(len(transition)), np.zeros(transition.shape)
        if r:
            cov[:n, :n] = solve_discrete_lyapunov(phi, np.eye(n, r) @ Q @ np.eye(r, n))
        first = y[:burn][::-1]
        mean[n : n + first.size] = np.where(np.isnan(first), np.nanmean(train, axis=0), first).ravel()
        cells = np.arange(n, n + first.size)
        cov[cells, cells] = (np.isnan(first) * np.nanvar(train, axis=0)).ravel()

        model = MLEModel(y[burn:], k_states=len(transition), k_posdef=r + p, tolerance=0)
        model["design"] = np.eye(p, len(transition), k=n)
        model["transition"], model["selection"], model["state_cov"] = transition, selection, shocks
        model["state_intercept"] = intercept[:, 1:]
        noise = selection @ shocks @ selection.T
        model.ssm.initialize_known(
            transition @ mean + intercept[:, 0], transition @ cov @ transition.T + noise
        )
        self.model, self.run = model, model.ssm.smooth()

    def values(self):
        """The mean and standard deviation of y, from row `burn` on, given all the data."""
        cells = slice(self.n, self.n + self.p)
        variance = np.einsum("iit->ti", self.run.smoothed_state_cov)[:, cells]
        return self.run.smoothed_state[cells].T, np.sqrt(np.maximum(variance, 0))

    def last_cov(self, steps):
        """The joint covariance of the last rows, oldest first. Needs `keep` of at least `steps`."""
        order = self.n + np.arange(steps * self.p).reshape(steps, -1)[::-1].ravel()
        return self.run.smoothed_state_cov[order[:, None], order, -1]


def padded(y, steps):
    return np.vstack([np.asarray(y), np.full((steps, y.shape[1]), np.nan)])


def close(actual, desired, tolerance=1e-8):
    np.testing.assert_allclose(np.asarray(actual), np.asarray(desired), rtol=tolerance, atol=tolerance)
