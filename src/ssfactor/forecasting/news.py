"""Why a forecast changed between two vintages of the data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, check_memory, listing
from ssfactor.data.levels import given_values
from ssfactor.data.matching import dates_until, match_exog
from ssfactor.data.panel import Panel
from ssfactor.fitted.diagnostics import TREATMENTS, event_kinds
from ssfactor.fitted.future import paths_of, report_future
from ssfactor.fitted.sample import FilteredSample
from ssfactor.forecasting.level_news import expected_levels, level_weights, vintage
from ssfactor.forecasting.request import forecast_dates
from ssfactor.statespace.joint import Joint

_RECENT = 36  # a gap filled more rows than this before the earlier vintage's end counts as a revision


@dataclass(frozen=True, repr=False)
class News:
    """A change in forecasts, split by cause.

    Attributes
    ----------
    impacts : DataFrame
        For each (impact date, impacted series): the `previous` forecast; the change due to `revisions` of
        values that were already known, to the `regressors`, and to the `news` in new releases; and the
        `updated` forecast, which is the sum of those four.
    releases : DataFrame
        For each newly observed (date, series): the `observed` value, what was `expected` after the
        revisions and the new regressors, and their difference, the `news`. Its `treatment` is "used", or
        else "left out" or "break" if the robust filter did not take it as it came.
    weights : DataFrame
        The effect on each forecast (columns) of one unit of news in each release (rows).
    """

    impacts: pd.DataFrame
    releases: pd.DataFrame
    weights: pd.DataFrame

    @property
    def contributions(self) -> pd.DataFrame:
        """Each release's part (rows) of each forecast's `news` (columns).

        It is its weight times its news. Under ``transform=`` those products leave a rest, chiefly from
        undoing logs, which the releases share in proportion to their sizes.
        """
        parts = self.weights.mul(self.releases["news"], axis=0).fillna(0)
        shares = (parts.abs() / parts.abs().sum()).fillna(1 / max(len(parts), 1))
        return parts + shares * (self.impacts["news"].to_numpy() - parts.sum().to_numpy())

    def plot(self, series: Any = None, *, most: int = 12, ax: Any = None) -> Any:
        """Draw the parts of one forecast's change, and return the matplotlib axes.

        Parameters
        ----------
        series : name, optional
            The impacted series, at the first impact date. By default the first.
        most : int
            How many released series get a bar of their own.
        ax : matplotlib axes, optional
        """
        from ssfactor.plots.estimates import news_bars

        names = list(self.impacts.index.get_level_values(1))
        if series is not None and series not in names:
            raise ValueError(
                f"series={series!r} is not among the impacted series: {listing(dict.fromkeys(names))}."
            )
        at = 0 if series is None else names.index(series)
        releases = self.contributions.iloc[:, at].groupby(level="series", sort=False).sum()
        others = self.impacts.iloc[at][["revisions", "regressors"]]
        return news_bars(self.impacts.index[at], releases, others, check_integer("most", most), ax)

    def _repr_html_(self) -> str:
        return f"<p>News in {len(self.releases)} releases</p>{self.impacts.to_html(max_rows=12)}"

    def __repr__(self) -> str:
        return f"News in {len(self.releases)} releases\n{self.impacts.to_string(max_rows=12)}"


def _impact_dates(panel: Panel, dates: Any, exog: Any) -> tuple[pd.Index, pd.Index]:
    """The periods after the data up to the last of `dates`, and those that `dates` names."""
    keys = list(dates) if pd.api.types.is_list_like(dates) else [dates]
    if not keys:
        raise ValueError("impact_date is empty. Name a date, or leave it out for the first after the data.")
    spans = [panel.labels.calendar.span(key, "impact_date") for key in keys]
    ahead = dates_until(panel, max(last for _, last in spans), exog, f"impact_date={dates!r}")
    every = panel.index.append(ahead)
    rows = [np.flatnonzero((every >= first) & (every <= last)) for first, last in spans]
    if unmatched := [key for key, found in zip(keys, rows) if len(found) == 0]:
        raise ValueError(
            f"impact_date has dates that these results cannot explain: {listing(unmatched, 3)}. "
            f"Use periods of the calendar ({panel.labels.calendar.describe()}), such as {every[-1]}."
        )
    return ahead, every[np.concatenate(rows)]


def explain_change(
    sample: FilteredSample,
    previous: FilteredSample,
    impact_date: Any,
    impacted_variable: Any,
    *,
    exog: Any,
    previous_exog: Any,
) -> News:
    if impact_date is None:
        ahead = wanted = forecast_dates(sample, 1, exog)
    else:
        ahead, wanted = _impact_dates(sample.panel, impact_date, exog)
    return _explain(sample, previous, ahead, wanted, impacted_variable, exog, previous_exog)


def _explain(
    new: FilteredSample,
    old: FilteredSample,
    ahead: pd.Index,
    wanted: pd.Index,
    variables: Any,
    exog: Any,
    previous_exog: Any,
) -> News:
    """Change one thing at a time: first the revised values, then the regressors, then the new releases.

    `ahead` holds the dates after the new vintage, up to the last of `wanted`.
    """
    _check_comparable(new, old)
    fit, index = new.fit, new.panel.index
    labels, dates, later = fit.labels, index.append(ahead), index[index > old.panel.index[-1]]
    rows = dates.get_indexer(wanted)
    oldest = max(len(index) - new.reach(), len(index) - len(later) - old.reach())
    if (rows < oldest).any():
        raise ValueError(
            f"impact_date has dates that these results cannot explain: {listing(wanted[rows < oldest], 3)}. "
            f"Use periods of the calendar from {dates[oldest]} on."
        )
    series = np.arange(len(labels.series))
    if variables is not None:
        names = variables if isinstance(variables, list | pd.Index | pd.Series | np.ndarray) else [variables]
        if len(names) == 0:
            raise ValueError("impacted_variable is empty. Name a series, or leave it out for all of them.")
        series = np.array([labels.locate(name, "impacted_variable") for name in names])

    # The earlier vintage on the later one's rows. Rows that only the later one holds are taken as unchanged.
    values = given_values(new.panel)
    y, z, held = values.copy(), new.panel.z.copy(), old.panel.index.get_indexer(index)
    y[held >= 0], z[held >= 0] = given_values(old.panel)[held[held >= 0]], old.panel.z[held[held >= 0]]
    y[len(index) - len(later) :] = np.nan
    old_future, new_future = (
        _regressors(old, later.append(ahead), previous_exog),
        _regressors(new, ahead, exog),
    )
    z[len(index) - len(later) :], old_ahead = old_future[: len(later)], old_future[len(later) :]
    if np.isnan(z).any():
        z = paths_of(fit, old.panel).filled(z, labels.calendar, index)

    released = np.isnan(y) & ~np.isnan(values) & fit.scaling.varies
    released[: max(oldest, len(index) - len(later) - _RECENT)] = False
    t, i = np.nonzero(released)
    first = int(min(rows.min(), t.min(initial=len(index) - len(later))))
    targets = (np.tile(series, len(rows)), (rows - first).repeat(len(series)))
    check_memory(
        3 * len(t) * (len(t) + len(targets[0])), f"Explaining {len(t):,} releases", "Compare closer vintages."
    )

    revised, cells = np.where(released, np.nan, values), (i, t - first)
    back, end, both = len(index) - first, len(index) - len(later), later.append(ahead)
    if new.panel.levels is None:
        stages = (
            _stage(old, both, old_future, back - len(later)),
            _stage(new.rerun(Panel(revised, z, index, labels)), ahead, old_ahead, back),
            prior := _stage(new.rerun(replace(new.panel, y=revised)), ahead, new_future, back),
            _stage(new, ahead, new_future, back),
        )
        means = [fit.scaling.restore(joint.mean.T).T for joint in stages]
        if fit.effects is not None:  # rows that the earlier vintage had to forecast have its own expectations
            means[1] = np.where(
                fit.scaling.varies[:, None] & _revises(old, new, revised[:end]), means[1], means[0]
            )
        used, weights = ~(new.wild | new.adjustment.unseen)[t, i], np.zeros((len(t), len(targets[0])))
        seen = (cells[0][used], cells[1][used])
        weights[used] = np.linalg.solve(prior.covariance(seen, seen), prior.covariance(seen, targets))
        weights *= fit.scaling.inverse[i, None] * fit.scaling.slope[targets[0]]
        _credit_outliers(
            weights, new, (t, i), values[t, i] - means[2][cells], targets[0], (means[3] - means[2])[targets]
        )
    else:
        # Means of logs depend on the widths, and so on where the data ends and on which regressors are known.
        current, since = vintage(new, revised[:end], new.panel.z[:end]), back - len(later)
        future = np.vstack([new.panel.z[end:], new_future])
        stated = None if previous_exog is None else old_future
        means = [
            expected_levels(old, since, both, stated),
            expected_levels(vintage(new, revised[:end], z[:end]), since, both, stated),
            expected_levels(current, since, both, None if exog is None and not len(later) else future),
            expected_levels(new, back, ahead, None if exog is None else new_future),
        ]
        weights = level_weights(current, both, future, means[2], cells, targets)
    before, after_revisions, after_regressors, after = (mean[targets] for mean in means)
    observed, forecast = values[t, i], means[2][cells]
    flat = labels.series.to_flat_index()
    sources = pd.MultiIndex.from_arrays([index[t], flat[i]], names=["date", "series"])
    impacted = pd.MultiIndex.from_product(
        [dates[rows], flat[series]], names=["impact date", "impacted series"]
    )
    impacts = {
        "previous": before,
        "revisions": after_revisions - before,
        "regressors": after_regressors - after_revisions,
        "news": after - after_regressors,
        "updated": after,
    }
    releases = {"observed": observed, "expected": forecast, "news": observed - forecast}
    releases["treatment"] = np.where(
        new.adjustment.spread_over(values.shape).unseen[t, i], "left out", TREATMENTS[event_kinds(new)[t, i]]
    )
    return News(
        pd.DataFrame(impacts, impacted),
        pd.DataFrame(releases, sources),
        pd.DataFrame(weights, sources, impacted),
    )


def _stage(sample: FilteredSample, dates: pd.Index, z: np.ndarray, back: int) -> Joint:
    """Its means are those of `get_nowcast`, whose filter is approximate in a wide panel with gaps."""
    joint = sample.joint(dates, z, back)
    if not back:
        return joint
    tail = sample.tail()
    last = tail if len(tail.y) >= back else sample
    scaling, future = sample.fit.scaling, sample.future(dates, z)
    expected = last.adjustment.restored(scaling.restore(last.smoothed.filled + last.shifts))
    past = np.where(np.isnan(last.panel.y), expected, last.panel.y)
    later = (
        future.adjustment.restored(scaling.restore(sample.moments(dates, future.z).mean))
        if len(dates)
        else past[:0]
    )
    return replace(joint, mean=scaling.standardise(np.vstack([past[-back:], later]), 0).T)


def _revises(old: FilteredSample, new: FilteredSample, values: np.ndarray) -> bool:
    """Whether `values`, which are on the new rows, differ from what the earlier vintage holds."""
    held = old.panel.index.get_indexer(new.panel.index[: len(values)])
    return not np.array_equal(values[held >= 0], old.panel.y[held[held >= 0]], equal_nan=True)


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


def _check_comparable(new: FilteredSample, old: FilteredSample) -> None:
    if not np.array_equal(new.fit.params.noise, old.fit.params.noise):
        raise ValueError(
            "previous has other estimates, so the change is not all due to data. "
            "Compare previous with previous.apply(new_data)."
        )
    if new.fit.params.u2 is not None:
        raise ValueError(
            "News needs a filter that uses all of each row: fit with method='em', not 'two-step'."
        )
    last, index = old.panel.index[-1], new.panel.index
    if last > index[-1]:
        raise ValueError(f"previous runs to {last}, which is after these results ({index[-1]}). Swap them.")
    if last not in index:
        raise ValueError(f"previous ends at {last}, before the rows that these results hold. Use append().")


def _regressors(sample: FilteredSample, dates: pd.Index, exog: Any) -> np.ndarray:
    """Those of the effects are NaN where they are not known."""
    if exog is not None:
        return match_exog(sample.fit.labels, exog, dates, sample.panel)
    if len(dates):
        report_future(sample.fit, None)
    linear = sample.fit.design.scaling.restore(sample.future_exog(dates))
    return np.pad(linear, ((0, 0), (0, sample.panel.z.shape[1] - linear.shape[1])), constant_values=np.nan)
