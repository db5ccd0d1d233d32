"""The paper's test of white noise, and its distance between loadings."""

from typing import Any

import numpy as np

from ssfactor._utils.checks import check_choice, check_integer, check_probability, listing
from ssfactor.data.panel import as_values, is_pandas
from ssfactor.paper.linalg import centre, span_distance
from ssfactor.paper.whitenoise import MIN_ROWS, TESTS, WhiteNoiseResult, choose_test, run_test


def white_noise_test(
    data: Any, *, lags: int | None = None, method: str = "auto", alpha: float = 0.05
) -> WhiteNoiseResult:
    """Test that a set of series has no auto- or cross-correlation at any of the first lags.

    Parameters
    ----------
    data : DataFrame or array_like, (T, d)
        Consecutive rows. With gaps (NaN), each correlation's variance is estimated from the data.
    lags : int, optional
        At most T / 4. By default 10, or T / 4 if that is less.
    method : {"auto", "rank", "ljung-box"}
        "rank" is Tsay's (2020) test, on the largest rank correlation among the principal components
        (the first 0.75 T of them if d >= T). It suits many series and heavy tails. "ljung-box" is the
        multivariate portmanteau test, which "auto" takes for up to 10 series with five rows or more each.
    alpha : float
        The level.

    Returns
    -------
    WhiteNoiseResult
    """
    check_choice("method", method, TESTS)
    alpha = check_probability("alpha", alpha)
    x, _, seen = centre(as_values(data, "data"))
    T, d = x.shape
    if T < MIN_ROWS:
        raise ValueError(f"data has {T} rows, and the test needs at least {MIN_ROWS}. Rows are periods.")
    if not x.any():
        raise ValueError("data has no series that varies, so there is nothing to test.")
    if lags is not None and check_integer("lags", lags, 1) > T // 4:
        raise ValueError(f"lags={lags} is too many for {T} rows: use at most {T // 4}.")
    return run_test(choose_test(method, T, d), x, lags or 10, alpha, robust=not seen.all())


def subspace_distance(a: Any, b: Any) -> float:
    """The paper's distance between the column spaces of two matrices, such as two sets of loadings.

    It is ``sqrt(1 - trace(Pa Pb) / max(rank a, rank b))``, where Pa and Pb project on the two spaces.

    Parameters
    ----------
    a, b : DataFrame or array_like, (p, k)
        The numbers of columns may differ. Two pandas objects are matched by their row labels.

    Returns
    -------
    float
        0 for the same space and 1 for orthogonal ones.
    """
    if is_pandas(a) and is_pandas(b) and not a.index.equals(b.index):
        odd = a.index.symmetric_difference(b.index)
        if len(odd) or not (a.index.is_unique and b.index.is_unique):
            cause = f"{listing(odd)} in one only" if len(odd) else "duplicates"
            raise ValueError(f"a and b have different row labels ({cause}). Give both the same series.")
        b = b.loc[a.index]
    first = as_values(a, "a")
    second = as_values(b, "b")
    if len(first) != len(second):
        raise ValueError(f"a has {len(first)} rows but b has {len(second)}. Give both one row per series.")
    for name, values in (("a", first), ("b", second)):
        if np.isnan(values).any():
            raise ValueError(f"{name} has a missing value (NaN). Drop that row from both matrices.")
    return span_distance(first, second)
