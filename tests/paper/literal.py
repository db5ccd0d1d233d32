"""The paper's formulas, written out with p x p matrices and no regard for cost."""

import numpy as np
from scipy import stats


def eigen(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def autocov(eta, k):
    eta = eta - eta.mean(axis=0)
    return eta[k:].T @ eta[: len(eta) - k] / len(eta)


def m_matrix(eta, k0=2):
    return sum(autocov(eta, k) @ autocov(eta, k).T for k in range(1, k0 + 1))


def projected_pca(eta, r, small=False, k0=2):
    T, p = eta.shape
    m_values, G = eigen(m_matrix(eta, k0))
    A1, U1 = G[:, :r], G[:, r:]
    mu, vectors = eigen(autocov(eta, 0) @ U1 @ U1.T @ autocov(eta, 0))
    d_u = int(min(np.sqrt(p), np.sqrt(T), p - r, 10))
    s = int(np.argmin(mu[1 : d_u + 1] / mu[:d_u])) + 1
    if small:
        U2 = vectors[:, p - r :]
    else:
        U2_star = vectors[:, s:]
        U2 = U2_star @ eigen(U2_star.T @ A1 @ A1.T @ U2_star)[1][:, :r]
    x = (eta - eta.mean(axis=0)) @ U2 @ np.linalg.inv(U2.T @ A1).T
    return {"A1": A1, "U2": U2, "V": vectors[:, :s], "s": s, "x": x, "m_values": m_values, "mu": mu}


def rank_statistic(u, N=10):
    ranks = stats.rankdata(u @ eigen(np.atleast_2d(np.cov(u.T)))[1], axis=0)
    ranks /= ranks.std(axis=0)
    return np.sqrt(len(u)) * max(np.abs(autocov(ranks, lag)).max() for lag in range(1, N + 1))


def ljung_box_statistic(u, N=10):
    T, inverse = len(u), np.linalg.inv(autocov(u, 0))
    terms = [np.trace(autocov(u, k).T @ inverse @ autocov(u, k) @ inverse) / (T - k) for k in range(1, N + 1)]
    return T**2 * sum(terms)
