"""What each term gives the slower series, in the rows that a model holds."""

from typing import NamedTuple

import numpy as np

from ssfactor.data.aggregation import Aggregation
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.slower.unequal import row_params


class SlowerParts(NamedTuple):
    """rows x J, standardised."""

    bridge: np.ndarray  # from the faster series, with their effects
    factors: np.ndarray
    resid: np.ndarray


def slower_parts(sample: FilteredSample, filled: np.ndarray, design: np.ndarray) -> SlowerParts:
    """`filled` holds the rows as the filter sees them, with expectations in their gaps."""
    usual = sample.fit.params
    state = sample.start.state
    assert usual.lags.bridge is not None
    series = usual.lags.bridge.series
    bridge, factors, lagged = np.empty((3, len(filled), len(series)))
    rows = np.vstack([filled[::-1], state.recent])
    states = np.r_[sample.smoothed.factors[::-1].ravel(), state.mean]
    for t, age in enumerate(reversed(range(len(filled)))):
        params = row_params(usual, design[t])[0]
        past = rows[age + 1 :]
        assert params.lags.bridge is not None
        present = params.lags.bridge.instant @ filled[t]
        loadings = params.state_loadings[series]
        bridge[t] = present + params.lags.bridge.earlier(past)
        lagged[t] = present + params.lags.predict(past)[series]
        factors[t] = loadings @ states[age * usual.k_factors :][: loadings.shape[1]]
    resid = (filled - usual.offset(design))[:, series] - lagged - factors
    inherited = usual.lags.bridge.terms.offset(design, slice(1))
    return SlowerParts(bridge + inherited, factors, resid)


def period_lengths(sample: FilteredSample, aggregation: Aggregation) -> np.ndarray:
    """rows x 2, for `Aggregation.weights_of`."""
    terms = sample.fit.params.period_terms
    if not aggregation.unit or terms is None or aggregation not in terms.aggregations:
        return np.full((len(sample.panel.y), 2), aggregation.period)
    design = sample.inputs()[1]
    return terms.lengths(design)[:, terms.aggregations.index(aggregation), :2]
