"""Public holidays, from the holidays package, and how many of them fall in each row."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import MAXYEAR, MINYEAR
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.calendar import DAY, Calendar, clock_seconds

# The package changes its dates and names between versions, so a model keeps its own table for these years.
_YEARS_BEFORE = 10
_YEARS_AFTER = 30
OTHER = "Other holidays"
# The package marks lunar dates that are not yet announced: "Eid (estimated)", "Eid (observed, estimated)".
_ESTIMATED = re.compile(r" \(estimated\)|, estimated")


@dataclass(frozen=True, eq=False)
class Holidays:
    """A table with a row for each holiday in each region."""

    regions: tuple[str, ...]  # such as "DE-BY", or "" for series without holidays
    region_of: Annotated[np.ndarray, "series", int]  # each series' place among the regions
    names: tuple[str, ...]  # those that the training rows saw, and last OTHER for any that they did not
    years: tuple[int, ...]  # the first and the last that the table covers
    # Holidays x 3: the region, the name, and the day since 1970.
    table: Annotated[np.ndarray, "holidays, 3", int]
    # Days by which rows lie later than `day_spans` has them: a week's date may be its first day or its last.
    shift: int = 0

    def spans(self, calendar: Calendar, index: pd.Index) -> np.ndarray:
        """2 x rows: each row's first day, and the day after its last."""
        return np.add(day_spans(calendar, index), self.shift)

    def _covering(self, years: Iterable[int]) -> np.ndarray:
        """The `table`, with any of these years that it lacks."""
        if beyond := [year for year in years if not self.years[0] <= year <= self.years[1]]:
            return np.vstack(
                [self.table, _numbered([_listed(name, beyond) for name in self.regions], self.names)]
            )
        return self.table

    def between(self, start: int, end: int, first_days: bool = False) -> np.ndarray:
        """The `table` for these days. With `first_days`, a feast of several days has only its first."""
        table = self._covering(_years(start, end))
        if first_days:
            table = np.unique(table, axis=0)
            table = table[(np.diff(table, axis=0, prepend=-1) != (0, 0, 1)).any(axis=1)]
        days = table[:, 2]
        return table[(start <= days) & (days < end)]

    def counts(
        self, calendar: Calendar, index: pd.Index, lag: int, window: int, first_days: bool = False
    ) -> np.ndarray:
        """rows x regions x names: how many holidays lie `lag` days before a day of the row.

        With a `window`, it is the mean over that many lags, from `lag` on.
        """
        first, stop = self.spans(calendar, index)
        out = np.zeros((len(index), len(self.regions), len(self.names)))
        for region, name, day in self.between(first[0] - lag - window, stop[-1] - lag, first_days):
            overlap = np.minimum(stop, day + lag + window) - np.maximum(first, day + lag)
            out[:, region, name] += overlap.clip(0)
        return out / window

    def report_unlisted(self, index: pd.Index) -> None:
        """Warn of the years in which a region has no holidays. The package lists only some years."""
        years = set(index.year)
        region, _, day = self._covering(years).T
        listed = pd.DatetimeIndex(day.astype("M8[D]")).year
        for place, name in enumerate(self.regions):
            if name and (lacking := years.difference(listed[region == place])):
                warn(
                    f"The model has no holidays of {name!r} in {listing(sorted(lacking))}: the holidays "
                    "package lists none, or training saw none. Pass their dates as a column of exog."
                )


def day_spans(calendar: Calendar, index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first day, and the day after its last, counted from 1970."""
    if isinstance(index, pd.PeriodIndex):
        return index.asfreq("D", "start").asi8, index.asfreq("D", "end").asi8 + 1
    days = (clock_seconds(index) // DAY).astype(np.int64)
    if calendar.by_months:
        length = round(calendar.step / (30.44 * DAY))
        months = days.astype("M8[D]").astype("M8[M]").astype(np.int64)
        # A quarter or a year may be dated by its first month or by its last.
        by_last = (index.day > 15) | (months % length == length - 1)
        months = np.where(by_last, months - length + 1, months)
        first, stop = np.array([months, months + length], "M8[M]").astype("M8[D]").astype(np.int64)
        return first, stop
    length = max(round(calendar.step / DAY), 1)
    # A first guess: a week that is dated by a Monday starts on it, and any other ends on its date.
    first = np.where(index.day_of_week == 0, days, days - length + 1)
    return first, first + length


def check_holidays(given: Any, series: pd.Index, calendar: Calendar) -> tuple[str, ...]:
    """`FactorModel`'s argument, as each series' region."""
    if given is None:
        return ()
    if calendar.kind == "integer":
        raise ValueError(f"holidays={given!r:.60} needs dates, and endog has none. Index it by date.")
    # The holidays package's own objects are mappings too, of dates.
    by_series = isinstance(given, Mapping | pd.Series) and not type(given).__module__.startswith("holidays.")
    if by_series:
        if unknown := [name for name in dict(given) if name not in series]:
            raise ValueError(
                f"holidays names {listing(unknown)}, which are not series. Use {listing(series)}."
            )
        if lacking := [name for name in series if name not in given]:
            raise ValueError(f"holidays lacks the series {listing(lacking)}. Give each a country, or None.")
        regions = ["" if given[name] is None else given[name] for name in series]
    else:
        regions = [given] * len(series)
    for region in regions:
        if not isinstance(region, str) or not (region or by_series):
            raise ValueError(
                f"holidays={region!r:.60} is not valid: use a country such as 'DE', a region such as "
                "'DE-BY', or a mapping from series to these. Pass dates of your own as a column of exog."
            )
    for region in set(regions):
        _listed(region, [])
    return tuple(regions)


def find_holidays(of_series: tuple[str, ...], calendar: Calendar, index: pd.Index) -> Holidays:
    """For each series' region, and the training rows at `index`."""
    regions = tuple(sorted(set(of_series)))
    first, stop = day_spans(calendar, index)
    years = _years(first[0], stop[-1], _YEARS_BEFORE, _YEARS_AFTER)
    listed = [_listed(region, years) for region in regions]
    seen = {name for found in listed for day, name in found if first[0] <= day < stop[-1]}
    names = (*sorted(seen), OTHER) if seen else ()
    region_of = np.searchsorted(regions, of_series)
    return Holidays(regions, region_of, names, (years[0], years[-1]), _numbered(listed, names))


def _years(start: int, end: int, before: int = 0, after: int = 0) -> range:
    """Those of some days, and so many more as Python's dates allow."""
    first, last = np.array([start, end], "M8[D]").astype("M8[Y]").astype(int) + 1970
    return range(max(first - before, MINYEAR), min(last + after, MAXYEAR) + 1)


def _numbered(listed: list[list[tuple[int, str]]], names: tuple[str, ...]) -> np.ndarray:
    """`Holidays.table`, from each region's days and names."""
    places = {name: k for k, name in enumerate(names)}
    rows = [
        (region, places.get(name, places[OTHER]), day)
        for region, found in enumerate(listed)
        for day, name in found
        if names
    ]
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def _listed(region: str, years: Any) -> list[tuple[int, str]]:
    """The days and their names, in English whatever the locale."""
    import holidays

    if not region:
        return []
    country, _, part = region.partition("-")
    try:
        spoken = holidays.country_holidays(country, part or None).supported_languages
        language = next((name for name in ("en_US", *spoken) if name in spoken and name[:2] == "en"), None)
        with warnings.catch_warnings(action="ignore"):  # of far years, for which lunar dates are not listed
            found = holidays.country_holidays(country, part or None, years, language=language)
    except NotImplementedError:
        known = holidays.list_supported_countries()
        remedy = f"{country} has the regions {listing(known[country], 20)}." if country in known else ""
        raise ValueError(
            f"holidays={region!r} is not in the holidays package. Use an ISO code such as 'DE' or 'DE-BY'. "
            f"{remedy}".strip()
        ) from None
    days = np.array(list(found), "M8[D]").astype(np.int64).tolist()
    return [
        (day, _ESTIMATED.sub("", name)) for day, date in zip(days, found) for name in found.get_list(date)
    ]
