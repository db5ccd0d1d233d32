"""The fitted model as a dense statsmodels filter, in the user's units.

It is built from public attributes, and from the bare parameters of any own memory.
"""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_discrete_lyapunov
from statsmodels.tsa.statespace.mlemodel import MLEModel

from ssfactor.api.results import sample_of

PAPER = {"own_lags": 0, "seasonal": None, "volatility": None, "trend": None, "effects": "linear"}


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


def make_levels(T=90, p=7, m=2, seed=0, gaps=0.0, period=None):
    """`make_panel` on top of drifting random walks, and of a season that changes from cycle to cycle."""
    y, z = make_panel(T, p, m, seed, gaps)
    rng = np.random.default_rng([seed, 1])
    extra = rng.normal(rng.normal(0, 0.05, p), 0.3, (T, p)).cumsum(axis=0)
    if period:
        extra += rng.normal(0, 1, (T // period + 1, period, p)).cumsum(axis=0).reshape(-1, p)[:T]
    return y + extra * y.std().to_numpy(), z


def make_mixed(T=120, seed=0):
    """Eight monthly series on two factors, two quarterly growth rates, and a regressor."""
    rng, x = np.random.default_rng(seed), np.zeros((T + 4, 3))
    for t in range(1, T + 4):
        x[t] = [0.8, 0.4, 0.5] * x[t - 1] + rng.normal(size=3)
    loadings = np.column_stack([rng.uniform(0.5, 1, 8), np.arange(8) < 4, rng.normal(0, 0.3, 8)])
    y = x @ loadings.T + rng.normal(size=(T + 4, 8)) + 0.3
    hidden = np.column_stack([y[:, 0] + x[:, 0] + 0.5 * x[:, 2], y[:, 5] - y[:, 6]]) + rng.normal(
        0, 0.7, (T + 4, 2)
    )
    growth = np.array([np.convolve(path, [1, 2, 3, 2, 1], "valid") / 3 for path in hidden.T]).T
    months = pd.period_range("2000-01", periods=T, freq="M", name="date")
    quarterly = pd.DataFrame(growth[2::3], months[2::3].asfreq("Q"), ["gdp", "jobs"])
    return pd.DataFrame(y[4:], months).add_prefix("m"), quarterly, pd.DataFrame({"z": x[4:, 2]}, months)


def memory_of(res):
    return sample_of(res).fit.params.memory


def _ratio(numerator, denominator):
    """(A, B, C) of ``out = C s + in; s' = A s + B in``, for two lag polynomials that start with 1."""
    n = len(denominator) - 1
    A = np.eye(n, k=1)
    A[:, :1] = -denominator[1:, None]
    return A, (numerator - denominator)[1:], np.eye(1, n)[0]


def _chain(memory, own, i):
    """From the innovations of series i to its values less their offset, after a state that is constant."""
    stages = [
        _ratio(np.eye(1, len(own) + 1)[0], np.r_[1, -own]),
        (np.diag(memory.rates), memory.gains[i], np.ones(len(memory.rates))),
    ]
    for pattern in memory.patterns[::-1]:
        if m := pattern.period:
            # The average that is due is g L^m / (1 - decay L^m) of the series, and the next m are its leads.
            g, last = pattern.share[i] * (1 - pattern.decay[i]), np.eye(m + 1)[m]
            fading = np.eye(m + 1)[0] - pattern.decay[i] * last
            stages.append(_ratio(fading, fading - g * last + g / m * (np.arange(m + 1) > 0)))
    A, B, C = np.empty((0, 0)), np.empty(0), np.empty(0)
    for a, b, c in stages:
        A = np.block([[A, np.zeros((len(A), len(a)))], [np.outer(b, C), a]])
        B, C = np.r_[B, b], np.r_[C, c]
    return block_diag(1, A), np.r_[0, B][:, None], np.r_[1, C][None]


class Dense:
    """States: the factors' lags, `keep` rows of y, and any memory. Rows of NaN after the data give forecasts.

    `train` is the training data, whose mean and variance describe a gap in the rows that serve as lags.
    `y` starts `start` rows after it, and unless that is zero the levels that move are unknown.
    """

    def __init__(self, res, y, z=None, *, train=None, keep=1, period=None, start=0):
        y, p, r = np.asarray(y, dtype=float), y.shape[1], res.k_factors
        train, memory = y if train is None else np.asarray(train), memory_of(res)
        own, cross = np.asarray(res.own_lag_coef), np.asarray(res.cross_lag_coef)
        coef, m = np.asarray(res.coef), 0 if z is None else z.shape[1]
        exog_lags = coef.shape[1] // m - 1 if m else 0
        self.burn = burn = exog_lags if memory else max(own.shape[1], cross.shape[1] // p, exog_lags)
        self.p, self.r, depth = p, r, keep if memory else max(burn, keep)
        offset, rows = np.tile(np.asarray(res.intercept), (len(y), 1)), start + np.arange(len(y))
        for lag in range(exog_lags + 1 if m else 0):
            offset[lag:] += np.asarray(z)[: len(y) - lag] @ coef[:, lag * m : (lag + 1) * m].T
        for name, column in res.seasonal_coef.items() if period else ():
            cycle, term = name.split(".")
            length = float(cycle[6:]) if cycle.startswith("period") else period
            offset += np.outer(getattr(np, term[:3])(2 * np.pi * int(term[3:]) * rows / length), column)

        # The series' past is a linear system too. Its first p states are y, and the innovations enter it.
        past, entry = np.eye(p * depth, k=-p), np.eye(p * depth, p)
        if memory:
            chains = [_chain(memory, own[i], i) for i in range(p)]
            moves, enters, reads = (block_diag(*parts) for parts in zip(*chains))
            past, entry = block_diag(past, moves), np.vstack([entry, enters])
            past[:p, p * depth :] = reads
            # Only a season that counts rows ties the count to training's: otherwise the level takes it up.
            clock = rows if any(name.startswith("period") for name in res.seasonal_coef) else rows - start
            offset += np.outer(clock, memory.drift * sample_of(res).fit.scaling.scale)
        else:
            past[:p, : cross.shape[1]] = cross
            for lag in range(own.shape[1]):
                past[:p, lag * p : (lag + 1) * p] += np.diag(own[:, lag])

        A, W, Q = np.asarray(res.loadings), np.asarray(res.spikes), np.asarray(res.factor_shock_cov)
        self.n = n = r * res.factor_order
        phi = np.eye(n, k=-r)
        phi[:r] = res.factor_coef
        transition = block_diag(phi, past) if r else past
        transition[n:, :n] = entry @ A @ phi[:r]
        selection = np.zeros((len(transition), r + p))
        selection[:r, :r], selection[n:] = np.eye(r), entry @ np.hstack([A, np.eye(p)])
        shocks = np.zeros((r + p, r + p))
        shocks[:r, :r], shocks[r:, r:] = Q, W @ W.T + np.diag(res.noise_variance)
        noise = selection @ shocks @ selection.T
        intercept = np.zeros((len(transition), len(y) - burn + 1))
        intercept[n : n + p, :-1] = offset[burn:].T

        mean, cov = np.zeros(len(transition)), np.zeros(transition.shape)
        if r:
            cov[:n, :n] = solve_discrete_lyapunov(phi, np.eye(n, r) @ Q @ np.eye(r, n))
        if memory:
            cells = n + p * depth + np.arange(p) * len(chains[0][0])
            cov[cells, cells] = 100 * np.nanvar(train, axis=0) * memory.gains.any(axis=1) * (start != 0)
            for _ in range(burn):  # rows whose regressors lack their lags count as missing
                cov = transition @ cov @ transition.T + noise
        else:
            first = y[:burn][::-1]
            mean[n : n + first.size] = np.where(np.isnan(first), np.nanmean(train, axis=0), first).ravel()
            cells = np.arange(n, n + first.size)
            cov[cells, cells] = (np.isnan(first) * np.nanvar(train, axis=0)).ravel()

        model = MLEModel(y[burn:], k_states=len(transition), k_posdef=r + p, tolerance=0)
        model["design"] = np.eye(p, len(transition), k=n)
        model["transition"], model["selection"], model["state_cov"] = transition, selection, shocks
        model["state_intercept"] = intercept[:, 1:]
        model.ssm.initialize_known(
            transition @ mean + intercept[:, 0], transition @ cov @ transition.T + noise
        )
        self.model, self.run = model, model.ssm.smooth()

    def values(self):
        """The mean and standard deviation of y, from row `burn` on, given all the data."""
        cells = slice(self.n, self.n + self.p)
        variance = np.einsum("iit->ti", self.run.smoothed_state_cov)[:, cells] * np.isnan(self.model.endog)
        return self.run.smoothed_state[cells].T, np.sqrt(np.maximum(variance, 0))

    def last_cov(self, steps):
        """The joint covariance of the last rows, oldest first. Needs `keep` of at least `steps`."""
        order = self.n + np.arange(steps * self.p).reshape(steps, -1)[::-1].ravel()
        return self.run.smoothed_state_cov[order[:, None], order, -1]


def padded(y, steps):
    return np.vstack([np.asarray(y), np.full((steps, y.shape[1]), np.nan)])


def by_recursion(kind, known, paths):
    """Levels from simulated paths (steps x n), by each transform's definition."""
    rows = [np.full(paths.shape[1], value) for value in known[-2:]]
    for x in paths:
        a, b = rows[-2:]
        steps = {
            "none": x,
            "diff": b + x,
            "diff2": 2 * b - a + x,
            "log": np.exp(np.minimum(x, 50)),
            "logdiff": b * np.exp(np.minimum(x, 5)),
            "logdiff2": b * b / a * np.exp(np.minimum(x, 5)),
            "pctdiff": b * (b / a + x),
        }
        rows.append(steps[kind])
    return np.array(rows[2:])


def close(actual, desired, tolerance=1e-8):
    np.testing.assert_allclose(np.asarray(actual), np.asarray(desired), rtol=tolerance, atol=tolerance)
