"""The .tsf files of the Monash forecasting archive: a line for each series, with its first date."""

import re
from typing import IO

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.cells import show
from ssfactor.data.columns import joined_labels, telling
from ssfactor.data.panel import numbered
from ssfactor.readers.sheet import check_size

_PERIODS = {"yearly": "Y", "quarterly": "Q", "monthly": "M"}
_STEPS = {"weekly": "7D", "daily": "1D", "hourly": "1h", "half_hourly": "30min", "minutely": "1min"}


def read_tsf(stream: IO[str]) -> pd.DataFrame:
    with stream:
        text = stream.read()
    kinds = re.findall(r"(?im)^@attribute\s+\S+\s+(\S+)", text)
    frequency = "".join(re.findall(r"(?im)^@frequency\s+(\S+)", text)).lower()
    lines = re.findall(r"(?m)^[^#@\s].*", text)
    if "date" not in kinds or not lines:
        raise ValueError("there are no series with a start_timestamp, so no dates: use a file that has them.")
    rows = [line.split(":") for line in lines]
    for line, row in zip(lines, rows):
        if len(row) != len(kinds) + 1:
            raise ValueError(f"{show(line)} is not {len(kinds)} attributes and then numbers: correct it.")
    series = [np.array(row.pop().replace("?", "nan").split(","), dtype=float) for row in rows]
    table = pd.DataFrame(rows)
    starts = pd.DatetimeIndex(pd.to_datetime(table.pop(kinds.index("date")), format="%Y-%m-%d %H-%M-%S"))
    table[len(kinds)] = numbered("T", len(table))  # where no attributes tell the series apart
    names = joined_labels(table[telling(dict(table.items()), []) or table.columns[:1]])

    first = starts.min()
    if frequency in _PERIODS:
        step = _PERIODS[frequency]
        grid = pd.period_range
        offsets = starts.to_period(step).asi8 - first.to_period(step).ordinal
    elif frequency in _STEPS or re.fullmatch(r"[1-9]\d*_(seconds|minutes|hours)", frequency):
        step = pd.Timedelta(_STEPS.get(frequency, frequency.replace("_", " ")))
        grid = pd.date_range
        # Weeks that start on other weekdays go to the nearest of the first series' dates.
        offsets = np.round((starts - first) / step).astype(int)
        if ((starts - first) % step).max():
            warn(f"The series start between each other's {frequency} dates, and were moved to the nearest.")
    else:
        raise ValueError(
            f"@frequency {show(frequency)} is not known: use one of {listing(_PERIODS | _STEPS, 8)}."
        )
    count = max(offsets + list(map(len, series)))
    check_size(count, len(series))
    panel = np.full((count, len(series)), np.nan)
    for j, numbers in enumerate(series):
        panel[offsets[j] :, j][: len(numbers)] = numbers
    return pd.DataFrame(panel, grid(first, periods=count, freq=step, name="date"), names)
