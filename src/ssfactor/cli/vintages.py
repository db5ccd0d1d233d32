"""`ssfactor nowcast` on a folder: one nowcast through the vintages of its data."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.api.news_history import NewsHistory, news_history
from ssfactor.cli import models
from ssfactor.cli.messages import say
from ssfactor.cli.nowcast import annual_rate, annual_slope, applied, at_the_time, open_quarters, quarters_of
from ssfactor.cli.output import drawing, show_table, write_table
from ssfactor.cli.sources import Source, read_source
from ssfactor.readers.files import read_rows

_MOST_GROUPS = 8


def follow_vintages(file: Path, output: Path | None, plot: Path | None, **options: Any) -> None:
    groups = options["groups"] and _read_groups(options["groups"])
    taken = [options[name].resolve() for name in ("exog", "quarterly", "groups") if options[name]]
    paths = _files(file, taken)
    vintages = {}
    fitted = None
    for label, path in zip(_labels(paths), paths):
        source = _read_vintage(path, options)
        if fitted is None or options["refit"]:
            fitted = results = models.fit_source(source, options)
        else:
            results = applied(fitted, source, path)
        vintages[label] = models.as_shown(results, options["levels"])
    assert source.quarterly is not None
    name = source.quarterly.columns[0]
    if groups and (unknown := sorted(groups.keys() - source.transform.keys())):
        say(f"{options['groups']} names series that the data lack: {listing(unknown)}.")
    date = options["quarter"] or open_quarters(results, source.joined[[name]])[-1]
    found = news_history(vintages, date, name, groups, exog=source.regressors, alpha=options["alpha"])
    nowcasts = found.nowcasts
    changes = found.changes
    title = f"Nowcast of {name} for {options['quarter'] or quarters_of([date])[0]}"
    if annual := annual_rate(source, name, options):
        mean = nowcasts["mean"]
        changes = changes.mul(annual_slope(annual, mean.shift().fillna(mean), mean), axis=0)
        nowcasts = annual(nowcasts.drop(columns="se"))
        title += ", in % at an annual rate"
    table = pd.concat([nowcasts, changes], axis=1).reset_index()
    show_table(title, table[["vintage", *nowcasts, *changes.abs().sum().nlargest(_MOST_GROUPS).index]])
    if output:
        write_table(table, output)
    if plot:
        with drawing(plot) as axes:
            NewsHistory(nowcasts, changes, title).plot(ax=axes[0])


def _files(folder: Path, taken: list[Path]) -> list[Path]:
    """In the order of their names, less hidden ones and those that the command has another use for."""
    paths = [path for path in sorted(folder.glob("[!.~]*")) if path.is_file() and path.resolve() not in taken]
    if len(paths) < 2:
        raise ValueError(
            f"{folder} has {len(paths)} vintage(s), and at least two are needed. Put a file for each there."
        )
    return paths


def _read_vintage(path: Path, options: dict[str, Any]) -> Source:
    if not options["quarterly"].is_dir():
        return at_the_time(read_source(path, options))
    quarterly = options["quarterly"] / path.name
    if not quarterly.is_file():
        raise ValueError(f"{quarterly} is missing. Give each vintage a quarterly file of its name.")
    return read_source(path, options | {"quarterly": quarterly})


def _labels(paths: list[Path]) -> list[str]:
    """The names less their suffixes, and less any words before a number."""
    labels = [re.sub(r"^\D*[-_ ](?=\d)|(\.[a-zA-Z]\w*)+$", "", path.name) for path in paths]
    return labels if len(set(labels)) == len(labels) else [path.name for path in paths]


def _read_groups(path: Path) -> dict[str, str]:
    rows = read_rows(path)
    if not rows or any(len(row) < 2 or any(row[2:]) for row in rows):
        raise ValueError(f"{path} must have two columns, with a series and its group on each line.")
    header = rows[0][1].lower() in ("group", "category", "block")
    return {row[0]: row[1] or "other" for row in rows[header:]}
