"""`ssfactor nowcast` on a folder: one nowcast through the vintages of its data."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.api.news_history import NewsHistory, news_history
from ssfactor.api.results import FactorResults, sample_of
from ssfactor.cli import inputs
from ssfactor.cli.messages import say
from ssfactor.cli.nowcast import (
    annual_rate,
    in_annual_points,
    open_quarters,
    published,
    quarters_of,
    require_quarterly,
    show,
)
from ssfactor.cli.output import drawing, write_table
from ssfactor.readers.files import read_rows


def follow_vintages(file: Path, output: Path | None, plot: Path | None, **options: Any) -> None:
    require_quarterly(options)
    if options["earlier"] or options["earlier_quarterly"]:
        raise ValueError(f"--earlier is for one file, but {file} is a folder of vintages. Leave it out.")
    others = [options[name] for name in ("exog", "quarterly", "groups")]
    paths = _files(file, others)
    groups = options["groups"] and _read_groups(options["groups"])
    vintages, last = _fitted(paths, options)
    name = last.levels.attrs["quarterly"][0]
    if groups and (unknown := [key for key in groups if key not in last.levels.columns]):
        say(f"{options['groups']} names series that the data lack: {listing(unknown)}.")
    date = options["quarter"] or open_quarters(last.levels[[name]])[-1]
    found = news_history(vintages, date, name, groups, exog=last.z, alpha=options["alpha"])
    found = replace(found, title=f"Nowcast of {name} for {options['quarter'] or quarters_of([date])[0]}")
    if annual := annual_rate(last, name, options):
        found = _annualised(found, annual)
    table = pd.concat([found.nowcasts, found.changes], axis=1).reset_index()
    shown = found.changes.abs().sum().nlargest(8).index
    show(found.title, table[["vintage", *found.nowcasts, *shown]])
    if output is not None:
        write_table(table, output)
    if plot is not None:
        with drawing(plot) as axes:
            found.plot(ax=axes[0])


def _files(folder: Path, others: list[Path | None]) -> list[Path]:
    """In the order of their names, less hidden ones and those that the command has another use for."""
    taken = {path.resolve() for path in others if path is not None}
    paths = [
        p
        for p in sorted(folder.iterdir())
        if p.is_file() and p.name[0] not in ".~" and p.resolve() not in taken
    ]
    if len(paths) < 2:
        raise ValueError(
            f"{folder} has {len(paths)} vintage(s), and at least two are needed. Put a file for each there."
        )
    return paths


def _fitted(paths: list[Path], options: dict[str, Any]) -> tuple[dict[str, FactorResults], inputs.Source]:
    """Each vintage's results, as they are shown; and the last one's data."""
    folder = options["quarterly"].is_dir()
    vintages = []
    fitted = None
    for path in paths:
        own = options | {"quarterly": options["quarterly"] / path.name} if folder else options
        if not own["quarterly"].is_file():
            raise ValueError(
                f"{own['quarterly']} is missing. Give each vintage a quarterly file of its name."
            )
        source = inputs.read_source(path, own)
        inputs.check_bounds_apply(source, options)
        if not folder:
            source = _at_the_time(source)
        if fitted is None or options["refit"]:
            fitted = results = inputs.fit_source(source, options)
        else:
            known = sample_of(fitted).fit.labels.series
            if len(dropped := source.levels.columns.difference(known)):
                say(
                    f"{path} has series that {paths[0].name} lacks, which only --refit uses: "
                    f"{listing(dropped)}."
                )
            results = fitted.apply(source.levels.drop(columns=dropped), source.level_exog())
        vintages.append(inputs.as_shown(results, options["levels"], path))
    return dict(zip(_labels(paths), vintages)), source


def _labels(paths: list[Path]) -> list[str]:
    """The names less their suffixes, and less any words before a number."""
    names = [re.sub(r"(\.[a-zA-Z]\w*)+$", "", path.name) for path in paths]
    labels = [re.sub(r"^\D*[-_ ](?=\d)", "", name) for name in names]
    return labels if all(labels) and len(set(labels)) == len(labels) else [path.name for path in paths]


def _at_the_time(source: inputs.Source) -> inputs.Source:
    """Less the quarters that came out after the last of its other values."""
    names = source.levels.attrs["quarterly"]
    levels = source.levels.loc[: source.levels.drop(columns=names).last_valid_index()].copy()
    levels[names] = published(levels[names], levels.index)
    return replace(source, levels=levels)


def _read_groups(path: Path) -> dict[str, str]:
    rows = [row for row in read_rows(path) if any(row)]
    if not rows or any(len(row) < 2 or any(row[2:]) for row in rows):
        raise ValueError(f"{path} must have two columns, with a series and its group on each line.")
    header = rows[0][1].lower() in ("group", "category", "block")
    return {row[0]: row[1] or "other" for row in rows[header:]}


def _annualised(found: NewsHistory, annual: Any) -> NewsHistory:
    mean = found.nowcasts["mean"]
    changes = in_annual_points(found.changes, mean.shift().fillna(mean).to_numpy(), mean.to_numpy(), annual)
    return NewsHistory(
        annual(found.nowcasts.drop(columns="se")), changes, f"{found.title}, in % at an annual rate"
    )
