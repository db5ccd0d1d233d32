"""The distributions of levels, from those of the levels or of their logs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ssfactor._utils.checks import check_memory
from ssfactor.forecasting.marginals import Marginals
from ssfactor.terms.bounds.parameters import Bounds

# Under heavy tails the exponential has no mean: a chance in a million would decide it. So for means and
# variances a level counts as at most this many medians. That takes under 1% from a lognormal's mean up to a
# standard deviation of 1 in the logs.
MOST_MEDIANS = 20.0
_NODES = np.arange(-35.5, 36) / 6  # normal scores for the midpoint rule: two between each pair of knots
_MASSES = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_LARGEST_LOG = 700.0  # its exponential is still a float


@dataclass(frozen=True, eq=False)
class ExpMarginals(Marginals):
    """The exponentials of `logs` in the columns that are `logged`, and `logs` itself in the others."""

    logs: Marginals = field(kw_only=True)
    logged: np.ndarray = field(kw_only=True)

    @property
    def student(self) -> bool:
        return False

    @cached_property
    def mean(self) -> np.ndarray:
        return self.centre

    @cached_property
    def sd(self) -> np.ndarray:
        return self.scale

    @cached_property
    def values(self) -> np.ndarray:
        """As far as the mean and the variance count them."""
        most = np.where(self.logged, self.logs.quantile(0.5) + np.log(MOST_MEDIANS), np.inf)
        return _exp(np.minimum(self.logs.values, most[..., None]), self.logged[:, None])

    def quantile(self, q: float) -> np.ndarray:
        return self._levels(self.logs.quantile(q)[..., None])[..., 0]

    def from_normal(self, scores: np.ndarray) -> np.ndarray:
        return self._levels(self.logs.from_normal(scores))

    def _levels(self, logs: np.ndarray) -> np.ndarray:
        levels = self._possible(_exp(logs, self.logged[:, None]))
        return np.where(self.scale[..., None] == 0, self.centre[..., None], levels)


def level_marginals(
    centre: np.ndarray,
    scale: np.ndarray,
    df: float,
    shape: Callable[[], np.ndarray] | None,
    bounds: Bounds | None,
    logged: np.ndarray,
    fixed: np.ndarray | None = None,
) -> Marginals:
    """The first four are as for `Marginals`, in logs where `logged`. `bounds` and `fixed` are levels."""
    exact = np.zeros(centre.shape, dtype=bool) if fixed is None else ~np.isnan(fixed)
    if fixed is not None:
        centre = np.where(exact & ~logged, fixed, centre)
        scale = np.where(exact, 0, scale)
    if not logged.any():
        return Marginals(centre, scale, df, shape, bounds)
    logs = Marginals(centre, scale, df, shape, None if bounds is None else _log_bounds(bounds, logged))
    check_memory(4 * centre.size * len(_NODES), f"The means of {centre.size:,} levels", "Ask for fewer rows.")
    median = logs.quantile(0.5)[:, logged]
    excess = logs.from_normal(np.tile(_NODES, (*centre.shape, 1)))[:, logged] - median[..., None]
    excess = np.expm1(np.minimum(excess, np.log(MOST_MEDIANS)))
    shift = excess @ _MASSES
    median = _exp(median, True)
    mean = logs.mean.copy()
    sd = logs.sd.copy()
    mean[:, logged] = median * (1 + shift)
    sd[:, logged] = median * np.sqrt((excess - shift[..., None]) ** 2 @ _MASSES)
    mean = mean if fixed is None else np.where(exact, fixed, mean)
    return ExpMarginals(mean, sd, df, None, bounds, logs=logs, logged=logged)


def standard_scores(cells: Marginals) -> np.ndarray:
    """rows x columns x knots: the quantiles of `cells` at mean zero and unit variance."""
    return (cells.values - cells.mean[..., None]) / np.where(cells.sd > 0, cells.sd, np.inf)[..., None]


def _exp(values: np.ndarray, where: np.ndarray | bool) -> np.ndarray:
    return np.exp(np.minimum(values, _LARGEST_LOG), out=values.copy(), where=where)


def _log_bounds(bounds: Bounds, logged: np.ndarray) -> Bounds:
    with np.errstate(divide="ignore"):
        lower, upper, least, most = (
            np.where(logged, np.log(np.maximum(x, 0)), x)
            for x in (bounds.lower, bounds.upper, bounds.least, bounds.most)
        )
    return Bounds(lower, upper, bounds.whole * ~logged, bounds.inferred, least, most)
