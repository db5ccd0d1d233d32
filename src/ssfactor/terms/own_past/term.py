"""Fit the regression on the own past, weigh it against the filter's forecasts, and describe it."""

from typing import NamedTuple

import numpy as np

from ssfactor._utils.arrays import zero_filled
from ssfactor.data.seasons import LENGTHS
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.averaging import WEIGHT_HALF_LIFE, local_size, recency, weighted_mean
from ssfactor.terms.errors.past_forecasts import PastForecasts, past_forecasts
from ssfactor.terms.interface import Facts
from ssfactor.terms.own_past.parameters import Lookback, PastRegression, filled_once_begun
from ssfactor.terms.own_past.pooled_median import pooled_median
from ssfactor.terms.own_past.summaries import Lengths, summaries
from ssfactor.terms.own_past.windows import WINDOW_ROWS, usual_rows
from ssfactor.terms.task import FitTask

FEWEST_ROWS = 60
TRIED_WEIGHTS = np.linspace(-0.5, 1, 16)
# From the weight that did best to the one used. Weights near a half are safe, and small ones are chance.
WEIGHT_TAKEN = ((0.1, 0.3, 1), (0, 0.35, 0.7))
SKEW_WORTH = 30.0  # errors' worth of belief that a series is as skewed as the panel
LEAST_GAIN = 0.005  # of the absolute errors, for it to be kept
LEAST_EVIDENCE = 4.0  # and that gain times the independent errors, as in a Laplace likelihood


class StepFit(NamedTuple):
    """The regression for one step ahead."""

    coef: np.ndarray  # summaries x p
    skew: np.ndarray  # p
    change: np.ndarray  # origins x series: from the filter's mean to its own, in rows that it did not see
    losses: np.ndarray  # at each of TRIED_WEIGHTS, over the filter's alone


def fit(task: FitTask) -> FitTask:
    """Differences have no level to go back to, and rows slower than weeks gain nothing by a regression."""
    model, y, design, _ = task.model
    settings = task.settings
    calendar = model.labels.calendar
    wanted = settings.own_past and settings.volatility
    if not wanted or calendar.kind == "integer" or task.given.levels or settings.aggregation:
        return task
    regression = None
    if calendar.step <= LENGTHS["week"] and len(y) >= FEWEST_ROWS:
        task.report("regressing on the own past")
        regression, forecasts = _fit_regression(task, past_forecasts(model, y, design))
        task = task._replace(forecasts=forecasts)
    # In finer rows, leap days put the years out of step.
    cycles = ("day", "week") if calendar.step < LENGTHS["week"] else ("year",)
    periods = {usual_rows(model.index, cycle) for cycle in cycles} - {1}
    if not (regression or periods):
        return task
    lookback = Lookback(regression, tuple(sorted(periods)), np.sqrt(model.unexplained_variance))
    return task.with_fit(own_past=lookback)


def _fit_regression(task: FitTask, forecasts: PastForecasts) -> tuple[PastRegression | None, PastForecasts]:
    """It, if it clearly helps; and the errors that are left."""
    model, y, design, _ = task.model
    rows, series, origins, steps, errors = forecasts
    lengths = Lengths.of(model.index)
    zero = model.scaling.zero(task.panel.y)
    explained = model.regressors_part(design)
    past = (filled_once_begun(y, rows.predicted) - explained)[:, series]
    base, size, regressors = summaries(past, zero[series], lengths, origins, steps)
    distances = past.take(origins + steps[:, None] - 1, axis=0, mode="clip") - base
    errors = np.where(np.isnan(distances + size), np.nan, errors)
    local = local_size((y - rows.predicted)[:, series], max(4 * lengths.cycle, WINDOW_ROWS))[origins - 1]
    # Neighbouring origins repeat each other's errors, the more so the further ahead.
    worth = np.minimum(np.ptp(origins) / len(origins) / np.sqrt(steps), 1)
    weights = worth[:, None, None] * recency(len(y), WEIGHT_HALF_LIFE * len(y))[origins] * ~np.isnan(errors)
    if not weights.any(axis=(1, 2)).all():
        return None, forecasts
    distances, size, errors = map(zero_filled, (distances, size, errors))
    fits = [
        _fit_step(regressors[s], distances[s], size[s], errors[s], weights[s], local, series, y.shape[1])
        for s in range(len(steps))
    ]
    coef, skew, change, losses = map(np.array, zip(*fits))

    best = TRIED_WEIGHTS[losses.argmin(axis=1)]
    weight = np.interp((best + best.mean()) / 2, *WEIGHT_TAKEN)
    gain = 1 - np.array([np.interp(share, TRIED_WEIGHTS, loss) for share, loss in zip(weight, losses)])
    evidence = gain @ weights.sum(axis=(1, 2)) / len(steps) / np.sqrt(len(series))
    if gain.mean() < LEAST_GAIN or evidence < LEAST_EVIDENCE:
        return None, forecasts
    left = forecasts.errors - weight[:, None, None] * change
    return PastRegression(lengths, zero, steps, coef, skew, weight), forecasts._replace(errors=left)


def _fit_step(
    regressors: np.ndarray,
    distances: np.ndarray,
    size: np.ndarray,
    errors: np.ndarray,
    weights: np.ndarray,
    local: np.ndarray,
    series: np.ndarray,
    p: int,
) -> StepFit:
    """Arrays are origins x `series`. `errors` are the filter's, whose size follows `local`."""
    unit = local * weighted_mean(np.abs(errors) / local, weights) + 1e-9
    x = np.ascontiguousarray((regressors / unit[..., None]).swapaxes(0, 1))
    found = pooled_median(x, (distances / unit).T, weights.T)
    own = found.errors.T
    coef = np.tile(found.shared[:, None], p)
    coef[:, series] = found.coef.T

    excess = (weights * own).sum(axis=0)
    sizes = (weights * size / unit).sum(axis=0)
    skew = np.full(p, excess.sum() / (sizes.sum() + 1e-9))
    skew[series] = (excess + SKEW_WORTH * skew[series]) / (sizes + SKEW_WORTH)
    change = (errors - own * unit + skew[series] * size) * (weights > 0)

    # The filter forecasts the mean, and is compared by its median.
    theirs = errors / unit
    theirs -= np.ma.median(np.ma.array(theirs, mask=weights == 0), axis=0).filled(0)
    losses = [np.vdot(weights, np.abs(theirs + share * (own - theirs))) for share in TRIED_WEIGHTS]
    return StepFit(coef, skew, change, np.array(losses) / (np.vdot(weights, np.abs(theirs)) + 1e-9))


def describe(sample: FilteredSample) -> Facts:
    own_past = sample.fit.own_past
    if own_past is None or (regression := own_past.regression) is None:
        return []
    weight = regression.weight.mean()
    return [("Own past", f"a regression on the last {regression.lengths.reach} rows, weighted {weight:.0%}")]
