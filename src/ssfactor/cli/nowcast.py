"""The command that nowcasts quarterly series, and says what the latest data changed."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.cli import models
from ssfactor.cli.messages import say
from ssfactor.cli.output import drawing, show, show_table, write_table
from ssfactor.cli.sources import Source, read_source
from ssfactor.data.calendar import DAY
from ssfactor.data.periods import period_ends, period_numbers, quarter_unit
from ssfactor.data.quarterly import quarterly_frame

_MOST_RELEASES = 10
_ANNUAL: dict[str, Callable[[Any], Any]] = {
    "logdiff": lambda x: 100 * np.expm1(4 * x),
    "cch": lambda x: 100 * np.expm1(x / 25),
    "cca": lambda x: 100 * np.expm1(x / 100),
    "pch": lambda x: 100 * ((1 + x / 100) ** 4 - 1),
    "pca": lambda x: x,
}


def nowcast(file: Path, earlier: Path | None, output: Path | None, plot: Path | None, **options: Any) -> None:
    alpha = options["alpha"]
    source = read_source(file, options)
    assert source.quarterly is not None
    names = list(source.quarterly)
    fitted = models.fit_source(source, options)
    results = models.as_shown(fitted, options["levels"])
    dates = open_quarters(fitted, source.joined[names])
    future = models.future_exog(results, source.regressors)
    found = results.get_nowcast(dates[0], dates[-1], future)
    table = found.to_frame(alpha)
    table = table[table["date"].isin(dates) & table["series"].isin(names) & (table["se"] != 0)]
    table["date"] = quarters_of(table["date"])
    for row in table.itertuples():
        if annual := annual_rate(source, row.series, options):
            show(
                f"{row.series}, {row.date}: {annual(row.mean):.1f}% at an annual rate, "
                f"from {annual(row.lower):.1f}% to {annual(row.upper):.1f}%"
            )
    title = f"Nowcasts from the data to {source.joined.index[-1]}, with {100 - 100 * alpha:g}% intervals"
    transforms = table["series"].map(source.transform)
    show_table(title, table if options["levels"] else table.assign(transform=transforms))
    if output:
        write_table(table, output)
    if earlier:
        quarterly = options["earlier_quarterly"] or options["quarterly"]
        then = read_source(earlier, options | {"quarterly": quarterly, "quarterly_columns": names})
        if not options["earlier_quarterly"]:
            then = at_the_time(then)
        before = models.as_shown(applied(fitted, then, earlier), options["levels"])
        news = results.news(before, list(dates), names, exog=future)
        show_table(f"The change since {earlier}", news.impacts.reset_index())
        _show_releases(news, dates[-1], names[0], annual_rate(source, names[0], options))
    if plot:
        with drawing(plot) as axes:
            if earlier:
                results.news(before, dates[-1], names[0], exog=future).plot(ax=axes[0])
            else:
                found.plot(names[0], alpha=alpha, ax=axes[0])


def _show_releases(news: Any, date: Any, name: Any, annual: Callable[[Any], Any] | None) -> None:
    parts = news.releases.assign(contribution=news.contributions[date, name])
    if annual:
        was, now = news.impacts.loc[(date, name), ["previous", "updated"]]
        parts["annual points"] = parts["contribution"] * annual_slope(annual, was, now)
        show(f"{name}: from {annual(was):.1f}% to {annual(now):.1f}% at an annual rate\n")
    largest = parts.sort_values("contribution", key=abs, ascending=False).head(_MOST_RELEASES)
    show_table(f"The releases that moved {name} most for {date}", largest.reset_index())


def open_quarters(results: FactorResults, quarterly: pd.DataFrame) -> pd.Index:
    """The last rows of the quarters after the last that most series have, up to that of the last row."""
    calendar = sample_of(results).fit.labels.calendar
    counts = quarterly.count(axis=1)
    known = counts.index[counts > counts.max() / 2][-1:]
    index = quarterly.index.append(calendar.following(quarterly.index, int(95 * DAY / calendar.step) + 1))
    unit = quarter_unit(period_numbers(known, "M")[0] + 1)
    ends = index[period_ends(calendar, index, unit) & (index > known[0])]
    return ends[: ends.searchsorted(quarterly.index[-1]) + 1]


def quarters_of(dates: Any) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals(period_numbers(pd.Index(dates), "Q"), freq="Q")


def at_the_time(source: Source) -> Source:
    """With only the quarters that ended before the last month in which the data file has a value."""
    assert source.quarterly is not None
    wide = source.wide.loc[: source.wide.last_valid_index()]
    ended = quarterly_frame(source.quarterly).index.asi8 < period_numbers(wide.index, "M")[-1]
    table = source.table.loc[: wide.index[-1]]
    return replace(source, table=table, wide=wide, quarterly=source.quarterly[ended])


def applied(fitted: FactorResults, source: Source, path: Path) -> FactorResults:
    """The estimates with another vintage of the data."""
    source = models.with_transform_of(fitted, source)
    if not models.takes_levels(fitted):
        source = source.transformed()
    data = source.training_data()
    unknown = source.joined.columns.difference(sample_of(fitted).fit.labels.series)
    if len(unknown):
        say(f"{path} has series that the fitted model lacks, which are not used: {listing(unknown)}.")
        for name in ("endog", "endog_quarterly"):
            data[name] = data[name].drop(columns=unknown, errors="ignore")
    return fitted.apply(**data)


def annual_rate(source: Source, name: Any, options: dict[str, Any]) -> Callable[[Any], Any] | None:
    """From a quarterly series' nowcast to percent a year, if that is a rate of growth."""
    return None if options["levels"] else _ANNUAL.get(source.transform[name])


def annual_slope(annual: Callable[[Any], Any], before: Any, after: Any) -> Any:
    """The factor that makes the parts of a change add up to the change in the annual rate."""
    step = np.where(np.isclose(after, before, rtol=1e-9, atol=0), 1e-7, after - before)
    return (annual(before + step) - annual(before)) / step
