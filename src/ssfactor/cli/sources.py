"""From the files and options of a command to the tables that a model takes."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.cli.messages import say
from ssfactor.cli.options import PART, SPELLING, by_series, given, refuse
from ssfactor.data.adapter import Hints, as_table
from ssfactor.data.columns import UNNAMED, Columns
from ssfactor.data.long_frames import LongRows
from ssfactor.data.panel import Labels
from ssfactor.data.quarterly import with_quarterly
from ssfactor.data.regressor_tables import training_table
from ssfactor.data.transforms import ORDER, names_by_column, transform_panel
from ssfactor.readers.panel import read_panel
from ssfactor.readers.table import read_table


@dataclass(frozen=True)
class Source:
    """A data file, with the quarterly series and the regressors that go with it."""

    table: pd.DataFrame  # wide, or else long and with any rows of the future
    columns: Columns  # of a long table
    wide: pd.DataFrame  # a column for each series of the table
    quarterly: pd.DataFrame | None
    exog: pd.DataFrame | None  # all of its rows, which may run past the data
    transform: dict[Any, str]  # of every series

    @cached_property
    def joined(self) -> pd.DataFrame:
        """All series side by side."""
        if self.quarterly is None:
            return self.wide
        with warnings.catch_warnings(action="ignore"):  # the model gives them too
            return with_quarterly(self.wide, self.quarterly)

    @property
    def regressors(self) -> pd.DataFrame | None:
        if self.exog is None and self.columns.target:
            return self.table.drop(columns=self.columns.target)
        return self.exog

    @property
    def differences(self) -> int:
        """How many first rows the transform uses up."""
        return max(map(ORDER.__getitem__, self.transform.values()))

    def training_data(self) -> dict[str, Any]:
        """As `FactorModel`, `apply` and `compare` take it."""
        exog = self.exog
        if exog is not None:
            dates = self.joined.index
            if exog.index.is_unique:  # rows that differences use up need no regressors of their own
                exog = exog.reindex(exog.index.union(dates[: self.differences]), method="bfill")
            exog = exog[exog.index.isin(dates)]
        return {"endog": self.table, "exog": exog, "endog_quarterly": self.quarterly}

    def named_columns(self) -> dict[str, Any]:
        """As `FactorModel` and `compare` take them."""
        return {"target": self.columns.target, "series_column": self.columns.ids or None}

    def transformed(self) -> "Source":
        """For a model that does not take the transform itself."""
        if set(self.transform.values()) == {"none"}:
            return self

        def apply(frame: pd.DataFrame) -> pd.DataFrame:
            return transform_panel(frame, {name: self.transform[name] for name in frame})

        wide = apply(self.wide)
        quarterly = None if self.quarterly is None else apply(self.quarterly)
        return Source(wide, UNNAMED, wide, quarterly, self.regressors, dict.fromkeys(self.transform, "none"))


def read_source(path: Path, options: dict[str, Any], model: Labels | None = None) -> Source:
    """With the labels of a fitted `model`, the file is taken to have the columns that its own had."""
    how = given(options, SPELLING + PART)
    is_long = model is not None and bool(model.columns.ids or model.columns.target or model.by_series)
    if options["target"] or (is_long and not options["columns"]):
        refuse(options, ("columns",), "cannot go with --target. Choose regressors with --exog-columns")
        regressors = [] if options["exog"] else options["exog_columns"] or None
        table, columns = read_table(path, model, columns=regressors, **how)
        table = _known_columns(table, columns, model)
        if model is None and len(columns.ids) > 1 and not options["series_column"]:
            say(f"Read {listing(columns.ids)} as the ids. Use --id to confirm or change this.")
        with warnings.catch_warnings(action="ignore"):  # the model gives them too
            wide, _, columns, _ = training_table(table, columns, options["absent"] or "auto")
        exog = read_exog(options["exog"], options, model)
    else:
        refuse(options, ("absent",), "needs --target. Name the column to forecast")
        table = wide = read_panel(path, transform=None, **how)
        columns = UNNAMED
        exog = read_exog(options["exog"] or (path if options["exog_columns"] else None), options, model)
        if is_by_series(exog, wide.columns):
            table = wide = wide.loc[: wide.last_valid_index()]  # later rows are the regressors' future
        elif not options["exog"]:
            refuse(options, ("exog_columns",), "needs --exog, or data with a row for each date and series")
    quarterly = _read_quarterly(wide.columns, options)
    codes = _codes(wide)
    if quarterly is not None:
        codes |= _codes(quarterly)
    stated = by_series(options["transform"], codes)
    transform = dict(zip(codes, names_by_column(list(codes), stated)))
    return Source(table, columns, wide, quarterly, exog, transform)


def is_by_series(exog: pd.DataFrame | None, series: pd.Index) -> bool:
    table = as_table(exog, "exog", Hints(series=series))
    return isinstance(table, LongRows) and table.is_about(series)


def _codes(frame: pd.DataFrame) -> dict[Any, str]:
    """The transforms that a file from FRED states."""
    return {name: frame.attrs.get("transform", {}).get(name, "none") for name in frame}


def _read_quarterly(monthly: pd.Index, options: dict[str, Any]) -> pd.DataFrame | None:
    path = options["quarterly"]
    if path is None:
        refuse(options, ("quarterly_columns",), "has no use without --quarterly")
        return None
    chosen = options["quarterly_columns"] or None
    quarterly = read_panel(path, transform=None, columns=chosen, **given(options, SPELLING))
    both = quarterly.columns.intersection(monthly)
    if chosen or both.empty:
        return quarterly
    say(f"Both files have {len(both)} series, which stay monthly: {listing(both)}.")
    return quarterly.drop(columns=both)


def read_exog(path: Path | None, options: dict[str, Any], model: Labels | None) -> pd.DataFrame | None:
    """Wide or long, as the file is."""
    if path is None:
        return None
    chosen = options["exog_columns"] or None
    table, columns = read_table(path, model, columns=chosen, **given(options, SPELLING))
    if columns.ids:
        table = table.drop(columns=list(options["columns"]), errors="ignore")  # that which is forecast
    return _known_columns(table, columns, model)


def _known_columns(table: pd.DataFrame, columns: Columns, model: Labels | None) -> pd.DataFrame:
    """Less the columns that the model has no use for, if the file plainly has those that it uses."""
    if model is None or not (columns.target or table.columns.isin(model.hints.regressors).any()):
        return table
    return table.loc[:, table.columns.isin([*columns.ids, columns.target, *model.hints.regressors])]
