"""The record of what the paper's steps found."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ssfactor.paper.counting import FactorCount
from ssfactor.paper.projection import Decomposition


@dataclass(frozen=True)
class Estimates:
    """What the pipeline found, as plain arrays, integers and strings.

    Attributes
    ----------
    intercept : ndarray, (p,)
    coef : ndarray, (p, m)
    resid : ndarray, (T, p)
        The regression's residuals, NaN in the gaps.
    loadings, u2, spikes, factors, k_spikes, factor_eigenvalues, spike_eigenvalues
        As in `Decomposition`.
    k_factors : int
    tests : ndarray, (n, 5)
        As in `FactorCount`.
    regression : str
        "none", "ols" or "lasso".
    count_method : str
        How `k_factors` was chosen.
    """

    intercept: Annotated[np.ndarray, "varying"]
    coef: Annotated[np.ndarray, "varying, columns"]
    resid: Annotated[np.ndarray, "rows, varying"]
    loadings: Annotated[np.ndarray, "varying, found"]
    u2: Annotated[np.ndarray, "varying, found"]
    spikes: Annotated[np.ndarray, "varying, spikes"]
    factors: Annotated[np.ndarray, "rows, found"]
    k_factors: int
    k_spikes: int
    factor_eigenvalues: Annotated[np.ndarray, "factor_values"]
    spike_eigenvalues: Annotated[np.ndarray, "spike_values"]
    tests: Annotated[np.ndarray, "tests, statistics"]
    regression: str
    count_method: str


def describe(
    resid: np.ndarray,
    intercept: np.ndarray,
    coef: np.ndarray,
    count: FactorCount,
    regression: str,
    parts: Decomposition,
) -> Estimates:
    """Gather a regression, a count and a decomposition in one record."""
    return Estimates(
        intercept,
        coef,
        resid,
        k_factors=count.k_factors,
        tests=count.tests,
        regression=regression if coef.size else "none",
        count_method=count.method,
        **vars(parts),
    )
