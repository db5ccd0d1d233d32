"""How well the one-step forecasts did: the likelihood, and surprises. `FactorResults` documents them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ssfactor._utils.checks import check_choice, check_integer, check_probability
from ssfactor.data.panel import MIN_ROWS
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.errors.shape import TablePlace
from ssfactor.terms.errors.volatility import unit_quantile
from ssfactor.terms.surprises.prospects import Report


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
        The cells beyond the threshold and those that probably jumped or broke, largest first: date, series,
        actual, predicted, score; their treatment, which is "used", "left out" or "break"; and the
        probabilities that the series made a `jump` there, and that its excess is `lasting`.
    """

    rows: pd.DataFrame
    cells: Any
    outliers: pd.DataFrame


def llf_obs(sample: FilteredSample) -> np.ndarray:
    units = sample.fit.scaling.scale * sample.adjustment[sample.hidden :].scale
    return sample.efficient.llf - np.log(np.where(scored_cells(sample), units, 1)).sum(axis=1)


def scored_cells(sample: FilteredSample) -> np.ndarray:
    """The cells that the likelihood covers."""
    return _forecast_cells(sample)[sample.hidden :] & ~np.isnan(sample.rows.report.seen)


def _forecast_cells(sample: FilteredSample) -> np.ndarray:
    """For all rows that are held: the values that had a forecast."""
    cells = ~np.isnan(sample.panel.y) & sample.fit.scaling.varies
    cells[: sample.lag_rows] = False
    return cells


class OneStep(NamedTuple):
    """The means and standard deviations of one-step forecasts, rows x p."""

    mean: np.ndarray
    sd: np.ndarray
    place: TablePlace | None  # in the table of the errors' shape


def one_step(sample: FilteredSample) -> OneStep:
    """The one-step forecasts, in the units of the data."""
    mean, sd, place = adjusted_one_step(sample)
    adjustment = sample.expected[sample.hidden :]
    return OneStep(adjustment.restored(mean), adjustment.restored_sd(mean, sd), place)


def adjusted_one_step(sample: FilteredSample) -> OneStep:
    """Those of the series less their effects."""
    filtered = sample.rows.filtered
    ratios = sample.rows.ratios
    scaling = sample.fit.scaling
    shape = sample.fit.shape
    mean = filtered.predicted + (sample.corrections + sample.shared_level)[sample.hidden :]
    place = None
    sd = np.sqrt(filtered.variance if ratios is None else filtered.variance * ratios)
    if shape is not None:
        place = shape.place(mean, sd, np.ones(len(sd)))
        sd *= np.where(sample.fit.dense, shape.spread(place), 1)
    return OneStep(scaling.restore(mean), sd * scaling.scale, place)


def fitted_values(sample: FilteredSample) -> np.ndarray:
    """The means of the one-step forecasts' distributions, which keep to the bounds."""
    mean, sd, _ = one_step(sample)
    return mean if sample.fit.bounds is None else sample.fit.bounds.within(mean, sd)


def standardised_errors(sample: FilteredSample) -> np.ndarray:
    """Each one-step error over its standard deviation; NaN in gaps and in rows that serve as lags."""
    mean, sd, _ = one_step(sample)
    defined = _forecast_cells(sample)[sample.hidden :] & (sd > 0)
    return (sample.y - mean) / np.where(defined, sd, np.nan)


def serial_correlation(sample: FilteredSample, method: str | None, lags: Any) -> np.ndarray:
    from statsmodels.stats.diagnostic import acorr_ljungbox

    check_choice("method", method, ("ljungbox", "boxpierce", None))
    if lags is None:
        lags = np.clip(len(sample.y) // 5, 1, 10)
    if isinstance(lags, int | np.integer):
        lags = range(1, 1 + check_integer("lags", lags, 1))
    orders = np.array([check_integer("lags", lag, 1) for lag in np.atleast_1d(lags).tolist()], dtype=int)
    found = np.full((sample.y.shape[1], 2, len(orders)), np.nan)
    prefix = "bp" if method == "boxpierce" else "lb"
    for i, errors in enumerate(standardised_errors(sample).T):
        errors = errors[~np.isnan(errors)]
        able = orders < len(errors)
        if able.any():
            table = acorr_ljungbox(errors, orders[able], boxpierce=True)
            found[i][:, able] = table[[f"{prefix}_stat", f"{prefix}_pvalue"]].T
    return found


def normality(sample: FilteredSample, method: str | None) -> np.ndarray:
    from statsmodels.stats.stattools import jarque_bera

    check_choice("method", method, ("jarquebera", None))
    return _each_series(sample, jarque_bera, 4)


def heteroskedasticity(
    sample: FilteredSample, method: str | None, alternative: str, use_f: bool
) -> np.ndarray:
    from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test as breakvar

    check_choice("method", method, ("breakvar", None))
    check_choice("alternative", alternative, ("two-sided", "increasing", "decreasing"))
    return _each_series(sample, lambda errors: breakvar(errors, alternative=alternative, use_f=use_f), 2)


def _each_series(sample: FilteredSample, test: Callable[[np.ndarray], Any], width: int) -> np.ndarray:
    """A test of each series' standardised errors, or NaN if it has too few."""
    found = np.full((sample.y.shape[1], width), np.nan)
    for i, errors in enumerate(standardised_errors(sample).T):
        errors = errors[~np.isnan(errors)]
        if len(errors) >= MIN_ROWS and np.ptp(errors):
            found[i] = tuple(test(errors))
    return found


def surprise(sample: FilteredSample, alpha: float) -> Surprise:
    alpha = check_probability("alpha", alpha)
    cells = standardised_errors(sample)
    report = sample.rows.report
    breaks = np.diff(report.broken, axis=0, prepend=False) & report.broken
    t, i = np.nonzero((np.abs(cells) > unit_quantile(1 - alpha / 2, sample.df)) | report.stray | breaks)
    outliers = pd.DataFrame(
        {
            "date": sample.index[t],
            "series": sample.fit.labels.series.to_flat_index()[i],
            "actual": sample.y[t, i],
            "predicted": one_step(sample).mean[t, i],
            "score": cells[t, i],
            **weighing(report, (t, i)),
        }
    )
    outliers = outliers.sort_values("score", key=abs, ascending=False, kind="stable", ignore_index=True)
    return Surprise(_row_scores(sample, cells, alpha), sample.table(cells), outliers)


def _row_scores(sample: FilteredSample, cells: np.ndarray, alpha: float) -> pd.DataFrame:
    scored = scored_cells(sample)
    count = scored.sum(axis=1)
    # The model's own variances over those that the intervals use.
    sd = np.where(scored, adjusted_one_step(sample).sd * sample.fit.scaling.inverse, np.inf)
    narrowing = (sample.rows.filtered.variance / sd**2).sum(axis=1) / np.maximum(count, 1)
    # The filter did not see the cells that jumped, which count by themselves.
    wild = sample.rows.report.stray
    distance = sample.efficient.distance * narrowing + (cells**2).sum(axis=1, where=wild)
    some = np.where(count > 0, count, np.nan)
    score = distance / some
    df = sample.df
    if np.isinf(df):
        pvalue = special.chdtrc(some, distance)
    else:
        pvalue = special.fdtrc(some, df, score * df / (df - 2))
    columns = {"score": score, "count": count, "pvalue": pvalue, "outlier": pvalue < alpha}
    return pd.DataFrame(columns, sample.index.view())


def weighing(report: Report, cells: tuple[np.ndarray, np.ndarray]) -> dict[str, np.ndarray]:
    """The columns of a table that say what the filter made of those cells."""
    jump = report.jump[cells]
    lasting = report.lasting[cells]
    left_out = np.isnan(report.seen[cells]) | report.stray[cells]
    treatment = np.select([report.broken[cells], left_out], ["break", "left out"], "used")
    return {"treatment": treatment, "jump": jump, "lasting": lasting}
