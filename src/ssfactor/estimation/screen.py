"""The robust filter's limits for each series."""

import numpy as np
from scipy import special

from ssfactor.data.levels import given_values
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling
from ssfactor.data.walk import logged, orders
from ssfactor.estimation import tuning
from ssfactor.statespace.error_shape import KNOTS, ErrorShape
from ssfactor.statespace.moments import shock_variance
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.screening import Screen, shared_shocks

_MOST_EXPOSED = 50  # series, among which the one that a cell would move most is sought


def fit_screen(
    params: Params,
    shape: ErrorShape | None,
    y: np.ndarray,
    panel: Panel,
    scaling: Scaling,
    bounded: np.ndarray,
) -> Screen:
    """`y` holds the standardised values of `panel` that estimation used. `bounded` marks stated bounds."""
    p = params.k_series
    limits, spread = np.full((2, p), tuning.WILD_LIMIT), np.ones(p)
    # The deviations by which a cell may be out before it moves other series by much.
    tolerated = tuning.MOST_INFLUENCE / (_influence(params) + 1e-9)
    sd = np.sqrt(params.noise + (shared_shocks(params) ** 2).sum(axis=1))
    if shape is not None:
        place = shape.place(np.zeros((1, p)), shape.cushion[None] / tuning.SIZE_CUSHION, np.ones(1))
        knot = int(np.abs(KNOTS - special.ndtri(tuning.RARE)).argmin())
        tails = tuning.BEYOND_RARE * np.abs(shape.scores(place)[0][:, [knot, -1 - knot]].T)
        limits = np.maximum(limits, np.minimum(tails, tolerated))
        spread = shape.spread(place)[0]
    floor, seen = np.fmin.reduce(y, axis=0), np.maximum((~np.isnan(y)).sum(axis=0), 1)
    sparse = (y <= floor + 1e-9).sum(axis=0) > tuning.SPARSE * seen
    ordinary = np.where(sparse, floor + tuning.SPARSE_ROOM * (np.fmax.reduce(y, axis=0) - floor), np.nan)
    return Screen(
        limits,
        spread,
        ordinary,
        *_swings(params),
        np.maximum(tolerated * np.sqrt(params.noise), tuning.WILD_LIMIT * sd),
        np.zeros(p, dtype=np.int64) if panel.levels is None else 1 * (orders(panel.levels.kinds) == 1),
        _most_doubt(panel, scaling, bounded),
        tuning.NOTABLE,
        tuning.STREAK,
        tuning.CROWD,
        tuning.SETTLING,
        tuning.ALARM,
        tuning.PENDING_DOUBT,
        tuning.BREAK_UNREST,
        tuning.UNREST_FADING,
    )


def _most_doubt(panel: Panel, scaling: Scaling, bounded: np.ndarray) -> np.ndarray:
    """`Screen.most_doubt`: a wide distribution that has a bound, or is of logs, drags its mean along."""
    values, levels = given_values(panel), panel.levels
    size = scaling.centre if levels is None else np.median(np.nan_to_num(values), axis=0)
    most = tuning.MOST_DOUBT * (np.abs(np.nan_to_num(size)) * scaling.inverse + 1)
    most[~bounded & ((values < 0).mean(axis=0) > tuning.SELDOM_NEGATIVE)] = np.inf
    if levels is None:
        return most
    return np.where(logged(levels.kinds), tuning.MOST_LOG_DOUBT * scaling.inverse, most)


def _swings(params: Params) -> tuple[np.ndarray, np.ndarray]:
    """`Screen.swing` and `Screen.echo`."""
    p, steps = params.k_series, tuning.SETTLING
    responses = params.propagate(np.eye(steps, 1) * np.ones(p))
    stiff = responses[steps // 2 :].mean(axis=0) < tuning.STIFF
    stiff |= params.memory is None or ~params.memory.gains.any(axis=1)
    variance = np.zeros(p)
    if stiff.any():
        variance[stiff] = shock_variance(params, steps, np.flatnonzero(stiff))[-1]
    return stiff * tuning.BEYOND_SWINGS * np.sqrt(variance), np.maximum(responses.sum(axis=0), 1)


def _influence(params: Params) -> np.ndarray:
    """The most standard errors by which a cell that is one deviation out moves the next row's forecasts."""
    r, dynamics = params.k_factors, params.dynamics
    if r == 0:
        return np.zeros(params.k_series)
    shared = shared_shocks(params)
    pull = shared @ np.linalg.inv(shared.T @ (shared / params.noise[:, None]) + np.eye(shared.shape[1]))
    spare = np.maximum(params.noise - (pull * shared).sum(axis=1), 1e-9 * params.noise)
    sd = np.sqrt(params.noise + (shared**2).sum(axis=1))
    exposure = params.loadings @ dynamics.transition[:, :r] @ dynamics.shock_root[:r] / sd[:, None]
    exposure = exposure[np.argsort(-(exposure**2).sum(axis=1))[:_MOST_EXPOSED]]
    return np.abs(pull[:, :r] @ exposure.T).max(axis=1) / np.sqrt(spare)
