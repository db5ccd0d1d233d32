"""The factors' system over the rows that a model holds, as statsmodels' results."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.estimation.weights import lag_weights
from ssfactor.fitted.components import common_part, smoothed_past
from ssfactor.fitted.diagnostics import scored_cells
from ssfactor.fitted.sample import FilteredSample
from ssfactor.statespace.collapse import Weights, collapse
from ssfactor.statespace.filtering import next_state, regression_fit
from ssfactor.statespace.mlemodel import from_collapsed


def factor_system(sample: FilteredSample) -> Any:
    params = sample.fit.params
    if params.k_factors == 0:
        return None
    checkpoint = sample.checkpoint_before(sample.hidden)
    inputs = sample.inputs(sample.start, sample.panel)
    y, design = inputs.y[sample.hidden :], inputs.design[sample.hidden :]
    weights = scored_cells(sample).astype(float)
    if checkpoint.state.in_doubt or (np.isnan(y) & params.remembers).any():
        filled, doubt = sample.smoothed.filled[sample.hidden :], sample.smoothed.variance
        doubt = np.pad(doubt, ((params.lags.depth, 0), (0, 0)))[sample.hidden :]
        weights *= lag_weights(params.lags, doubt, params.noise, len(y))
    else:
        filled = np.nan_to_num(y)
    if params.memory is None:
        resid = filled - regression_fit(params, checkpoint.state, filled, design)[0]
    else:
        first, filled = smoothed_past(sample)
        resid = (filled - regression_fit(params, first, filled, inputs.design)[0])[sample.hidden :]
    if params.lagged_loadings is not None:
        resid -= (common_part(sample) - sample.smoothed.factors @ params.loadings.T)[sample.hidden :]
    complete = collapse(params, resid[:1], None).design[0]
    index = _for_statsmodels(sample.index.copy(deep=True)) if sample.fit.labels.pandas else None
    model = from_collapsed(collapse(params, resid, Weights(weights)), complete, params.dynamics, index)
    if checkpoint.state.rows:
        (mean, cov), n = next_state(params, checkpoint.state), params.dynamics.k_states
        model.ssm.initialize_known(mean[:n], cov[:n, :n])
    estimable = len(sample.y) > 2 * params.dynamics.k_states + params.k_factors
    return model.smooth(model.start_params, cov_type="opg" if estimable else "none")


def _for_statsmodels(index: pd.Index) -> pd.Index:
    """statsmodels can forecast only from an index that says what comes next."""
    if isinstance(index, pd.DatetimeIndex) and index.freq is None and len(index) > 2:
        guess = pd.DatetimeIndex(index.array.copy(), freq="infer", name=index.name)
        # pandas guesses business hours from the gaps alone, whatever the hours and the days.
        index = index if isinstance(guess.freq, pd.offsets.BusinessHour) else guess
    known = isinstance(index, pd.RangeIndex | pd.PeriodIndex) or getattr(index, "freq", None) is not None
    return index.copy() if known else pd.RangeIndex(len(index))
