"""The one route from a table's columns to its dates, ids and values, for frames and for files."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor.data.cells import quote, show
from ssfactor.data.columns import NOTHING, UNNAMED, Columns, find_columns, find_ids, without_dates
from ssfactor.data.date_parts import join_parts, with_periods_of_day
from ssfactor.data.dates import finest_rows, parse_dates
from ssfactor.data.long_frames import repeated_date
from ssfactor.data.zones import is_plain_time, local_midnights, localize, named_zone


class Hints(NamedTuple):
    """What is known of a table before it is read."""

    stated: Columns = UNNAMED  # by the user, so they must be there
    remembered: Columns = UNNAMED  # by a model, so they count if they are there
    series: pd.Index = NOTHING  # a model's series and regressors are never taken for dates or ids
    regressors: pd.Index = NOTHING
    zone: Any = None

    def free(self, names: pd.Index) -> pd.Index:
        taken = {*self.series, *self.regressors}
        if len(self.series) == 1:
            taken.discard(self.remembered.target)  # a lone series is named after the target
        return names[[name not in taken for name in names]]

    def target(self, names: pd.Index) -> list:
        return find_columns(names, self.stated.target, "target") or find_columns(
            names, self.remembered.target
        )

    def ids(self, names: pd.Index) -> list:
        wanted = self.remembered.ids or (self.series.names if self.series.nlevels > 1 else ())
        known = find_columns(names, wanted)
        return find_columns(names, self.stated.ids, "series_column") or (
            known if len(known) == len(wanted) else []
        )


NO_HINTS = Hints()


class Arranged(NamedTuple):
    dates: pd.Index  # of each row
    table: pd.DataFrame  # without the columns that hold dates
    ids: list
    target: list  # its name, if it is stated or remembered


def arrange(
    table: pd.DataFrame,
    date: Any,
    hints: Hints,
    *,
    parse: Callable[..., pd.Index] = parse_dates,
    convert: Callable[[pd.DataFrame], pd.DataFrame] = lambda table: table,
    kept: Any = (),
) -> Arranged:
    """`parse` reads the dates, and `convert` gives the other columns their types.

    Columns that are `kept` are values, even if they look like dates or their parts.
    """
    free = hints.free(table.columns.drop(date))
    target = hints.target(free)
    ids = hints.ids(free)
    spare = free.difference([*target, *ids, *kept], sort=False)
    maybe_parts = NOTHING if date == "ds" else spare  # by custom, ds is all of the date

    column, parts = join_parts(table, date, maybe_parts)
    zone = hints.zone or named_zone([date, *parts])
    try:
        dates = parse(column, tz=zone)
    except ValueError:
        if (rows := finest_rows(column)) is None:
            raise
        table = table[rows]
        dates = parse(column[rows], tz=zone)
    dates, numbers = with_periods_of_day(dates, table, maybe_parts.drop(parts), zone)
    table = convert(table.drop(columns=[date, *parts, *numbers]))

    ids = ids or find_ids(table[free.intersection(table.columns, sort=False)], dates, target, hints.series)
    table = without_dates(table, spare.drop(ids, errors="ignore"))
    if zone is None:
        dates = local_midnights(dates)
    elif is_plain_time(dates):
        dates = localize(dates, zone, table[ids], table[target] if target else table.select_dtypes("number"))
        table = table[dates.notna()]
    return Arranged(dates.dropna(), table, ids, target)


def check_rising(table: pd.DataFrame, dates: pd.Index) -> None:
    """A wide table has a row for each date, in order."""
    if dates.has_duplicates:
        raise repeated_date(table, dates, dates)
    if not dates.is_monotonic_increasing:
        row = np.argmax(dates[1:] < dates[:-1]) + 1
        raise ValueError(
            f"{quote(pd.Series(dates, table.index), row)} after {show(dates[row - 1])}, which is out of "
            "order: correct the date, or sort the rows."
        )
