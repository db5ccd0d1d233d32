"""Why a forecast changed between two vintages of the data.

One thing changes at a time: the estimates, the revised values, the regressors, and then the new releases.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing
from ssfactor.data.levels import given_values
from ssfactor.data.matching import dates_until, match_exog
from ssfactor.data.panel import Panel
from ssfactor.forecasting.news import News, shared_rest
from ssfactor.forecasting.request import forecast_dates
from ssfactor.forecasting.vintages import Cells, Vintage, with_values
from ssfactor.model.diagnostics import TREATMENTS, event_kinds
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.regression.future import report_future
from ssfactor.terms.transform.level_filter import logged

RECENT = 36  # rows, or two slower periods: a gap filled further back counts as a revision
DETAILED_CELLS = 3200  # in the last rows, whose revisions are split by default: two years of FRED-MD


class NewsRequest(NamedTuple):
    """The arguments of `FactorResults.news`."""

    impact_date: Any = None
    impacted_variable: Any = None
    exog: Any = None
    previous_exog: Any = None
    revisions_details_start: Any = None


class Vintages(NamedTuple):
    """Both, in the user's terms, on the later one's rows and series."""

    values: np.ndarray
    earlier: np.ndarray  # the earlier vintage's
    earlier_z: np.ndarray  # with what it expected of the rows after it
    end: int  # the rows that it has
    released: np.ndarray  # marks the cells that are new

    @property
    def revised(self) -> np.ndarray:
        return np.where(self.released, np.nan, self.values)[: self.end]


def explain_change(new: FilteredSample, old: FilteredSample, request: NewsRequest) -> News:
    refitted = _is_refitted(new, old)
    index = new.panel.index
    labels = new.fit.labels
    if request.impact_date is None:
        ahead = wanted = forecast_dates(new, 1, request.exog)
    else:
        ahead, wanted = _impact_dates(new.panel, request.impact_date, request.exog)
    dates = index.append(ahead)
    later = index[index > old.panel.index[-1]]
    rows = dates.get_indexer(wanted)
    both = later.append(ahead)
    end = len(index) - len(later)
    if (rows < (oldest := max(len(index) - new.reach(), end - old.reach()))).any():
        raise ValueError(
            f"impact_date has dates that these results cannot explain: {listing(wanted[rows < oldest], 3)}. "
            f"Use periods of the calendar from {dates[oldest]} on."
        )
    series = _impacted(new, old, request.impacted_variable)
    old_future = _regressors(old, both, request.previous_exog)
    future = _regressors(new, ahead, request.exog)
    data = _aligned(new, old, old_future[: len(later)], oldest)
    t, i = np.nonzero(data.released)
    first = int(min(rows.min(), t.min(initial=end)))
    targets = (np.tile(series, len(rows)), (rows - first).repeat(len(series)))
    cells = (i, t - first)
    check_memory(
        3 * len(t) * (len(t) + len(targets[0])), f"Explaining {len(t):,} releases", "Compare closer vintages."
    )

    stages = {
        "previous": (stage := Vintage(old, end - first, both, old_future, request.previous_exog is not None))
    }
    if refitted:
        stages["estimates"] = stage = stage._replace(
            sample=with_values(new, data.earlier[:end], data.earlier_z[:end])
        )
    before = stage
    if not np.array_equal(data.revised, data.earlier[:end], equal_nan=True):
        stage = stage._replace(sample=with_values(new, data.revised, data.earlier_z[:end]))
    stages["revisions"] = stage
    if new.panel.z.shape[1] and new.panel.levels is None:  # the later rows may revise the effects of the last
        sample = with_values(new, np.where(data.released, np.nan, data.values), new.panel.z)
        stage = Vintage(sample, len(index) - first, ahead, future, True)
    elif new.panel.z.shape[1]:
        z = np.vstack([new.panel.z[end:], future])
        stated = request.exog is not None or len(later) > 0
        stage = Vintage(with_values(new, data.revised, new.panel.z[:end]), end - first, both, z, stated)
    stages["regressors"] = stage
    stages["news"] = Vintage(new, len(index) - first, ahead, future, request.exog is not None)
    found = {id(vintage): vintage for vintage in stages.values()}
    known = {key: _on_series(vintage, labels.series) for key, vintage in found.items()}
    means = {name: known[id(vintage)] for name, vintage in stages.items()}

    steps = np.array([mean[targets] for mean in means.values()])
    flat = labels.series.to_flat_index()
    impacted = pd.MultiIndex.from_product(
        [dates[rows], flat[series]], names=["impact date", "impacted series"]
    )
    impacts = pd.DataFrame(
        np.vstack([np.diff(steps, axis=0, prepend=0), steps[-1]]).T, impacted, [*means, "updated"]
    )

    observed = data.values[t, i]
    expected = means["regressors"][cells]
    unseen = new.adjustment.spread_over(data.values.shape).unseen[t, i]
    weights = np.zeros((len(t), len(impacted)))
    if (used := ~(new.wild[t, i] | unseen) | (new.panel.levels is not None)).any():
        weights[used] = stage.weights(means["regressors"], (i[used], cells[1][used]), targets)
    if new.panel.levels is None:
        _credit_outliers(weights, new, (t, i), observed - expected, targets[0], impacts["news"].to_numpy())
    releases = {"observed": observed, "expected": expected, "news": observed - expected}
    releases["treatment"] = np.where(unseen, "left out", TREATMENTS[event_kinds(new)[t, i]])
    sources = pd.MultiIndex.from_arrays([index[t], flat[i]], names=["date", "series"])

    start = _details_start(new, request.revisions_details_start, end, oldest)
    split = Revisions(
        new, data, before, stages["revisions"], start, (targets[0], targets[1] + first), impacts["revisions"]
    )
    return News(
        impacts, pd.DataFrame(releases, sources), pd.DataFrame(weights, sources, impacted), split.tables
    )


class Revisions(NamedTuple):
    """All that is needed to split their part by series and date, which costs more than the rest."""

    new: FilteredSample
    data: Vintages
    before: Vintage
    after: Vintage
    start: int  # the first row whose revisions are split
    targets: Cells  # with rows counted from the first of `new`
    total: pd.Series

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The revised cells; and the parts (columns) of those that are detailed (rows)."""
        new = self.new
        data = self.data
        start = self.start
        earlier = data.earlier[: data.end]
        revised = data.revised
        t, i = np.nonzero((earlier != revised) & ~(np.isnan(earlier) & np.isnan(revised)))
        index = pd.MultiIndex.from_arrays([new.panel.index[t], new.fit.labels.series.to_flat_index()[i]])
        table = pd.DataFrame({"revised": revised[t, i], "observed (prev)": earlier[t, i]}, index)
        table["detailed impacts computed"] = detailed = t >= start
        parts = self._parts(t[detailed], i[detailed], older=not detailed.all()) if detailed.any() else None
        return table, pd.DataFrame(parts, index[detailed], self.total.index, float)

    def _parts(self, t: np.ndarray, i: np.ndarray, *, older: bool) -> np.ndarray:
        """A forecast is linear in the last rows given those before, with their weights as news."""
        new = self.new
        data = self.data
        end = self.data.end
        first = min(self.start, int(self.targets[1].min()))
        targets = (self.targets[0], self.targets[1] - first)
        cells = (i, t - first)
        before, after = (vintage._replace(back=end - first) for vintage in (self.before, self.after))
        if older:
            mixed = np.vstack([data.revised[: self.start], data.earlier[self.start : end]])
            before = before._replace(sample=with_values(new, mixed, data.earlier_z[:end]))
        was = before.expected()
        now = after.expected()

        # The effect of a value that the robust filter acted on is what the others leave.
        acted = np.zeros((end - first, len(was)), dtype=bool)
        for sample in (before.sample, after.sample):
            unseen = sample.adjustment.spread_over(sample.panel.y.shape).unseen
            acted |= (sample.wild | unseen)[first - end :]
        seen = (
            ~(np.isnan(data.revised) & np.isnan(data.earlier[:end]))[first:] & ~acted & new.fit.scaling.varies
        )
        (series, rows) = np.nonzero(seen.T)
        weights = np.zeros((*seen.T.shape, len(targets[0])))
        check_memory(
            4 * len(rows) ** 2,
            f"Splitting {len(t):,} revisions",
            "Use a later revisions_details_start.",
        )
        blank = np.where(np.arange(end)[:, None] < first, data.revised, np.nan)
        prior = after._replace(sample=with_values(new, blank, data.earlier_z[:end]))
        weights[series, rows] = prior.weights(now, (series, rows), targets)

        change = (now - was)[cells]
        if (levels := new.panel.levels) is not None:  # a level may be rebased, which is no small step
            ratios = np.where(logged(levels.kinds)[i], now[cells] / was[cells], 1)
            change = np.where(ratios != 1, now[cells] * np.log(ratios), change)
        parts = weights[cells] * np.nan_to_num(change)[:, None]
        odd = acted.T[cells][:, None] * np.abs(np.nan_to_num(change) * new.fit.scaling.inverse[i])[:, None]
        return parts + shared_rest((now - was)[targets] - parts.sum(axis=0), odd if odd.any() else parts)


def _aligned(new: FilteredSample, old: FilteredSample, later_z: np.ndarray, oldest: int) -> Vintages:
    """Rows that only the later vintage holds are taken as unchanged."""
    fit = new.fit
    index = new.panel.index
    values = given_values(new.panel)
    y = values.copy()
    z = new.panel.z.copy()
    held = old.panel.index.get_indexer(index)
    end = len(index) - len(later_z)
    earlier = _columns(given_values(old.panel), old.fit.labels.series, fit.labels.series)
    y[held >= 0] = earlier[held[held >= 0]]
    z[held >= 0] = old.panel.z[held[held >= 0]]
    y[end:] = np.nan
    z[end:] = later_z
    if np.isnan(z).any():
        assert fit.paths is not None
        z = fit.paths.filled(z, fit.labels.calendar, index)
    released = np.isnan(y) & ~np.isnan(values) & fit.scaling.varies
    released[: max(oldest, end - max([RECENT, *(2 * a.longest for a in fit.settings.aggregation)]))] = False
    return Vintages(values, y, z, end, released)


def _columns(values: np.ndarray, names: pd.Index, wanted: pd.Index) -> np.ndarray:
    """With NaN for a series that only the later model has."""
    places = names.get_indexer(wanted)
    return np.where(places >= 0, values[:, places], np.nan)


def _on_series(vintage: Vintage, series: pd.Index) -> np.ndarray:
    return _columns(vintage.expected().T, vintage.sample.fit.labels.series, series).T


def _impacted(new: FilteredSample, old: FilteredSample, variables: Any) -> np.ndarray:
    labels = new.fit.labels
    shared = labels.series.isin(old.fit.labels.series)
    if variables is None:
        return np.flatnonzero(shared)
    names = variables if isinstance(variables, list | pd.Index | pd.Series | np.ndarray) else [variables]
    if len(names) == 0:
        raise ValueError("impacted_variable is empty. Name a series, or leave it out for all of them.")
    series = np.array([labels.locate(name, "impacted_variable") for name in names])
    if not shared[series].all():
        raise ValueError(
            f"impacted_variable names {listing(labels.series[series[~shared[series]]])}, which previous does "
            "not have. Name series of both."
        )
    return series


def _details_start(new: FilteredSample, given: Any, end: int, oldest: int) -> int:
    """As in statsmodels: a date, a row, True for all rows, or False for none."""
    if given is None:
        start = end - min(DETAILED_CELLS // new.fit.params.k_series, RECENT)
    elif isinstance(given, bool):
        start = 0 if given else end
    elif isinstance(given, int | np.integer) and (given < 0 or new.fit.labels.calendar.kind != "integer"):
        start = int(given) + (end if given < 0 else new.hidden)
    else:
        start = int((new.panel.index < new.fit.labels.calendar.parse(given, "revisions_details_start")).sum())
    return min(max(start, oldest), end)


def _impact_dates(panel: Panel, dates: Any, exog: Any) -> tuple[pd.Index, pd.Index]:
    """The periods after the data up to the last of `dates`, and those that `dates` names."""
    keys = list(dates) if pd.api.types.is_list_like(dates) else [dates]
    if not keys:
        raise ValueError("impact_date is empty. Name a date, or leave it out for the first after the data.")
    spans = [_span(panel, key) for key in keys]
    ahead = dates_until(panel, max(last for _, last in spans), exog, f"impact_date={dates!r}")
    every = panel.index.append(ahead)
    rows = [np.flatnonzero((every >= first) & (every <= last)) for first, last in spans]
    if unmatched := [key for key, found in zip(keys, rows) if len(found) == 0]:
        raise ValueError(
            f"impact_date has dates that these results cannot explain: {listing(unmatched, 3)}. "
            f"Use periods of the calendar ({panel.labels.calendar.describe()}), such as {every[-1]}."
        )
    return ahead, every[np.concatenate(rows)]


def _span(panel: Panel, key: Any) -> tuple[Any, Any]:
    """A slice includes both ends, as in `.loc`."""
    first, last = (key.start, key.stop) if isinstance(key, slice) else (key, key)
    return panel.labels.calendar.span(first, "impact_date")[0], panel.labels.calendar.span(
        last, "impact_date"
    )[1]


def _credit_outliers(
    weights: np.ndarray,
    new: FilteredSample,
    releases: tuple[np.ndarray, np.ndarray],
    news: np.ndarray,
    impacted: np.ndarray,
    change: np.ndarray,
) -> None:
    """Credit what linear weights leave of each `change` to a release that the robust filter acted on.

    It is the impacted series' own latest such release, or else the one with the most surprising value.
    """
    acted = new.dormant.copy()
    acted[new.events.rows - new.start.state.rows, new.events.series] = True
    if len(which := np.flatnonzero(acted[releases] & (news != 0))):
        series = releases[1][which]
        owner = np.full(
            new.fit.params.k_series, which[np.argmax(np.abs(news[which]) * new.fit.scaling.inverse[series])]
        )
        owner[series] = which
        weights[owner[impacted], np.arange(len(impacted))] += (change - news @ weights) / news[
            owner[impacted]
        ]


def _is_refitted(new: FilteredSample, old: FilteredSample) -> bool:
    """Whether their estimates differ. Results that cannot be compared are an error."""
    if new.fit.params.u2 is not None:
        raise ValueError(
            "News needs a filter that uses all of each row: fit with method='em', not 'two-step'."
        )
    ours = new.fit.labels
    theirs = old.fit.labels
    names, others = ([r.name for r in labels.all_regressors] for labels in (ours, theirs))
    same_z = names == others and new.panel.z.shape[1] == old.panel.z.shape[1]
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
    return not np.array_equal(new.fit.params.noise, old.fit.params.noise)


def _regressors(sample: FilteredSample, dates: pd.Index, exog: Any) -> np.ndarray:
    """Those of the effects are NaN where they are not known."""
    if exog is not None:
        return match_exog(sample.fit.labels, exog, dates, sample.panel)
    if len(dates):
        report_future(sample.fit, None)
    linear = sample.fit.design.scaling.restore(sample.future_exog(dates))
    return np.pad(linear, ((0, 0), (0, sample.panel.z.shape[1] - linear.shape[1])), constant_values=np.nan)
