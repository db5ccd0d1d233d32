"""The .tsf files of the Monash forecasting archive: a line for each series, with its first date."""

import re
from typing import IO

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_memory, listing
from ssfactor.readers.grid import show

_PERIODS = {"yearly": "Y", "quarterly": "Q", "monthly": "M"}
_STEPS = {"weekly": "7D", "daily": "1D", "hourly": "1h", "half_hourly": "30min", "minutely": "1min"}


def is_tsf(file: IO[bytes]) -> bool:
    top = file.read(2**16)
    file.seek(0)
    return all(re.search(rb"(?mi)^@" + word, top) for word in (b"attribute", b"data"))


def read_tsf(text: str) -> pd.DataFrame:
    found: dict[str, pd.Series] = {}
    kinds = []
    frequency = ""
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        words = line.lower().split()
        kinds += words[2:3] if words[:1] == ["@attribute"] else []
        frequency = words[-1] if words[:1] == ["@frequency"] else frequency
        if not line or line[0] in "#@":
            continue
        if "date" not in kinds:
            raise ValueError(
                "the series have no start_timestamp, so there are no dates: use a file that has."
            )
        *attributes, values = line.split(":")
        try:
            labels = list(zip(kinds, attributes, strict=True))
            start = pd.to_datetime(dict(labels)["date"], format="%Y-%m-%d %H-%M-%S")
            numbers = np.array(values.replace("?", "nan").split(","), dtype=float)
        except ValueError:
            raise ValueError(
                f"line {number} is not {len(kinds)} attributes and then numbers: {show(line)}."
            ) from None
        name = next((cell for kind, cell in labels if kind != "date"), f"T{len(found) + 1}")
        if name in found:
            raise ValueError(f"line {number} repeats the name {show(name)}: rename one.")
        found[name] = pd.Series(numbers, _dates(start, len(numbers), frequency))
    if not found:
        raise ValueError("there are no series after @data.")
    dates = pd.concat(found.values()).index.unique().sort_values()
    check_memory(
        len(dates) * len(found),
        f"A panel of {len(dates):,} dates and {len(found):,} series",
        "Split the file.",
    )
    return pd.DataFrame(found, dates).rename_axis("date")


def _dates(start: pd.Timestamp, count: int, frequency: str) -> pd.Index:
    if frequency in _PERIODS:
        return pd.period_range(start, periods=count, freq=_PERIODS[frequency])
    if frequency not in _STEPS and not re.fullmatch(r"[1-9]\d*_(seconds|minutes|hours)", frequency):
        raise ValueError(
            f"@frequency {show(frequency)} is not known: use one of {listing([*_PERIODS, *_STEPS], 8)}."
        )
    return pd.date_range(
        start, periods=count, freq=pd.Timedelta(_STEPS.get(frequency, frequency.replace("_", " ")))
    )
