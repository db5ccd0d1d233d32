"""Run a sample on beyond its rows: the regressors, the outer terms and the filter's moments."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory
from ssfactor.data.categories import require_future
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import WINDOW, FilteredSample
from ssfactor.statespace.filtering import filter_row
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.moments import ForecastMoments
from ssfactor.statespace.slower.moments import forecast_moments
from ssfactor.statespace.state import State
from ssfactor.terms.adjustment import NO_ADJUSTMENT, Adjustment
from ssfactor.terms.regression.future import Future, rows_ahead, with_gaps_expected, with_trend_doubt
from ssfactor.terms.surprises.prospects import Prospect, prospect_of


def future_exog(sample: FilteredSample, dates: pd.Index) -> np.ndarray:
    """The forecast of the linear regression's regressors, standardised."""
    fit = sample.fit
    if fit.exog_model is None:
        return np.empty((len(dates), 0))
    if len(dates):
        require_future(fit.labels.categories, "Pass it as exog, and to news() as previous_exog too.")
    last = slice(-max(fit.exog_model.order, 1), None)
    z = fit.design.standardised(sample.panel.z[last])
    index = sample.panel.index[last].append(dates) if fit.design.seasons else range(len(z) + len(dates))
    first_row = sample.origin + sample.end.state.rows - len(z)
    return fit.exog_model.forecast(z, fit.design.seasonal(fit.labels.calendar, index, first_row))


def future_of(sample: FilteredSample, dates: pd.Index, z: np.ndarray | None) -> Future:
    """What the outer terms do at `dates`. `z` holds the regressors, and may have gaps or be unknown."""
    fit = sample.fit
    steps = len(dates)
    if z is not None and len(z) > steps:  # an event in the row after may act on the last step
        after = fit.labels.calendar.following(sample.panel.index.append(dates), 1)
        longer, adjustment = future_of(sample, dates.append(after), z)
        return Future(np.asarray(longer)[:steps], adjustment[:steps])
    if not steps:
        return Future(z, NO_ADJUSTMENT)
    rows, outlook = rows_ahead(fit, sample.panel, dates, z)
    adjustment = with_trend_doubt(fit, sample.followed(sample.end, rows, outlook)[0], sample.panel, rows)
    if z is None or outlook is None:
        return Future(z, adjustment)
    return with_gaps_expected(fit, adjustment, outlook)


def prospect_at(sample: FilteredSample, dates: pd.Index) -> Prospect:
    accounts = sample.fit.accounts
    if accounts is None or sample.end.beliefs is None:
        none = np.zeros((len(dates), sample.fit.params.k_series))
        return Prospect(none, none, 0.0, none, none, None)
    prospect = prospect_of(accounts, sample.end.beliefs, dates)
    dense = sample.fit.dense  # a slow mover's rate follows its jumps
    return replace(prospect, doubt=prospect.doubt * dense, noise=prospect.noise * dense)


def moments_of(
    sample: FilteredSample, dates: pd.Index, z: np.ndarray | None, back: int = 0
) -> ForecastMoments:
    """The adjusted series at `dates`, whose regressors are forecast unless `z` gives them, without gaps.

    With `back`, it starts that many rows before the end, and knows their regressors but not their y.
    """
    fit = sample.fit
    steps = back + len(dates)
    split = len(sample.panel.y) - back
    checkpoint = sample.checkpoint_before(split)
    state = checkpoint.state if back else _last_state(sample)
    index = dates
    prospect = prospect_at(sample, dates)
    shift = prospect.shift
    exog = future_exog(sample, dates) if z is None else fit.design.standardised(z)
    if back:
        index = sample.panel.index[split:].append(dates)
        shift = np.vstack([sample.prospect(back).shift, shift])
        exog = np.vstack([fit.design.standardised(sample.panel.z[split:]), exog])

    def added() -> np.ndarray:
        later = prospect.added(future_of(sample, dates, z).adjustment, prospect.shift * np.nan, fit.scaling)
        if not back:
            return later
        within = sample.adjustment_of(split, split + back)
        return np.vstack([sample.prospect(back).added(within, sample.panel.y[split:], fit.scaling), later])

    matrix = sample.design_after(checkpoint, index, exog, added)[0]
    impulse = None if z is not None else _exog_impulse(fit, steps)
    moments = forecast_moments(fit.params, state, matrix, shift, impulse, known_exog=back)
    if not (len(dates) and (fit.own_past or fit.slow_movers or fit.shared_level)):
        return moments
    if back:
        shift[back:] = moments_of(sample, dates, z).shift
        return replace(moments, shift=shift)
    return _corrected(sample, moments, matrix, lambda: future_of(sample, dates, z).adjustment)


def _corrected(
    sample: FilteredSample, moments: ForecastMoments, design: np.ndarray, outer: Callable[[], Adjustment]
) -> ForecastMoments:
    """With the own past, the slow movers' rates and the shared level in its `shift`."""
    fit = sample.fit
    end = sample.end
    shift = np.array(moments.shift)
    usual = moments.mean - shift
    if fit.own_past and sample.past is not None:
        forecast = usual - fit.regressors_part(design)
        past = sample.past[-fit.own_past.reach :]  # the same rows, however many the sample holds
        shift += fit.own_past.correction(past, np.array([len(past)]), forecast[:, None], shift[:, None])[:, 0]
    if (counts := fit.slow_movers) and end.rates:
        adjustment = outer()
        means = counts.rate(end.rates).mean * counts.exposure(moments.offset, adjustment, fit.scaling)
        means = counts.standardised(means, adjustment, fit.scaling)
        shift[:, counts.series] = means - usual[:, counts.series]
    level: Any = 0.0
    if fit.shared_level and end.errors and fit.shared_level.coef.any():
        mean = np.where(fit.dense, moments.mean, usual + shift)
        level = fit.shared_level.ahead(end.errors.panel, mean, fit.params)
    return replace(moments, shift=shift + level, shared_level=level)


def _exog_impulse(fit: FittedModel, steps: int) -> np.ndarray | None:
    """steps x p x k: the direct effects of the shocks to regressors that are forecast."""
    if fit.exog_model is None:
        return None
    p = fit.params.k_series
    m, k = fit.exog_model.shock_root.shape
    what = f"Forecasting {m:,} regressors for {p:,} series over {steps:,} steps"
    check_memory(3 * steps * (p + m) * k, what, "Pass their future as exog.")
    responses = fit.exog_model.impulses(steps)
    impulse = np.zeros((steps, p, k))
    for lag in range(min(fit.design.exog_lags + 1, steps)):
        impulse[lag:] += fit.params.coef[:, lag * m : (lag + 1) * m] @ responses[: steps - lag]
    return impulse


def joint_of(
    sample: FilteredSample, dates: pd.Index, z: np.ndarray | None, back: int, stretch: Any = None
) -> Joint:
    """The last `back` rows and those at `dates`, given all the data.

    With a `stretch` on the filter's errors it is as a forecast has them. Without, events add no noise
    either, and it is as the filter weighs them.
    """
    scaling = sample.fit.scaling
    future = future_of(sample, dates, z)
    rows = len(sample.panel.y)
    y = np.pad(sample.panel.y[rows - back :], ((0, len(dates)), (0, 0)), constant_values=np.nan)
    seen = y.copy()
    adjustment = prospect_at(sample, dates).around(future.adjustment, scaling)
    if back:
        report = sample.last_rows(back).report
        seen[:back] = report.seen + report.shift
        within = sample.prospect(back).around(sample.adjustment_of(rows - back, rows), scaling)
        adjustment = within.then(back, adjustment, len(dates))
    joint = moments_of(sample, dates, future.z, back).joint().given(seen.T)
    if stretch is not None:
        joint = joint.stretched(stretch)
    elif adjustment is not NO_ADJUSTMENT:
        adjustment = replace(adjustment, spread=1.0, relative=0.0, absolute=0.0, lasting=0.0)
    joint = adjustment.restored_joint(joint, scaling)
    # A cell that the filter skipped says nothing of the others, but it is what it is.
    y = scaling.standardise(y).T
    known = ~np.isnan(y)
    return replace(joint.stretched(~known), mean=np.where(known, y, joint.mean)) if known.any() else joint


def _last_state(sample: FilteredSample) -> State:
    """To forecast from. After rows that most series miss, what their errors share must not be let go."""
    fit = sample.fit
    if not fit.params.independent_gap_errors or not sample.reach():
        return sample.end.state
    rows = len(sample.panel.y)
    first = rows - min(sample.reach(), WINDOW)
    last = sample.adjustment_of(first, rows).removed(sample.panel.y[first:])
    mostly_missing = np.isnan(last[:, fit.scaling.varies]).mean(axis=1) > 0.5
    blind = int(mostly_missing[::-1].cumprod().sum())
    checkpoint = sample.checkpoint_before(rows - blind)
    state = checkpoint.state
    if blind:
        for row, columns in zip(*sample.inputs(checkpoint)):
            state = filter_row(fit.params, state, row, columns, joint=True).state
    return state
