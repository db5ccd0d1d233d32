"""Why a forecast changed between two vintages of the data.

One thing changes at a time: the estimates, the revised values, the regressors, and then the new releases.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing
from ssfactor.data.columns import as_list
from ssfactor.data.levels import given_values
from ssfactor.data.matching import dates_until, match_exog
from ssfactor.forecasting.ahead import future_exog
from ssfactor.forecasting.news import DETAILED, News, shared_rest
from ssfactor.forecasting.request import forecast_dates
from ssfactor.forecasting.vintages import Cells, Vintage, with_values
from ssfactor.kernels.weighing import UNLIKELY
from ssfactor.model.diagnostics import weighing
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.regression.future import report_future
from ssfactor.terms.transform.level_filter import logged

RECENT = 36  # rows, or two slower periods: a gap filled further back counts as a revision
DETAILED_CELLS = 3200  # in the last rows, whose revisions are split by default: two years of FRED-MD


def explain_change(
    new: FilteredSample,
    old: FilteredSample,
    impact_date: Any,
    impacted_variable: Any,
    exog: Any,
    previous_exog: Any,
    details_start: Any,
) -> News:
    """The arguments are those of `FactorResults.news`."""
    _check_comparable(new, old)
    panel = new.panel
    names = new.fit.labels.series.to_flat_index()
    linear = panel.levels is None
    end = panel.index.get_loc(old.panel.index[-1]) + 1  # the rows that the earlier vintage has
    oldest = max(len(panel.y) - new.reach(), end - old.reach())
    dates, rows = _impact_rows(new, impact_date, exog, oldest)
    series = _impacted(new, old, impacted_variable)
    previous = _vintage(old, dates[end:], previous_exog)
    updated = _vintage(new, dates[len(panel.y) :], exog)

    values = given_values(panel)
    earlier, earlier_z = _aligned(new, old, end)
    released = ~np.isnan(values) & new.fit.scaling.varies
    released[:end] &= np.isnan(earlier)
    recent = max([RECENT, *(2 * slower.longest for slower in new.fit.settings.aggregation)])
    released[: max(oldest, end - recent)] = False
    without_news = np.where(released, np.nan, values)
    revised = without_news[:end]
    t, i = np.nonzero(released)
    cells = (i, t - len(dates))
    targets = (np.tile(series, len(rows)), rows.repeat(len(series)) - len(dates))
    check_memory(
        3 * len(t) * (len(t) + len(targets[0])), f"Explaining {len(t):,} releases", "Compare closer vintages."
    )

    stages = {"previous": previous}
    before = previous
    if not np.array_equal(new.fit.params.noise, old.fit.params.noise):
        before = replace(previous, sample=with_values(new, earlier, earlier_z))
        stages["estimates"] = before
    after = before
    if not np.array_equal(revised, earlier, equal_nan=True):
        after = replace(previous, sample=with_values(new, revised, earlier_z))
    unreleased = after
    if panel.z.size and linear:  # the later rows may revise the effects of the last
        unreleased = replace(updated, sample=with_values(new, without_news, panel.z))
    elif panel.z.size:
        z = np.vstack([panel.z[end:], updated.z])
        stated = updated.stated or end < len(panel.y)
        unreleased = Vintage(with_values(new, revised, panel.z[:end]), previous.dates, z, stated)
    stages |= {"revisions": after, "regressors": unreleased, "news": updated}

    window = len(dates) - min(rows.min(), t.min(initial=end))
    means = {
        stage: _on_series(stage.expected(window), stage.sample, new).T
        for stage in dict.fromkeys(stages.values())
    }
    steps = [means[stage][targets] for stage in stages.values()]
    impacted = pd.MultiIndex.from_product(
        [dates[rows], names[series]], names=["impact date", "impacted series"]
    )
    impacts = pd.DataFrame(np.diff(steps, axis=0, prepend=0).T, impacted, list(stages))
    impacts["updated"] = steps[-1]

    sources = pd.MultiIndex.from_arrays([dates[t], names[i]], names=["date", "series"])
    observed = values[released]
    expected = means[unreleased][cells]
    news = observed - expected
    columns = {"observed": observed, "expected": expected, "news": news}
    releases = pd.DataFrame(columns | weighing(new.report, (t, i)), sources)
    weights = unreleased.weights(means[unreleased], cells, targets, ~(linear & _left_out(new)[released]))
    # These terms are not linear in the releases, so each has a part of its own.
    apart = [name for name, term in _terms_apart(new.fit).items() if term]
    if linear:
        change = steps[-1] - steps[-2]
        was = means[unreleased]
        for k, name in enumerate(apart, start=1):
            was, now = (stage.without(apart[:k]).expected(window).T for stage in (unreleased, updated))
            impacts.insert(len(stages), name, change - (now - was)[targets])
            change = (now - was)[targets]
        _credit_outliers(weights, new, (t, i), observed - was[cells], targets[0], change)
        if apart:  # they also changed what was expected of the releases
            impacts[apart[-1]] += change - news @ weights
            impacts["news"] = news @ weights

    start = _details_start(new, details_start, end, oldest)
    split = partial(_split_revisions, before, after, earlier, revised, start, targets, impacted)
    return News(impacts, releases, pd.DataFrame(weights, sources, impacted), split)


def _terms_apart(fit: FittedModel) -> dict[str, Any]:
    return {
        "shared_level": fit.shared_level and fit.shared_level.coef.any(),
        "own_past": fit.own_past and fit.own_past.regression,
    }


def _split_revisions(
    before: Vintage,
    after: Vintage,
    earlier: np.ndarray,
    revised: np.ndarray,
    start: int,
    targets: Cells,
    impacted: pd.Index,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The revised cells; and the parts (columns) of those from the row `start` on (rows).

    A forecast is linear in the last rows given those before, so those have weights as news has.
    """
    sample = after.sample
    present = ~(np.isnan(earlier) & np.isnan(revised))
    changed = present & (earlier != revised)
    t, i = np.nonzero(changed)
    index = pd.MultiIndex.from_arrays([sample.panel.index[t], sample.fit.labels.series.to_flat_index()[i]])
    detailed = t >= start
    columns = {"revised": revised[changed], "observed (prev)": earlier[changed], DETAILED: detailed}
    table = pd.DataFrame(columns, index)
    if not detailed.any():
        return table, pd.DataFrame(None, index[:0], impacted, float)

    total = len(revised) + len(after.dates)
    first = min(start, total + targets[1].min())
    if not detailed.all():
        mixed = np.vstack([revised[:start], earlier[start:]])
        before = replace(before, sample=with_values(sample, mixed, sample.panel.z))
    was = before.expected(total - first).T
    now = after.expected(total - first).T
    moves = now - was

    present[:first] = False
    t, i = np.nonzero(present)
    check_memory(
        4 * len(t) ** 2, f"Splitting {detailed.sum():,} revisions", "Use a later revisions_details_start."
    )
    # The effect of a value that the filter clipped or skipped is what the others leave.
    acted = _left_out(before.sample)[t - len(revised), i] | _left_out(sample)[present]
    blank = replace(after, sample=with_values(sample, np.where(present, np.nan, revised), sample.panel.z))
    cells = (i, t - total)
    weights = blank.weights(now, cells, targets, ~acted & sample.fit.scaling.varies[i])

    change = moves[cells]
    if sample.panel.levels is not None:  # a level may be rebased, which is no small step
        logs = logged(sample.panel.levels.kinds)[i]
        level = now[cells][logs]
        change[logs] = level * np.log(level / was[cells][logs])
    change = np.nan_to_num(change)
    split = changed[present] & (t >= start)
    parts = (weights * change[:, None])[split]
    odd = (acted * change * sample.fit.scaling.inverse[i])[split, None]
    moved = moves[targets]
    parts += shared_rest(moved - parts.sum(axis=0), odd if odd.any() else parts)
    parts[:, moved == 0] = 0  # a value that was observed would otherwise show the rounding errors
    return table, pd.DataFrame(parts, index[detailed], impacted)


def _left_out(sample: FilteredSample) -> np.ndarray:
    return sample.report.stray | (np.isnan(sample.report.seen) & ~np.isnan(sample.panel.y))


def _vintage(sample: FilteredSample, dates: pd.Index, exog: Any) -> Vintage:
    if exog is not None:
        return Vintage(sample, dates, match_exog(sample.fit.labels, exog, dates, sample.panel), stated=True)
    if len(dates):
        report_future(sample.fit, None)
    linear = sample.fit.design.scaling.restore(future_exog(sample, dates))
    z = np.full((len(dates), sample.panel.z.shape[1]), np.nan)
    z[:, : linear.shape[1]] = linear
    return Vintage(sample, dates, z, stated=False)


def _aligned(new: FilteredSample, old: FilteredSample, end: int) -> tuple[np.ndarray, np.ndarray]:
    """The earlier values and regressors on the later vintage's series and first `end` rows.

    First rows that only the later vintage holds are taken as unchanged.
    """
    panel = new.panel.until(end)
    y = given_values(panel).copy()
    z = panel.z.copy()
    rows = old.panel.index.get_indexer(panel.index)
    held = rows >= 0
    y[held] = _on_series(given_values(old.panel), old, new)[rows[held]]
    z[held] = old.panel.z[rows[held]]
    return y, z


def _on_series(values: np.ndarray, source: FilteredSample, wanted: FilteredSample) -> np.ndarray:
    """A column for each series of `wanted`, with NaN for one that only it has."""
    places = source.fit.labels.series.get_indexer(wanted.fit.labels.series)
    return np.where(places >= 0, values[:, places], np.nan)


def _impacted(new: FilteredSample, old: FilteredSample, variables: Any) -> np.ndarray:
    labels = new.fit.labels
    shared = np.flatnonzero(labels.series.isin(old.fit.labels.series))
    if variables is None:
        return shared
    names = variables if isinstance(variables, list | pd.Index | pd.Series | np.ndarray) else [variables]
    series = np.array([labels.locate(name, "impacted_variable") for name in names])
    if not len(series):
        raise ValueError("impacted_variable is empty. Name a series, or leave it out for all of them.")
    lacking = np.setdiff1d(series, shared)
    if len(lacking):
        raise ValueError(
            f"impacted_variable names {listing(labels.series[lacking])}, which previous does not have. Name "
            "series of both."
        )
    return series


def _details_start(new: FilteredSample, given: Any, end: int, oldest: int) -> int:
    """As in statsmodels: a date, a row, True for all rows, or False for none."""
    calendar = new.fit.labels.calendar
    if given is None:
        start = end - min(DETAILED_CELLS // new.fit.params.k_series, RECENT)
    elif isinstance(given, bool):
        start = 0 if given else end
    elif isinstance(given, int | np.integer) and (given < 0 or calendar.kind != "integer"):
        start = int(given) + (end if given < 0 else new.hidden)
    else:
        start = new.panel.index.searchsorted(calendar.span(given, "revisions_details_start")[0])
    return max(start, oldest)


def _impact_rows(new: FilteredSample, wanted: Any, exog: Any, oldest: int) -> tuple[pd.Index, np.ndarray]:
    """The dates from the sample's first to the last that is `wanted`, and the rows of those that are."""
    calendar = new.fit.labels.calendar
    if wanted is None:
        wanted = forecast_dates(new, 1, exog)
    keys = as_list(wanted)
    if not keys:
        raise ValueError("impact_date is empty. Name a date, or leave it out for the first after the data.")
    spans = []
    for key in keys:
        first, last = (key.start, key.stop) if isinstance(key, slice) else (key, key)  # both ends included
        spans.append((calendar.span(first, "impact_date")[0], calendar.span(last, "impact_date")[1]))
    ahead = dates_until(new.panel, max(last for _, last in spans), exog, f"impact_date={wanted!r}")
    dates = new.panel.index.append(ahead)
    rows = [np.flatnonzero((dates >= first) & (dates <= last)) for first, last in spans]
    unmatched = [key for key, found in zip(keys, rows) if not len(found) or found[0] < oldest]
    if unmatched:
        raise ValueError(
            f"impact_date has dates that these results cannot explain: {listing(unmatched, 3)}. "
            f"Use periods of the calendar ({calendar.describe()}) from {dates[oldest]} on."
        )
    return dates, np.concatenate(rows)


def _credit_outliers(
    weights: np.ndarray,
    new: FilteredSample,
    releases: tuple[np.ndarray, np.ndarray],
    news: np.ndarray,
    impacted: np.ndarray,
    change: np.ndarray,
) -> None:
    """Credit what linear weights leave of each `change` to a release that was a surprise.

    It is the impacted series' own latest such release, or else the one with the most surprising value.
    """
    report = new.report
    acted = _left_out(new) | (report.doubt > 0) | (report.rest > 0) | (report.jump > UNLIKELY)
    acted |= ~new.fit.dense
    which = np.flatnonzero(acted[releases] & (news != 0))
    if not len(which):
        return
    series = releases[1][which]
    most_surprising = which[np.argmax(np.abs(news[which]) * new.fit.scaling.inverse[series])]
    owners = np.full(new.fit.params.k_series, most_surprising)
    owners[series] = which
    owners = owners[impacted]
    weights[owners, np.arange(len(owners))] += (change - news @ weights) / news[owners]


def _check_comparable(new: FilteredSample, old: FilteredSample) -> None:
    if new.fit.params.u2 is not None:
        raise ValueError(
            "News needs a filter that uses all of each row: fit with method='em', not 'two-step'."
        )
    ours = new.fit.labels
    theirs = old.fit.labels
    same_z = [r.name for r in ours.all_regressors] == [r.name for r in theirs.all_regressors]
    same_z &= new.panel.z.shape[1] == old.panel.z.shape[1]
    same_z &= not ours.by_series or ours.series.equals(theirs.series)
    if not same_z or ours.calendar.kind != theirs.calendar.kind or not ours.series.isin(theirs.series).any():
        raise ValueError(
            "previous has other series, regressors or dates than these results. Fit both to vintages of the "
            "same tables, or compare previous with previous.apply(new_data)."
        )
    last = old.panel.index[-1]
    index = new.panel.index
    if last > index[-1]:
        raise ValueError(f"previous runs to {last}, which is after these results ({index[-1]}). Swap them.")
    if last not in index:
        raise ValueError(f"previous ends at {last}, before the rows that these results hold. Use append().")
