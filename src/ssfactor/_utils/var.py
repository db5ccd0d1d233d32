"""Algebra of vector autoregressions, whose coefficient matrices stand side by side."""

import numpy as np


def companion(wide: np.ndarray) -> np.ndarray:
    """The square transition matrix of a VAR whose coefficients stand side by side."""
    k, n = wide.shape
    matrix = np.eye(n, k=-k, dtype=wide.dtype)
    matrix[:k] = wide
    return matrix


def spectral_radius(wide: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(companion(wide))).max(initial=0.0))


def damp(wide: np.ndarray, radius: float) -> np.ndarray:
    """A VAR with its roots scaled, if need be, to lie within `radius`."""
    largest = spectral_radius(wide)
    if largest <= radius:
        return wide
    k, n = wide.shape
    return wide * (radius / largest) ** np.repeat(np.arange(1, n // k + 1), k)


def lagged(x: np.ndarray, order: int) -> np.ndarray:
    """Rows (x_{t-1}, ..., x_{t-order}) for t from `order` on."""
    return np.hstack([x[order - lag : len(x) - lag] for lag in range(1, order + 1)])
