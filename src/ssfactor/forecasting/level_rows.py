"""The rows of a model that owns its transform, in levels: one-step forecasts, and gaps filled."""

from dataclasses import replace

import numpy as np

from ssfactor.data.walk import Walk, bridged, logged, working_scale
from ssfactor.fitted.anchors import anchor_before, held_levels, trusted_levels, unhidden
from ssfactor.fitted.diagnostics import Surprise, one_step
from ssfactor.fitted.imputation import Imputation, impute
from ssfactor.fitted.sample import FilteredSample
from ssfactor.forecasting.level_forecast import ForecastOfLevels
from ssfactor.forecasting.level_marginals import ExpMarginals, level_marginals, standard_scores
from ssfactor.forecasting.marginals import Marginals, model_marginals


def one_step_levels(
    sample: FilteredSample, rows: slice = slice(None), ahead: ForecastOfLevels | None = None
) -> Marginals:
    """Those `rows` of the one-step forecasts, followed by `ahead`. NaN until a series has a level."""
    levels, scaling = trusted_levels(sample), sample.fit.scaling
    steps = model_marginals(sample, *one_step(sample))
    known = working_scale(levels.kinds, levels.values[sample.hidden :])
    start, variance = anchor_before(sample, sample.hidden), (steps.sd * scaling.inverse) ** 2
    walk = Walk.along(levels.kinds, start, known, levels.due(sample.hidden, len(known)), steps.mean, variance)
    centre, scale = walk.predicted, np.sqrt(walk.predicted_variance) * scaling.scale
    if ahead is not None:
        later = ahead._marginals.logs if isinstance(ahead._marginals, ExpMarginals) else ahead._marginals
        centre, scale = np.vstack([centre, later.centre]), np.vstack([scale, later.scale])

    def shape() -> np.ndarray:
        later = [] if ahead is None else [ahead._inner._summed_scores(levels.kinds)]
        return np.concatenate([standard_scores(steps), *later])[rows]

    scores, bounds = None if steps.student else shape, sample.fit.level_bounds
    return level_marginals(centre[rows], scale[rows], sample.df, scores, bounds, logged(levels.kinds))


def nowcast_levels(sample: FilteredSample, rows: slice, ahead: ForecastOfLevels | None) -> Marginals:
    """Those `rows` given all the data, followed by `ahead`."""
    levels = held_levels(sample)
    parts = [*_smoothed(sample), levels.values]
    centre, scale, given = (x[sample.hidden :] for x in parts)
    if ahead is not None:
        later = ahead._marginals.logs if isinstance(ahead._marginals, ExpMarginals) else ahead._marginals
        centre, scale = np.vstack([centre, later.centre]), np.vstack([scale, later.scale])
        given = np.vstack([given, np.full(later.centre.shape, np.nan)])
    bounds = sample.fit.level_bounds
    return level_marginals(
        centre[rows], scale[rows], sample.df, None, bounds, logged(levels.kinds), given[rows]
    )


def _smoothed(sample: FilteredSample) -> tuple[np.ndarray, np.ndarray]:
    """For all rows that are held: the mean and standard deviation of the levels, or of their logs."""
    scaling, steps = sample.fit.scaling, impute(unhidden(sample))
    variance = (np.asarray(steps.se) * scaling.inverse) ** 2
    mean, variance = bridged(
        held_levels(sample), anchor_before(sample, 0), np.asarray(steps.filled), variance
    )
    return mean, np.sqrt(variance) * scaling.scale


def filled_levels(sample: FilteredSample) -> tuple[np.ndarray, np.ndarray]:
    """For all rows that are held: the levels with expectations in their gaps, and the standard errors."""
    levels, bounds = held_levels(sample), sample.fit.level_bounds
    filled, se = levels.values.copy(), np.zeros(levels.values.shape)
    if (rows := np.isnan(filled).any(axis=1)).any():
        mean, sd = _smoothed(sample)
        cells = level_marginals(
            mean[rows], sd[rows], np.inf, None, bounds, logged(levels.kinds), filled[rows]
        )
        filled[rows], se[rows] = np.where(np.isnan(filled[rows]), cells.mean, filled[rows]), cells.sd
    return filled, se


def impute_levels(sample: FilteredSample) -> Imputation:
    filled, se = (sample.fit.labels.table(x[sample.hidden :], sample.index) for x in filled_levels(sample))
    return Imputation(filled, se)


def surprise_in_levels(sample: FilteredSample, found: Surprise) -> Surprise:
    """With the same scores."""
    series, table = sample.fit.labels.series.to_flat_index(), found.outliers
    cells = sample.index.get_indexer(table["date"]), series.get_indexer(table["series"])
    actual, predicted = held_levels(sample).values[sample.hidden :], one_step_levels(sample).mean
    return replace(found, outliers=table.assign(actual=actual[cells], predicted=predicted[cells]))
