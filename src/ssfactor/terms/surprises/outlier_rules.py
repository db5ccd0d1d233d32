"""The robust filter's limits for each series."""

import numpy as np
from scipy import special

from ssfactor._utils.arrays import seen_counts
from ssfactor.data.levels import given_values
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling
from ssfactor.statespace.moments import shock_variance
from ssfactor.statespace.parameters import Params
from ssfactor.terms.errors.fit_shape import SIZE_CUSHION
from ssfactor.terms.errors.shape import KNOTS, ErrorShape
from ssfactor.terms.surprises.breaks import CROWD
from ssfactor.terms.surprises.outliers import OutlierRules, shared_shocks
from ssfactor.terms.transform.level_filter import logged, orders

WILD_LIMIT = 5.5  # 200 Gaussian series pass it in one row of 100,000, which leaves room for a misjudged scale
# where tails are heavy, a wild value is so far beyond a quantile this rare
RARE = 4e-4
BEYOND_RARE = 1.25
MOST_INFLUENCE = 0.4  # standard errors of other series' forecasts, by which a cell that passes may move them
# a series this often at its least may reach twice its record unquestioned
SPARSE = 0.25
SPARSE_ROOM = 2.0
NOTABLE = 3.0  # rare enough that STREAK of them on one side do not come by chance
STREAK = 3  # a break is to be followed within three rows
SETTLING = 24  # values, whose mean leaves little noise in a break's size, and in which most swings end
STIFF = 0.5  # a series that keeps less than this of a shock over as many rows needs help to follow a break
BEYOND_SWINGS = 4.0  # of its long-run standard deviation: a stiff series makes smaller swings by itself
PENDING_SD = 0.75  # so that a 90% interval holds both the old level and the new, even with heavy tails
MOST_PENDING_SD = (
    10.0  # times a series' size, if it may have a floor: a slipped decimal, and no effect on the mean
)
SELDOM_NEGATIVE = 0.05  # the share of values below zero that may all be errors
MOST_PENDING_LOG_SD = 0.2  # in logs, where this much raises the mean by 2%
# errors are larger for a while after a break, as after a launch
BREAK_SD = 0.1
EXTRA_FADING = 0.8
_MOST_EXPOSED = 50  # series, among which the one that a cell would move most is sought


def fit_outlier_rules(
    params: Params,
    shape: ErrorShape | None,
    y: np.ndarray,
    panel: Panel,
    scaling: Scaling,
    bounded: np.ndarray,
) -> OutlierRules:
    """`y` holds the standardised values of `panel` that estimation used. `bounded` marks stated bounds."""
    p = params.k_series
    limits = np.full((2, p), WILD_LIMIT)
    spread = np.ones(p)
    # The deviations by which a cell may be out before it moves other series by much.
    tolerated = MOST_INFLUENCE / (_influence(params) + 1e-9)
    sd = np.sqrt(params.noise + (shared_shocks(params) ** 2).sum(axis=1))
    if shape is not None:
        place = shape.place(np.zeros((1, p)), shape.cushion[None] / SIZE_CUSHION, np.ones(1))
        knot = int(np.abs(KNOTS - special.ndtri(RARE)).argmin())
        tails = BEYOND_RARE * np.abs(shape.scores(place)[0][:, [knot, -1 - knot]].T)
        limits = np.maximum(limits, np.minimum(tails, tolerated))
        spread = shape.spread(place)[0]
    floor = np.fmin.reduce(y, axis=0)
    sparse = (y <= floor + 1e-9).sum(axis=0) > SPARSE * seen_counts(y)
    ordinary = np.where(sparse, floor + SPARSE_ROOM * (np.fmax.reduce(y, axis=0) - floor), np.nan)
    return OutlierRules(
        limits,
        spread,
        ordinary,
        *_break_scales(params),
        np.maximum(tolerated * np.sqrt(params.noise), WILD_LIMIT * sd),
        np.zeros(p, dtype=np.int64) if panel.levels is None else 1 * (orders(panel.levels.kinds) == 1),
        _most_pending_sd(panel, scaling, bounded),
        NOTABLE,
        STREAK,
        CROWD,
        SETTLING,
        PENDING_SD,
        BREAK_SD,
        EXTRA_FADING,
    )


def _most_pending_sd(panel: Panel, scaling: Scaling, bounded: np.ndarray) -> np.ndarray:
    """A cap is needed because widening a distribution that has a bound, or is of logs, moves its mean."""
    values = given_values(panel)
    levels = panel.levels
    size = scaling.centre if levels is None else np.median(np.nan_to_num(values), axis=0)
    most = MOST_PENDING_SD * (np.abs(np.nan_to_num(size)) * scaling.inverse + 1)
    most[~bounded & ((values < 0).mean(axis=0) > SELDOM_NEGATIVE)] = np.inf
    if levels is None:
        return most
    return np.where(logged(levels.kinds), MOST_PENDING_LOG_SD * scaling.inverse, most)


def _break_scales(params: Params) -> tuple[np.ndarray, np.ndarray]:
    """`OutlierRules.least_break` and `OutlierRules.mean_error_ratio`."""
    p = params.k_series
    steps = SETTLING
    responses = params.propagate(np.eye(steps, 1) * np.ones(p))
    stiff = responses[steps // 2 :].mean(axis=0) < STIFF
    stiff |= ~params.wanders
    variance = np.zeros(p)
    if stiff.any():
        variance[stiff] = shock_variance(params, steps, np.flatnonzero(stiff))[-1]
    return stiff * BEYOND_SWINGS * np.sqrt(variance), np.maximum(responses.sum(axis=0), 1)


def _influence(params: Params) -> np.ndarray:
    """The most standard errors by which a cell that is one deviation out moves the next row's forecasts."""
    r = params.k_factors
    dynamics = params.dynamics
    if r == 0:
        return np.zeros(params.k_series)
    shared = shared_shocks(params)
    pull = shared @ np.linalg.inv(shared.T @ (shared / params.noise[:, None]) + np.eye(shared.shape[1]))
    spare = np.maximum(params.noise - (pull * shared).sum(axis=1), 1e-9 * params.noise)
    sd = np.sqrt(params.noise + (shared**2).sum(axis=1))
    exposure = params.loadings @ dynamics.transition[:, :r] @ dynamics.shock_root[:r] / sd[:, None]
    exposure = exposure[np.argsort(-(exposure**2).sum(axis=1))[:_MOST_EXPOSED]]
    return np.abs(pull[:, :r] @ exposure.T).max(axis=1) / np.sqrt(spare)
