"""The factors' system over the rows that a model holds, as statsmodels' results."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.model.components import smoothed_past
from ssfactor.model.diagnostics import scored_cells
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.factors.collapse import Weights, collapse
from ssfactor.statespace.factors.mlemodel import from_collapsed
from ssfactor.statespace.filtering import next_state, regression_fit
from ssfactor.terms.regression.weights import lag_weights


def factor_system(sample: FilteredSample) -> Any:
    params = sample.fit.params
    if params.k_factors == 0:
        return None
    checkpoint = sample.checkpoint_before(sample.hidden)
    y, design = sample.inputs()
    weights = scored_cells(sample).astype(float)
    shown = slice(sample.hidden, None)
    if checkpoint.state.has_gap_errors or (np.isnan(y[shown]) & params.remembers).any():
        variance = np.pad(sample.smoothed.variance, ((params.lags.depth, 0), (0, 0)))
        weights *= lag_weights(params.lags, variance, params.noise, len(weights))
    if (terms := params.period_terms) and terms.unequal:  # the small system has fixed loadings
        weights[:, sample.fit.settings.slow(params.k_series)] = 0
    first, filled = smoothed_past(sample)
    resid = (filled - regression_fit(params, first, filled, design)[0])[shown]
    complete = collapse(params.on_states, resid[:1], None).design[0]
    collapsed = collapse(params.on_states, resid, Weights(weights))
    index = for_statsmodels(sample.index.copy(deep=True)) if sample.fit.labels.pandas else None
    model = from_collapsed(collapsed, complete, params.dynamics, index)
    if checkpoint.state.rows:
        model.ssm.initialize_known(*next_state(params, checkpoint.state))
    estimable = len(sample.y) > 2 * params.dynamics.k_states + params.k_factors
    return model.smooth(model.start_params, cov_type="opg" if estimable else "none")


def for_statsmodels(index: pd.Index) -> pd.Index:
    """statsmodels can forecast only from an index that says what comes next."""
    if isinstance(index, pd.DatetimeIndex) and index.freq is None and len(index) > 2:
        guess = pd.DatetimeIndex(index.array.copy(), freq="infer", name=index.name)
        # pandas guesses business hours from the gaps alone, whatever the hours and the days.
        if not isinstance(guess.freq, pd.offsets.BusinessHour):
            index = guess
    known = isinstance(index, pd.RangeIndex | pd.PeriodIndex) or getattr(index, "freq", None) is not None
    return index if known else pd.RangeIndex(len(index))
