"""Simple forecasters to measure against, and the handling of units and regressors that all peers share.

A peer is fitted once, and then forecasts from many origins in one pass over the data.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssfactor.data.scaling import Scaling
from ssfactor.evaluation.scores import average
from ssfactor.paper.regression import lasso_support, needs_lasso, refit
from ssfactor.terms.regression.fit_var import MOST_EXOG_ORDER, fit_exog_model

MeanAndSd = tuple[np.ndarray, np.ndarray]  # each origins x horizons x series


def seasonal_pattern(values: np.ndarray, terms: list[np.ndarray], rows: int) -> np.ndarray:
    """What the seasonal `terms` add to each column's mean, as estimated from the first `rows`."""
    pattern = np.zeros(values.shape)
    scaling = Scaling.of(values[:rows])
    if terms and scaling.varies.any():
        x = scaling.standardise(values[:rows])[:, scaling.varies]
        waves = np.hstack(terms)
        coef = refit(x, waves[:rows], lasso_support(x, waves[:rows]))[1]
        pattern[:, scaling.varies] = waves @ coef.T * scaling.scale[scaling.varies]
    return pattern


class Peer:
    """A regression of the standardised series on the regressors. Subclasses model what it leaves."""

    uses_exog = True
    loadings: np.ndarray | None = None  # in the units of the data

    def __init__(self, y: np.ndarray, z: np.ndarray) -> None:
        self.scaling = Scaling.of(y)
        self.z_scaling = Scaling.of(z)
        if not self.scaling.varies.any():
            raise ValueError("endog has no series that varies in the rows fitted. Use a longer window.")
        y, z = self._standardised(y, z)
        self.sparse = needs_lasso(z.shape[1], len(z))
        self.intercept = np.zeros(y.shape[1])
        self.coef = np.zeros((y.shape[1], 0))
        if z.shape[1]:
            self.intercept, self.coef = refit(y, z, lasso_support(y, z) if self.sparse else None)
        self.z, self.resid = z, y - self.intercept - z @ self.coef.T

    def _standardised(self, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        used = self.z_scaling.varies & self.uses_exog
        return self.scaling.standardise(y)[:, self.scaling.varies], self.z_scaling.standardise(z)[:, used]

    def forecast(
        self, y: np.ndarray, z: np.ndarray, origins: range, horizons: Sequence[int], known_exog: bool
    ) -> MeanAndSd:
        """Means and standard deviations. `y` and `z` start with the rows fitted."""
        y, z = self._standardised(y, z)
        steps = np.array(horizons)
        live = self.scaling.varies
        mean, variance = self._residual(y - self.intercept - z[: len(y)] @ self.coef.T, origins, steps)
        if known_exog or not z.shape[1]:
            future = z[np.minimum(np.add.outer(origins, steps) - 1, len(z) - 1)]
        else:
            model = fit_exog_model(self.z, self.z[:, :0], np.ones(len(self.z), dtype=bool))
            no_seasons = np.empty((MOST_EXOG_ORDER + steps[-1], 0))
            future = np.array(
                [model.forecast(z[t - MOST_EXOG_ORDER : t], no_seasons)[steps - 1] for t in origins]
            )
            added = [((self.coef @ response) ** 2).sum(axis=1) for response in model.impulses(steps[-1])]
            variance = variance + np.cumsum(added, axis=0)[steps - 1]
        full = np.zeros((2, len(origins), len(steps), len(live)))
        full[0][..., live] = mean + self.intercept + future @ self.coef.T
        full[1][..., live] = np.sqrt(np.maximum(variance, 0))
        return self.scaling.restore(full[0]), full[1] * self.scaling.scale

    def _residual(self, resid: np.ndarray, origins: range, steps: np.ndarray) -> MeanAndSd:
        """The means and variances of the regression's residuals, here taken to be white noise."""
        freedom = (~np.isnan(self.resid)).sum(axis=0) - 1 - np.count_nonzero(self.coef, axis=1)
        return np.zeros(resid.shape[1]), np.nansum(self.resid**2, axis=0) / np.maximum(freedom, 1)


class OwnFrequencies:
    """A peer that has no factors, fitted to each frequency on the rows that it has."""

    loadings = None

    def __init__(
        self, kind: type[Peer], options: dict[str, Any], y: np.ndarray, z: np.ndarray, periods: np.ndarray
    ) -> None:
        phases = np.isnan(y).argmin(axis=0) % periods
        varies = Scaling.of(y).varies
        self.parts = []
        periods = np.where(varies, periods, periods[varies][0])
        phases = np.where(varies, phases, phases[varies][0])
        for period, phase in dict.fromkeys(zip(periods.tolist(), phases.tolist())):
            rows = slice(phase, None, period)
            series = (periods == period) & (phases == phase)
            own = {"period": max(options["period"] // period, 1)} if "period" in options else {}
            self.parts.append((rows, series, kind(y[rows, series], z[rows], **options | own)))

    def forecast(
        self, y: np.ndarray, z: np.ndarray, origins: range, horizons: Sequence[int], known_exog: bool
    ) -> MeanAndSd:
        out = np.full((2, len(origins), len(horizons), y.shape[1]), np.nan)
        for rows, series, peer in self.parts:
            # In the part's own rows: how many are known, and how far ahead each target lies.
            known = -((rows.start - np.array(origins)) // rows.step)
            ahead = (np.add.outer(origins, horizons) - 1 - rows.start) // rows.step + 1 - known[:, None]
            own = range(known[0], known[-1] + 1)
            steps = range(1, max(ahead.max(), 1) + 1)
            found = np.array(peer.forecast(y[rows, series], z[rows], own, steps, known_exog))
            out[..., series] = found[:, known[:, None] - known[0], np.maximum(ahead - 1, 0)]
        return out[0], out[1]


class Mean(Peer):
    uses_exog = False


class Naive(Peer):
    """A random walk: the last value seen a whole number of periods earlier."""

    uses_exog = False

    def __init__(self, y: np.ndarray, z: np.ndarray, period: int = 1) -> None:
        if period >= len(y):
            raise ValueError(f"period={period} is not less than the {len(y)} rows fitted: use a shorter one.")
        super().__init__(y, z)
        self.period = period
        rows = np.arange(period, len(y))
        value, age = self._latest(self.resid, rows, rows - period)
        change = average((self.resid[period:] - value) ** 2 / age, axis=0)
        self.change = np.nan_to_num(change, nan=2.0)

    def _latest(self, x: np.ndarray, targets: np.ndarray, newest: np.ndarray) -> MeanAndSd:
        """The last value up to the row `newest` in its season, and how many periods before the target."""
        seen = np.where(np.isnan(x), -1, np.arange(len(x))[:, None])
        for phase in range(self.period):
            seen[phase :: self.period] = np.maximum.accumulate(seen[phase :: self.period], axis=0)
        rows = seen[newest]
        value = np.where(rows < 0, np.nan, x[rows, np.arange(x.shape[1])])
        return value, (targets[..., None] - rows) / self.period

    def _residual(self, resid: np.ndarray, origins: range, steps: np.ndarray) -> MeanAndSd:
        targets = np.add.outer(origins, steps) - 1
        value, age = self._latest(resid, targets, targets + (-steps // self.period) * self.period)
        return np.nan_to_num(value), np.where(np.isnan(value), 1.0, age * self.change)


class Autoregressions(Peer):
    """An AR for each series by least squares, with its order chosen by BIC."""

    def __init__(self, y: np.ndarray, z: np.ndarray, max_lags: int = 12) -> None:
        super().__init__(y, z)
        fits = [_autoregression(series, max_lags) for series in self.resid.T]
        depth = max(1, *(len(coef) - 1 for coef, _ in fits))
        self.constant, self.noise = np.array([(coef[0], noise) for coef, noise in fits]).T
        self.companion = np.tile(np.eye(depth, k=-1), (len(fits), 1, 1))
        for matrix, (coef, _) in zip(self.companion, fits):
            matrix[0, : len(coef) - 1] = coef[1:]

    def _step(self, state: np.ndarray, cov: np.ndarray) -> MeanAndSd:
        state = np.einsum("pij,pj->pi", self.companion, state)
        cov = self.companion @ cov @ self.companion.mT
        state[:, 0] += self.constant
        cov[:, 0, 0] += self.noise
        return state, cov

    def _residual(self, resid: np.ndarray, origins: range, steps: np.ndarray) -> MeanAndSd:
        """A Kalman filter on each series' lags, which makes a missing one uncertain."""
        p, depth, _ = self.companion.shape
        state = np.zeros((p, depth))
        cov = np.tile(np.eye(depth), (p, 1, 1))
        paths = np.empty((2, steps[-1], p))
        out = np.empty((2, len(origins), len(steps), p))
        for known, row in enumerate(resid, start=1):
            state, cov = self._step(state, cov)
            gain = cov[:, 0] / cov[:, 0, :1] * ~np.isnan(row)[:, None]
            state = state + gain * np.nan_to_num(row - state[:, 0])[:, None]
            cov = cov - gain[:, :, None] * cov[:, None, 0]
            if known in origins:
                ahead = state, cov
                for h in range(steps[-1]):
                    ahead = self._step(*ahead)
                    paths[:, h] = ahead[0][:, 0], ahead[1][:, 0, 0]
                out[:, known - origins[0]] = paths[:, steps - 1]
        return out[0], out[1]


def _autoregression(x: np.ndarray, max_lags: int) -> tuple[np.ndarray, float]:
    """The constant followed by the lags' coefficients, and the variance of the shocks."""
    most = min(max_lags, len(x))
    padded = np.r_[np.full(most, np.nan), x]
    lags = np.lib.stride_tricks.sliding_window_view(padded, most + 1)[:, ::-1]
    complete = np.logical_and.accumulate(~np.isnan(lags), axis=1)
    counts = complete.sum(axis=0)
    # Orders are compared on the same rows, so one that gaps would leave with few rows is not tried.
    most = int((counts >= np.maximum(4 * np.arange(1, most + 2), counts[0] / 3))[1:].sum())

    def fit(order: int, rows: np.ndarray) -> tuple[np.ndarray, float]:
        design = np.column_stack([np.ones(rows.sum()), lags[rows, 1 : order + 1]])
        coef = np.linalg.lstsq(design, x[rows])[0]
        return coef, max(float(np.mean((x[rows] - design @ coef) ** 2)), 1e-12)

    n = counts[most]
    order = min(range(most + 1), key=lambda k: n * np.log(fit(k, complete[:, most])[1]) + k * np.log(n))
    return fit(order, complete[:, order])
