"""Which series wander, and which keep returning to their mean.

A series' slowest cosine transforms are nearly independent, with its spectrum as their variances (Müller and
Watson, 2008, Testing models of low-frequency variability). So a Bayes factor between spectra that level off
and spectra that keep rising costs one matrix product.
"""

import numpy as np
from scipy import fft, special

from ssfactor._utils.arrays import by_blocks, zero_filled
from ssfactor.paper.linalg import noise_edge, principal_scores
from ssfactor.terms.averaging import autocorrelation
from ssfactor.terms.settings import MOST_FACTORS
from ssfactor.terms.significance import MEAN_T_LIMIT, overlap

WANDER_COSINES = 120  # enough to tell a level that moves from slow noise; faster ones say nothing of it
SETTLING_RATES = (0.0, 0.5, 0.8, 0.9)  # autocorrelations that lags and factors describe well
ONE_SERIES_WANDERS = 6.0  # the log Bayes factor, beyond the log of the number of series, that settles it
LEVELS_SHARE = 0.75  # of the series that are never negative, for a panel to count as one of levels
# The typical autocorrelation, and log Bayes factor, of a panel that lags describe best.
PERSISTENT = 0.5
RETURNING = -1.0
SLOW_PERIOD = 16  # rows: longer waves are the slow ones
SLOW_EXCESS = 0.1  # the share by which a panel's own slow waves must exceed white noise's to matter
PANEL_WANDERS = 0.5  # the share of wandering series from which all get a moving level


def wander_evidence(resid: np.ndarray) -> np.ndarray:
    """For each series, the log Bayes factor for a level that moves."""
    return by_blocks(_evidence, resid)


def _cosine_squares(x: np.ndarray) -> np.ndarray:
    """From the slowest to the fastest."""
    return fft.dct(x, axis=0, norm="ortho")[1:] ** 2 + 1e-300


def _evidence(resid: np.ndarray) -> np.ndarray:
    squares = _cosine_squares(np.nan_to_num(resid))[:WANDER_COSINES]
    q = len(squares)
    gap = 2 - 2 * np.cos(np.pi * np.arange(1, q + 1) / len(resid))
    slow = [(1 - rate) ** 2 / ((1 - rate) ** 2 + rate * gap) for rate in SETTLING_RATES]
    settling = 1 + np.kron(slow, np.geomspace(1, 1e3, 5)[:, None])
    walks = np.geomspace(3, 3 * q**2, 6)[:, None] * gap[0] / gap
    wandering = (settling[::2, None] + settling[::2, None, :1] * walks).reshape(-1, q)
    wandering = np.vstack([wandering, 1 / gap, 1 / gap**2])

    def marginal(spectra: np.ndarray) -> np.ndarray:
        fits = -(np.log(spectra).sum(axis=1)[:, None] + q * np.log((1 / spectra) @ squares)) / 2
        return special.logsumexp(fits, axis=0) - np.log(len(spectra))

    return marginal(wandering) - marginal(settling)


def wandering_series(resid: np.ndarray, exog: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Those that clearly wander, or all if most do. `positive` marks series that were never negative."""
    evidence = wander_evidence(resid)
    typical = np.median(evidence)
    p = len(evidence)
    shares = np.linspace(0.005, 0.995, 100)
    odds = np.exp(np.minimum(evidence, 100))
    fits = np.array([np.log(share * odds + 1 - share).sum() for share in shares])
    most = special.softmax(fits / overlap(resid)) @ shares > PANEL_WANDERS
    # A short sample cannot tell slow noise from a level that moves. Levels and counts seldom have a fixed
    # mean, so they get the benefit of that doubt, unless factors account for all that is slow in them.
    # Persistent series that evidently return to their mean are what lags describe best.
    returning = typical < RETURNING and np.median(autocorrelation(zero_filled(resid))) > PERSISTENT
    levels = positive.mean() >= LEVELS_SHARE and not returning
    clearly_all = typical > ONE_SERIES_WANDERS / 2 or (most and levels)
    if clearly_all or ((most or levels) and _slow_by_themselves(resid, exog)):
        return np.ones(p, dtype=bool)
    return evidence > ONE_SERIES_WANDERS + np.log(p)


def _slow_by_themselves(resid: np.ndarray, exog: np.ndarray) -> bool:
    """Whether what the leading components leave has more in its slowest cosines than white noise has."""
    T, p = resid.shape
    x = np.nan_to_num(resid)
    q = max(T // SLOW_PERIOD * 2, 1)
    k = min(MOST_FACTORS, p // 3, T // 10)
    if k:
        # With few slow cosines, those would be the leading components of any wanderers: look at the changes.
        guide = x - x.mean(axis=0) if q >= 4 * k else np.diff(x, axis=0)
        sd = guide.std(axis=0) + 1e-12
        guide /= sd
        scores = principal_scores(guide, k)
        scores = scores[:, scores.var(axis=0) > noise_edge(np.full(p, T - 1))]
        # Persistent factors bend the regression, which leaves a little of the regressors in every residual.
        columns = np.c_[np.ones(T), x @ (guide.T @ scores / sd[:, None]), exog[:, : T // 4]]
        components = np.linalg.qr(columns).Q
        x -= components @ (components.T @ x)
        k = scores.shape[1]
        del guide

    def slow_share(part: np.ndarray) -> np.ndarray:
        squares = _cosine_squares(part)
        return squares[:q].mean(axis=0) / squares.mean(axis=0)

    excess = np.mean(by_blocks(slow_share, x)) - 1
    return bool(excess > max(SLOW_EXCESS, MEAN_T_LIMIT * np.sqrt(2 * overlap(x) / (q * (p - k)))))
