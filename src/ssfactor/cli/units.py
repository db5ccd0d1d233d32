"""Whether a file is evidently in other units than the model that it is to update."""

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.data.levels import as_given
from ssfactor.data.matching import match_endog
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling
from ssfactor.forecasting.forecast import Forecast
from ssfactor.forecasting.request import Request

# Distances are in standard deviations of the series, or of its forecast if that is larger.
_REVISED = 3.0  # no revision moves most of a series' values so far
_SHRUNK = 0.1  # nor cuts all of three or more values to this share of their size
_SHOCK = 100.0  # in April 2020 US payrolls fell by about 70
_LASTING = 10.0  # a shock fades: n new rows may all lie _SHOCK / n**2 away, and always this far
_ROWS = 12  # the first new rows are evidence enough
_SHARE = 0.25  # of the series: a few may be wild or redefined, and a panel may leave many untransformed


def other_units(results: FactorResults, y: pd.DataFrame, after: Panel) -> str | None:
    """The evidence against the rows `y`, which made the panel `after`; None if there is too little."""
    sample = sample_of(results)
    held = as_given(sample.panel)
    after = as_given(after)
    n = len(held.y)
    file = np.full(after.y.shape, np.nan)
    file[after.index.get_indexer(y.index)] = match_endog(held.labels, y, partial=True)[0]
    file = file[: n + _ROWS]
    expected = held.y
    spread = Scaling.of(held.y).scale if sample.panel.levels else sample.fit.scaling.scale
    spread = np.tile(np.where(spread > 0, spread, np.nan), (len(file), 1))
    if steps := len(file) - n:
        forecast = Forecast(sample, Request.of(sample, after.index[n : n + steps], after.z[n : n + steps]))
        expected = np.vstack([expected, forecast.quantile(0.5)])
        spread[n:] = np.maximum(spread[n:], forecast.se_mean)
    distance = pd.DataFrame(np.abs(file - expected) / spread)
    old = distance[:n]
    new = distance[n:]
    sizes = [pd.DataFrame(np.abs(x[:n])).where(old.notna()).max() for x in (file, expected)]
    revised = (old.median() > _REVISED) | ((old.count() >= 3) & (sizes[0] < _SHRUNK * sizes[1]))
    # Rows that agree with the model's vouch for the units, whatever comes after them.
    far = new.min() > np.maximum(_SHOCK / np.maximum(new.count(), 1) ** 2, _LASTING)
    odd = np.where(old.count() > 0, revised, far)
    judged = int((distance.count() > 0).sum())
    if odd.sum() <= _SHARE * judged or odd.sum() < min(judged, 2):
        return None
    i = int(odd.argmax())
    t, verb = (old[i].idxmax(), "holds") if old[i].count() else (new[i].idxmax(), "expects")
    return (
        f"{odd.sum()} of {judged} series are far off, such as {listing([held.labels.series[i]])}, which is "
        f"{file[t, i]:.4g} at {after.index[t]} where the model {verb} {expected[t, i]:.4g}"
    )
