"""The command that nowcasts quarterly series, and says what the latest data changed."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, printable
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.cli import inputs
from ssfactor.cli.messages import say
from ssfactor.cli.output import check_targets, new_figure, save_figure, write_table
from ssfactor.data.frequency import infer_calendar
from ssfactor.data.levels import as_given

_MOST_RELEASES = 10


def nowcast(file: Path, earlier: Path | None, output: Path | None, plot: Path | None, **options: Any) -> None:
    if options["quarterly"] is None:
        raise click.UsageError("Missing option '--quarterly': the file of the series to nowcast.")
    if earlier is None and options["earlier_quarterly"]:
        raise ValueError("--earlier-quarterly has no use without --earlier. Name the earlier monthly file.")
    check_targets(
        [output, plot], [file, earlier, *(options[k] for k in ("exog", "quarterly", "earlier_quarterly"))]
    )
    if plot is not None:
        figure, axes = new_figure(plot, 1, 3.8)
    source = inputs.read_source(file, options)
    inputs.check_bounds_apply(source, options)
    fitted, names = inputs.fit_source(source, options), source.levels.attrs["quarterly"]
    results = inputs.as_shown(fitted, options["levels"], file)

    dates, known = _open_quarters(source.levels[names]), source.levels.index[-1]
    future = inputs.future_exog(sample_of(results).panel, source.z) if dates[-1] > known else None
    found = results.get_nowcast(dates[0], dates[-1], future)
    table = found.to_frame(options["alpha"])
    table = table[table["date"].isin(dates) & table["series"].isin(names) & (table["se"] != 0)]
    table["date"] = pd.PeriodIndex([str(date)[:7] for date in table["date"]], freq="Q")
    title = f"Nowcasts from the months to {known}, with {100 - 100 * options['alpha']:g}% intervals"
    _show(
        title,
        table.assign(transform=table["series"].map(source.transform)) if not options["levels"] else table,
    )
    if output is not None:
        write_table(table, output)
    if earlier is not None:
        before = inputs.as_shown(_as_of(fitted, source, earlier, options), options["levels"], file)
        news = results.news(before, list(dates), names, exog=future)
        _show(f"The change since {earlier}", news.impacts.reset_index())
        parts = news.releases.assign(contribution=news.contributions[dates[-1], names[0]])
        largest = np.argsort(-parts["contribution"].abs().to_numpy(), kind="stable")[:_MOST_RELEASES]
        _show(f"The releases that moved {names[0]} most for {dates[-1]}", parts.iloc[largest].reset_index())
    if plot is not None:
        if earlier is None:
            found.plot(names[0], ax=axes[0])
        else:
            results.news(before, dates[-1], names[0], exog=future).plot(ax=axes[0])
        save_figure(figure, plot)


def _open_quarters(quarterly: pd.DataFrame) -> pd.Index:
    """The last months of the quarters after the last that most series have."""
    index, counts = quarterly.index, quarterly.count(axis=1).to_numpy()
    last = int(np.flatnonzero(counts > counts.max() / 2)[-1])
    index = index.append(infer_calendar(index).following(index, 3))
    return index[last + 3 : max(len(quarterly) + 2, last + 4) : 3]


def _as_of(
    fitted: FactorResults, source: inputs.Source, path: Path, options: dict[str, Any]
) -> FactorResults:
    """The same estimates, with the earlier vintage."""
    names, quarterly = source.levels.attrs["quarterly"], options["earlier_quarterly"]
    chosen = {"quarterly": quarterly, "quarterly_columns": tuple(names) if quarterly else ()}
    held, levels = as_given(sample_of(fitted).panel), inputs.read_levels(path, options | chosen)
    levels = inputs.on_calendar(levels, held.labels.calendar, held.index)
    if quarterly is None:
        levels[names] = source.levels[names].reindex(levels.index[:-1])
    if len(dropped := levels.columns.difference(held.labels.series)):
        say(f"{path} has series that the later vintage lacks, which are not used: {listing(dropped)}.")
    return fitted.apply(levels.drop(columns=dropped), source.level_exog())


def _show(title: str, table: pd.DataFrame) -> None:
    text = table.to_string(index=False, float_format="{:.5g}".format)
    click.echo("\n".join(map(printable, [title, *text.splitlines(), ""])))
