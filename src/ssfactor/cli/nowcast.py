"""The command that nowcasts quarterly series, and says what the latest data changed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, printable
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.cli import inputs
from ssfactor.cli.messages import say
from ssfactor.cli.output import drawing, write_table
from ssfactor.data.calendar import DAY
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.levels import as_given
from ssfactor.data.periods import period_ends, period_numbers, quarter_unit
from ssfactor.data.transforms import transform_panel

_MOST_RELEASES = 10
_ANNUAL: dict[str, Callable[[Any], Any]] = {
    "logdiff": lambda x: 100 * np.expm1(4 * x),
    "cch": lambda x: 100 * np.expm1(x / 25),
    "cca": lambda x: 100 * np.expm1(x / 100),
    "pch": lambda x: 100 * ((1 + x / 100) ** 4 - 1),
    "pca": lambda x: x,
}


def nowcast(file: Path, earlier: Path | None, output: Path | None, plot: Path | None, **options: Any) -> None:
    require_quarterly(options)
    if unused := [name for name in ("quarter", "groups", "refit") if options[name]]:
        raise ValueError(f"--{unused[0]} is for a folder of vintages, but {file} is one file. Leave it out.")
    if earlier is None and options["earlier_quarterly"]:
        raise ValueError("--earlier-quarterly has no use without --earlier. Name the earlier monthly file.")
    source = inputs.read_source(file, options)
    inputs.check_bounds_apply(source, options)
    fitted = inputs.fit_source(source, options)
    names = source.levels.attrs["quarterly"]
    results = inputs.as_shown(fitted, options["levels"], file)

    dates = open_quarters(source.levels[names])
    known = source.levels.index[-1]
    future = inputs.future_exog(sample_of(results).panel, source.z) if dates[-1] > known else None
    found = results.get_nowcast(dates[0], dates[-1], future)
    table = found.to_frame(options["alpha"])
    table = table[table["date"].isin(dates) & table["series"].isin(names) & (table["se"] != 0)]
    table["date"] = quarters_of(table["date"])
    title = f"Nowcasts from the data to {known}, with {100 - 100 * options['alpha']:g}% intervals"
    _show_annual(table, source, options)
    show(title, table if options["levels"] else table.assign(transform=table["series"].map(source.stated)))
    if output is not None:
        write_table(table, output)
    if earlier is not None:
        rows = _as_of(fitted, source, earlier, options | {"quarterly": options["earlier_quarterly"]})
        before = inputs.as_shown(fitted.apply(rows, source.level_exog()), options["levels"], file)
        news = results.news(before, list(dates), names, exog=future)
        show(f"The change since {earlier}", news.impacts.reset_index())
        parts = news.releases.assign(contribution=news.contributions[dates[-1], names[0]])
        if annual := annual_rate(source, names[0], options):
            was, now = news.impacts.loc[(dates[-1], names[0]), ["previous", "updated"]]
            parts["annual points"] = in_annual_points(parts[["contribution"]], was, now, annual)
            click.echo(
                printable(f"{names[0]}: from {annual(was):.1f}% to {annual(now):.1f}% at an annual rate")
                + "\n"
            )
        largest = np.argsort(-parts["contribution"].abs().to_numpy(), kind="stable")[:_MOST_RELEASES]
        show(f"The releases that moved {names[0]} most for {dates[-1]}", parts.iloc[largest].reset_index())
    if plot is not None:
        with drawing(plot) as axes:
            if earlier is None:
                found.plot(names[0], alpha=options["alpha"], ax=axes[0])
            else:
                results.news(before, dates[-1], names[0], exog=future).plot(ax=axes[0])


def require_quarterly(options: dict[str, Any]) -> None:
    if options["quarterly"] is None:
        raise click.UsageError("Missing option '--quarterly': the file of the series to nowcast.")


def open_quarters(quarterly: pd.DataFrame) -> pd.Index:
    """The last rows of the quarters after the last that most series have, up to that of the last row."""
    counts = quarterly.count(axis=1).to_numpy()
    calendar = infer_calendar(quarterly.index)
    last = int(np.flatnonzero(counts > counts.max() / 2)[-1])
    index = quarterly.index.append(calendar.following(quarterly.index, int(95 * DAY / calendar.step) + 1))
    unit = quarter_unit(period_numbers(index[[last]], "M")[0] + 1)
    ends = last + 1 + np.flatnonzero(period_ends(calendar, index, unit)[last + 1 :])
    return index[ends[: np.searchsorted(ends, len(quarterly) - 1) + 1]]


def quarters_of(dates: Any) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals(period_numbers(pd.Index(dates), "Q"), freq="Q")


def _as_of(fitted: FactorResults, source: inputs.Source, path: Path, options: dict[str, Any]) -> pd.DataFrame:
    """Another vintage, as the model of `source` takes it; without --quarterly, with its quarters."""
    names = source.levels.attrs["quarterly"]
    quarterly = options["quarterly"]
    held = as_given(sample_of(fitted).panel)
    levels = inputs.read_levels(path, options | {"quarterly_columns": tuple(names) if quarterly else ()})
    levels = inputs.on_calendar(levels, held.labels.calendar, held.index)
    if source.stated != source.transform:
        levels = transform_panel(levels, {name: source.stated.get(name, "none") for name in levels})
    if quarterly is None:
        levels[names] = published(source.levels[names], levels.index)
    if len(dropped := levels.columns.difference(held.labels.series)):
        say(f"{path} has series that the model lacks, which are not used: {listing(dropped)}.")
    return levels.drop(columns=dropped)


def published(quarterly: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """On those rows: the quarters that ended before their last month."""
    months = period_numbers(index, "M")
    return quarterly.reindex(index[months < months[-1]]).reindex(index)


def annual_rate(source: inputs.Source, name: Any, options: dict[str, Any]) -> Callable[[Any], Any] | None:
    """From a quarterly series' nowcast to percent a year, if that is a rate of growth."""
    return None if options["levels"] else _ANNUAL.get(source.stated[name])


def in_annual_points(
    parts: pd.DataFrame, before: Any, after: Any, annual: Callable[[Any], Any]
) -> pd.DataFrame:
    """The `parts` (columns) of changes (rows), scaled to add up to the changes in the annual rate."""
    step = np.where(np.isclose(after, before, rtol=1e-9, atol=0), 1e-7, after - before)
    return parts.mul((annual(before + step) - annual(before)) / step, axis=0)


def _show_annual(table: pd.DataFrame, source: inputs.Source, options: dict[str, Any]) -> None:
    lines = []
    for row in table.itertuples():
        if annual := annual_rate(source, row.series, options):
            mean, lower, upper = map(annual, (row.mean, row.lower, row.upper))
            lines.append(
                f"{row.series}, {row.date}: {mean:.1f}% at an annual rate, from {lower:.1f}% to {upper:.1f}%"
            )
    if lines:
        click.echo("\n".join(map(printable, [*lines, ""])))


def show(title: str, table: pd.DataFrame) -> None:
    text = table.to_string(index=False, float_format="{:.5g}".format)
    click.echo("\n".join(map(printable, [title, *text.splitlines(), ""])))
