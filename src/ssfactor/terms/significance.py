"""Tests of whether some columns of a regression matter, to one series or to the panel as a whole."""

import numpy as np
from scipy import special

from ssfactor._utils.arrays import zero_filled
from ssfactor.terms.averaging import PRIOR_SERIES, autocorrelation, spread_sample
from ssfactor.terms.regression.columns import Moments

TEST_LEVEL = 1e-3  # low, as several tests are made and a plain panel should get the plain model
MEAN_T_LIMIT = 3.5  # standard errors of a lag's mean t statistic: about TEST_LEVEL, for one of many lags


def overlap(resid: np.ndarray) -> float:
    """By how much more a sum of squares over the series varies than if they were independent.

    It follows from their mean squared correlation, once each is whitened by an AR(1).
    """
    x = zero_filled(resid)
    T, p = x.shape
    rho = autocorrelation(x)
    sample = spread_sample(rho, PRIOR_SERIES // 4)
    white = x[1:, sample] - rho[sample] * x[:-1, sample]
    white /= np.linalg.norm(white, axis=0) + 1e-30
    pairs = max(special.comb(len(sample), 2), 1)
    squared_correlation = (np.triu(white.T @ white, 1) ** 2).sum() / pairs
    return 1 + (p - 1) * max(squared_correlation - 1 / T, 0)  # chance gives 1 / T


def t_statistics(moments: Moments, tested: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p x columns: each tested column's t statistic, after the untested ones and those before it."""
    part = moments.after_others(tested)
    size = np.einsum("pkk->pk", moments.gram)[:, tested]
    factor = np.linalg.cholesky(part.gram + (1e-7 * size + 1e-9)[:, None] * np.eye(len(tested)))
    scores = Moments(factor, part.cross, part.squares).solve()
    freedom = np.maximum(counts - moments.cross.shape[1], 1)
    noise = np.maximum(part.squares - (scores**2).sum(axis=1), 1e-10 * moments.squares + 1e-30) / freedom
    scores[freedom <= 2] = 0
    return scores / np.sqrt(noise)[:, None], freedom


def columns_matter(t: np.ndarray, freedom: np.ndarray, overlap: float) -> bool:
    """From the t statistics (p x columns), by an F test for each series."""
    return significant((t**2).mean(axis=1), t.shape[1], freedom, overlap)


def significant(f: np.ndarray, tested: int, freedom: np.ndarray, overlap: float) -> bool:
    """Whether `tested` terms matter to one series, or to the panel, by each series' F statistic.

    The series count `overlap` to one.
    """
    pvalues = special.fdtrc(tested, freedom, f)
    total = special.chdtri(tested, np.maximum(pvalues, 1e-300)).sum()
    p = len(pvalues)
    pooled = special.chdtrc(tested * p / overlap, total / overlap)
    return bool(pvalues.min() < TEST_LEVEL**2 / p or pooled < TEST_LEVEL)
