"""How well the one-step forecasts did: the likelihood, and surprises. `FactorResults` documents them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ssfactor._utils.checks import check_choice, check_integer, check_probability
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.adjustment import NO_ADJUSTMENT
from ssfactor.terms.errors.shape import TablePlace
from ssfactor.terms.errors.volatility import unit_quantile
from ssfactor.terms.surprises.outliers import OutlierEvents

TREATMENTS = np.array(["left out", "break", "used", "left out"])  # by the kind of event


@dataclass(frozen=True)
class Surprise:
    """How far each row and cell fell from its one-step forecast.

    Attributes
    ----------
    rows : DataFrame
        For each date: the `score`, which is the errors' squared Mahalanobis length over the `count` of
        values and so averages 1; its `pvalue`; and whether that makes the row an `outlier`.
    cells
        Each error over its standard deviation.
    outliers : DataFrame
        The cells beyond the threshold and those that the robust filter acted on, largest first: date, series,
        actual, predicted, score, and their treatment, which is "used", "left out" or "break".
    """

    rows: pd.DataFrame
    cells: Any
    outliers: pd.DataFrame


def llf_obs(sample: FilteredSample) -> np.ndarray:
    scaling = sample.fit.scaling
    units = np.log(np.where(scaling.varies, scaling.scale, 1))
    scored = scored_cells(sample)
    adjustment = sample.adjustment[sample.hidden :]
    llf = sample.efficient.llf - scored @ units
    return (
        llf
        if adjustment is NO_ADJUSTMENT
        else llf - np.log(np.where(scored, adjustment.scale, 1)).sum(axis=1)
    )


def scored_cells(sample: FilteredSample) -> np.ndarray:
    """The cells that the likelihood covers."""
    return _forecast_cells(sample) & ~(sample.wild | sample.adjustment.unseen)[sample.hidden :]


def _forecast_cells(sample: FilteredSample) -> np.ndarray:
    rows = np.arange(sample.end.state.rows - len(sample.y), sample.end.state.rows)
    return ~np.isnan(sample.y) & sample.fit.scaling.varies & (rows >= sample.fit.params.burn)[:, None]


class OneStep(NamedTuple):
    """The means and standard deviations of one-step forecasts, rows x p."""

    mean: np.ndarray
    sd: np.ndarray
    place: TablePlace | None  # in the table of the errors' shape


def one_step(sample: FilteredSample) -> OneStep:
    """The one-step forecasts, in the units of the data."""
    mean, sd, place = adjusted_one_step(sample)
    adjustment = sample.expected[sample.hidden :]
    place = place and place.gaussian_where(adjustment.waking > 0)
    return OneStep(adjustment.restored(mean), adjustment.restored_sd(mean, sd), place)


def adjusted_one_step(sample: FilteredSample) -> OneStep:
    """Those of the series less their effects."""
    rows = sample.rows
    scaling = sample.fit.scaling
    shape = sample.fit.shape
    place = None
    sd = np.sqrt(rows.filtered.variance if rows.ratios is None else rows.filtered.variance * rows.ratios)
    if shape is not None:
        place = shape.place(rows.filtered.predicted, sd, np.ones(len(sd)))
        sd *= shape.spread(place)
    return OneStep(scaling.restore(rows.filtered.predicted), sd * scaling.scale, place)


def fitted_values(sample: FilteredSample) -> np.ndarray:
    """The means of the one-step forecasts' distributions, which keep to the bounds."""
    mean, sd, _ = one_step(sample)
    return mean if sample.fit.bounds is None else sample.fit.bounds.within(mean, sd)


def standardised_errors(sample: FilteredSample) -> np.ndarray:
    """Each one-step error over its standard deviation; NaN in gaps and in rows that serve as lags."""
    mean, sd, _ = one_step(sample)
    return np.divide(
        sample.y - mean, sd, out=np.full(mean.shape, np.nan), where=_forecast_cells(sample) & (sd > 0)
    )


def serial_correlation(sample: FilteredSample, method: str | None, lags: Any) -> np.ndarray:
    from statsmodels.stats.diagnostic import acorr_ljungbox

    check_choice("method", method, ("ljungbox", "boxpierce", None))
    given = range(1, 1 + check_integer("lags", lags, 1)) if isinstance(lags, int | np.integer) else lags
    given = range(1, 1 + max(min(10, len(sample.y) // 5), 1)) if lags is None else given
    orders = np.array([check_integer("lags", lag, 1) for lag in np.atleast_1d(given).tolist()], dtype=int)
    found = np.full((sample.y.shape[1], 2, len(orders)), np.nan)
    prefix = "bp" if method == "boxpierce" else "lb"
    for i, errors in enumerate(standardised_errors(sample).T):
        errors = errors[~np.isnan(errors)]
        if (able := orders < len(errors)).any():
            table = acorr_ljungbox(errors, orders[able], boxpierce=True)
            found[i][:, able] = table[[f"{prefix}_stat", f"{prefix}_pvalue"]].T
    return found


def surprise(sample: FilteredSample, alpha: float) -> Surprise:
    alpha = check_probability("alpha", alpha)
    labels = sample.fit.labels
    mean = one_step(sample).mean
    scored = scored_cells(sample)
    df = sample.df
    cells = standardised_errors(sample)
    count = scored.sum(axis=1)
    # The model's own variances over those that the intervals use.
    narrowing = (
        sample.rows.filtered.variance
        / np.where(scored, adjusted_one_step(sample).sd * sample.fit.scaling.inverse, 1) ** 2
    )
    distance = sample.efficient.distance * (scored * narrowing).sum(axis=1) / np.maximum(count, 1)
    # The filter did not see its wild cells, which count by themselves.
    wild = sample.wild[sample.hidden :]
    count = count + wild.sum(axis=1)
    some = np.where(count > 0, count, np.nan)
    score = (distance + np.where(wild, cells**2, 0).sum(axis=1)) / some
    pvalue = (
        special.chdtrc(some, score * some) if np.isinf(df) else special.fdtrc(some, df, score * df / (df - 2))
    )
    rows = pd.DataFrame(
        {"score": score, "count": count, "pvalue": pvalue, "outlier": pvalue < alpha}, sample.index.view()
    )
    kinds = event_kinds(sample)[sample.hidden :]
    t, i = np.nonzero((np.abs(cells) > unit_quantile(1 - alpha / 2, df)) | (kinds != OutlierEvents.REFINED))
    order = np.argsort(-np.abs(cells[t, i]), kind="stable")
    t = t[order]
    i = i[order]
    values = {
        "actual": sample.y[t, i],
        "predicted": mean[t, i],
        "score": cells[t, i],
        "treatment": TREATMENTS[kinds[t, i]],
    }
    outliers = pd.DataFrame({"date": sample.index[t], "series": labels.series.to_flat_index()[i]} | values)
    return Surprise(rows, labels.table(cells, sample.index), outliers)


def event_kinds(sample: FilteredSample) -> np.ndarray:
    """For all cells that are held: the place in TREATMENTS of what the robust filter did."""
    kinds = np.full(sample.panel.y.shape, OutlierEvents.REFINED, dtype=np.int8)
    events = sample.events
    kinds[events.rows - sample.start.state.rows, events.series] = events.kinds
    return kinds
