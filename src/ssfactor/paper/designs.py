"""The simulation designs of Gao and Tsay's Examples 1 and 2."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ssfactor._utils.checks import check_choice, check_integer, check_memory, check_rng


@dataclass(frozen=True)
class SimulatedPanel:
    """A simulated panel, ``y = z @ coef.T + factors @ loadings.T + noise``, and the truth behind it.

    Attributes
    ----------
    y : ndarray, (T, p)
    z : ndarray, (T, m)
    coef : ndarray, (p, m)
    loadings : ndarray, (p, r)
        The paper's L1: orthogonal columns of squared length ``k_series ** (1 - deltas[0])``.
    factors : ndarray, (T, r)
    phi, exog_phi : ndarray
        The AR(1) coefficients of the factors and of the regressors. Innovations have unit variance.
    spikes : ndarray, (p, s)
        Loadings of the strong noise: orthogonal columns of squared length ``k_series ** (1 - deltas[1])``.
    noise_scale : float
        The noise's standard deviation in every direction orthogonal to `loadings` and `spikes`.
        Along `loadings` there is no noise.
    """

    y: np.ndarray
    z: np.ndarray
    coef: np.ndarray
    loadings: np.ndarray
    factors: np.ndarray
    phi: np.ndarray
    exog_phi: np.ndarray
    spikes: np.ndarray
    noise_scale: float

    @property
    def common(self) -> np.ndarray:
        """The common component ``factors @ loadings.T``, (nobs, k_series)."""
        return self.factors @ self.loadings.T

    @property
    def noise_cov(self) -> np.ndarray:
        """The noise's covariance matrix, (k_series, k_series)."""
        p = len(self.loadings)
        check_memory(3 * p * p, "The noise covariance", "Use `spikes` and `noise_scale`, which define it.")
        basis = np.linalg.qr(np.hstack([self.loadings, self.spikes])).Q
        return self.spikes @ self.spikes.T + self.noise_scale**2 * (np.eye(p) - basis @ basis.T)


def simulate_example(
    example: int = 1,
    *,
    k_series: int = 50,
    nobs: int = 500,
    deltas: tuple[float, float] = (0, 0),
    k_exog: int | None = None,
    sparsity: int | None = None,
    k_factors: int = 3,
    k_spikes: int = 3,
    noise_scale: float = 2.0,
    rng: int | np.random.Generator | None = None,
    design_rng: int | np.random.Generator | None = None,
) -> SimulatedPanel:
    """Simulate a panel from Example 1 or 2 of Gao and Tsay.

    Regressors and factors are independent stationary AR(1) series with coefficients from U(0.5, 0.9).
    Regression coefficients that are not zero come from U(-2, -1) or U(1, 2).

    Parameters
    ----------
    example : {1, 2}
        Example 1 has 5 regressors, all of which matter. Example 2 has 40, and 5 matter to each series.
    k_series, nobs : int
        The paper's p and T.
    deltas : pair of float
        How weak the factors and the noise spikes are, each from 0 (strong) to 1.
    k_exog, sparsity : int, optional
        The number of regressors, and how many matter to each series, in place of the example's.
    k_factors, k_spikes : int
        The paper's r and s. With ``k_factors=0`` the regression's errors are white noise.
    noise_scale : float
        The standard deviation of the noise outside the spikes.
    rng : int or numpy.random.Generator, optional
        The seed.
    design_rng : int or numpy.random.Generator, optional
        A separate seed for the parameters, to hold them fixed over replications as the paper does.

    Returns
    -------
    SimulatedPanel

    Examples
    --------
    >>> panel = simulate_example(2, k_series=100, nobs=300, rng=0)
    >>> panel.y.shape, panel.z.shape
    ((300, 100), (300, 40))
    """
    check_choice("example", int(example) if isinstance(example, np.integer) else example, (1, 2))
    p = check_integer("k_series", k_series, 1)
    T = check_integer("nobs", nobs, 1)
    r = check_integer("k_factors", k_factors)
    s = check_integer("k_spikes", k_spikes)
    if k_exog is None:
        k_exog = 5 if example == 1 else 40
    m = check_integer("k_exog", k_exog)
    if sparsity is None:
        sparsity = m if example == 1 else min(5, m)
    nonzero = check_integer("sparsity", sparsity)
    if nonzero > m:
        raise ValueError(f"sparsity={nonzero} is more than the {m} regressors: lower it or raise k_exog.")
    if r + s > p:
        raise ValueError(f"k_series={p} cannot hold k_factors={r} and k_spikes={s}: use at least {r + s}.")
    pair = isinstance(deltas, tuple | list | np.ndarray) and len(deltas) == 2
    if not pair or not all(isinstance(d, Real) and 0 <= float(d) <= 1 for d in deltas):
        raise ValueError(f"deltas={deltas!r} is not valid: use two numbers from 0 to 1, such as (0.4, 0.5).")
    if not isinstance(noise_scale, Real) or not 0 <= noise_scale < np.inf:
        raise ValueError(f"noise_scale={noise_scale!r} is not valid: use a number of at least 0.")
    check_memory(2 * T * (p + m) + 3 * p * m, "The simulated panel", "Lower k_series, nobs or k_exog.")
    draws = check_rng(rng)
    design = draws if design_rng is None else check_rng(design_rng, "design_rng")

    phi = design.uniform(0.5, 0.9, r)
    exog_phi = design.uniform(0.5, 0.9, m)
    basis = np.linalg.qr(design.standard_normal((p, r + s))).Q
    loadings = basis[:, :r] * p ** ((1 - deltas[0]) / 2)
    spikes = basis[:, r:] * p ** ((1 - deltas[1]) / 2)
    coef = design.uniform(1, 2, (p, m)) * design.choice([-1.0, 1.0], (p, m))
    coef[design.permuted(np.tile(np.arange(m) >= nonzero, (p, 1)), axis=1)] = 0.0

    z = _autoregression(exog_phi, T, draws)
    factors = _autoregression(phi, T, draws)
    # Projecting spherical noise gives the paper's law without its p x p rotation.
    y = draws.standard_normal((T, p))
    y *= noise_scale
    drivers = np.hstack([z, factors, draws.standard_normal((T, s)), -(y @ basis)])
    y += drivers @ np.hstack([coef, loadings, spikes, basis]).T
    return SimulatedPanel(y, z, coef, loadings, factors, phi, exog_phi, spikes, float(noise_scale))


def _autoregression(phi: np.ndarray, nobs: int, rng: np.random.Generator) -> np.ndarray:
    x = rng.standard_normal((nobs, len(phi)))
    x[0] /= np.sqrt(1 - phi**2)
    for t in range(1, nobs):
        x[t] += phi * x[t - 1]
    return x
