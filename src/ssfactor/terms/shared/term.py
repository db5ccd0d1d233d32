"""Learn from the training errors how the panel's level moves."""

from dataclasses import replace

import numpy as np
from scipy import optimize, signal

from ssfactor._utils.arrays import seen_mean
from ssfactor.data.seasons import LENGTHS
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.averaging import recency
from ssfactor.terms.interface import Facts
from ssfactor.terms.own_past.windows import usual_rows
from ssfactor.terms.shared.level import SharedLevel
from ssfactor.terms.task import FitTask

FEWEST_SERIES = 5  # fewer hide no level in their noise
LEARNED_ROWS = 500
DECAYS = np.array([0.75, 0.98])  # of two averages of the panel's errors
SLOT_DECAY = 0.7  # of a third, of those whole cycles back
CYCLES = 6
LAGS = 100
LEAST_EVIDENCE = 2.0  # the fall in the squared errors, over their mean
PRIOR_COEF = -1.0  # below zero, so that chance leaves a coefficient at zero
LARGEST = 3.0  # times the panel's usual error
DOUBT_STEPS = 60
LEAST_PERSISTENCE = 0.5  # that the intervals allow for


def fit(task: FitTask) -> FitTask:
    """Series that depend on each other's lags keep the fit's correlations, as Gaussian factors do."""
    model = task.model.fit
    params = model.params
    moves = bool(model.volatility or model.slow_movers)
    able = task.settings.volatility and not params.lags.linked and params.k_series > 1
    if able and (moves or not params.k_factors):
        level = _shared_level(task) if params.u2 is None else None  # the two-step filter is the paper's
        if moves or (level and level.coef.any()):
            task = task.with_fit(moving_correlations=True, shared_level=level)
    return task._replace(forecasts=None)


def _shared_level(task: FitTask) -> SharedLevel | None:
    model, y, *_ = task.model
    varies = model.training_scaling.varies
    if varies.sum() < FEWEST_SERIES or task.given.levels or task.settings.trend != "auto":
        return None
    forecasts = task.with_forecasts().forecasts
    assert forecasts is not None
    recent = slice(max(len(y) - LEARNED_ROWS, model.params.burn + 1), None)
    rows = forecasts.rows[recent]
    errors = y[recent] - rows.predicted
    regression = model.own_past and model.own_past.regression
    weight = 1 - float(regression.weight.mean() * model.dense.mean()) if regression else 1.0
    zero, share, base = _loadings(
        model.training_scaling.zero(task.panel.y), seen_mean(np.abs(errors)) * varies
    )
    level = SharedLevel(zero, share, base, np.zeros(1), weight, np.inf, np.zeros(1))
    panel = level.panel_errors(errors, rows.predicted, rows.variance)
    if not panel.any():
        return None
    largest = LARGEST * float(np.abs(panel).mean())
    averages = _averages(_period(model))
    weights = _weights(panel.clip(-largest, largest), averages)
    doubted = weights.copy()
    if share.any():
        doubted[0] += max(LEAST_PERSISTENCE - weights[:2].sum(), 0)
    doubt = panel.std() * np.sqrt(_built_up(model, doubted @ averages, (share + base) > 0))
    return replace(level, coef=weights @ averages, largest=largest, doubt=doubt)


def _loadings(zero: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first fields of `SharedLevel`, given the `sizes` of the errors."""
    positive = ~np.isnan(zero) & (sizes > 0)
    zero = np.where(positive, zero, 0)
    if 2 * positive.sum() <= np.count_nonzero(sizes):
        return zero, 0 * zero, sizes
    # A series that is far steadier than most follows the panel less.
    steadiness = np.abs(zero) / (sizes + 1e-9)
    return zero, positive / (1 + steadiness / (2 * np.median(steadiness[positive]))), 0 * zero


def _period(model: FittedModel) -> int:
    """The rows in the shortest cycle of the calendar."""
    calendar = model.labels.calendar
    if calendar.kind == "integer":
        return 1
    cycle = next((name for name in ("day", "week") if calendar.step < LENGTHS[name]), "year")
    return usual_rows(model.index, cycle)


def _averages(period: int) -> np.ndarray:
    """Their weights on each lag."""
    lags = 1 + np.arange(max(LAGS, CYCLES * period))
    averages = np.vstack([DECAYS[:, None] ** lags, (lags % period == 0) * SLOT_DECAY ** (lags // period)])
    return averages / averages.sum(axis=1, keepdims=True)


def _weights(errors: np.ndarray, averages: np.ndarray) -> np.ndarray:
    """A ridge regression. No weight is negative and their sum is at most 1, so nothing explodes."""
    x = np.array([signal.lfilter(np.r_[0, average], 1, errors) for average in averages]).T
    roots = np.sqrt(recency(len(errors), len(errors)) / np.mean(errors**2))
    target = errors * roots[:, 0]
    ridge = np.eye(len(averages))
    weights = optimize.nnls(np.r_[x * roots, ridge], np.r_[target, PRIOR_COEF * ridge.sum(axis=0)])[0]
    gain = target @ target - np.sum((target - x * roots @ weights) ** 2)
    return weights / max(weights.sum(), 1) * (gain > LEAST_EVIDENCE)


def _built_up(model: FittedModel, coef: np.ndarray, series: np.ndarray) -> np.ndarray:
    """By step: the panel's variance beyond what the series' own memories add, over that of one step."""
    own = model.params.propagate(np.eye(DOUBT_STEPS, 1) * np.ones(len(series)))[:, series].mean(axis=1)
    whole = signal.lfilter([1], np.r_[1, -coef], own)
    return np.maximum(np.cumsum(whole**2 - own**2), 0)


def describe(sample: FilteredSample) -> Facts:
    level = sample.fit.shared_level
    if level is None or not level.coef.any():
        return []
    return [("Shared level", f"{level.coef.sum():.0%} of the panel's recent error is carried on (auto)")]
