"""The paper's distance between two column spaces."""

import numpy as np
from scipy import linalg


def span_distance(a: np.ndarray, b: np.ndarray) -> float:
    """``sqrt(1 - trace(Pa Pb) / max(rank a, rank b))`` for the projections on the two column spaces."""
    small, large = sorted((_basis(a), _basis(b)), key=lambda basis: basis.shape[1])
    if large.shape[1] == 0:
        return 0.0
    # Summing what is left over keeps small distances accurate, where one minus the trace would not.
    outside = large - small @ (small.T @ large)
    return float(np.sqrt(min(np.sum(outside**2) / large.shape[1], 1.0)))


def _basis(matrix: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(matrix, axis=0)
    matrix = matrix[:, norms > 0] / norms[norms > 0]
    return linalg.orth(matrix) if matrix.size else matrix
