"""pandas indexes and their labels to plain JSON values, and back."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data.calendar import zone_name


def encode_index(index: pd.Index, put: Callable[[np.ndarray], Any]) -> dict[str, Any]:
    """`put` stores an array and returns the reference to it."""
    head = {"names": _encode_label(tuple(index.names))}
    if isinstance(index, pd.RangeIndex):
        return head | {"index": "range", "range": [int(index.start), int(index.stop), int(index.step)]}
    if isinstance(index, pd.PeriodIndex):
        return head | {"index": "period", "values": put(index.asi8), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        values = put((index if index.tz is None else index.tz_convert(None)).to_numpy())
        return head | {
            "index": "datetime",
            "values": values,
            "tz": zone_name(index.tz),
            "freq": _alias(index),
        }
    kind = "multi" if isinstance(index, pd.MultiIndex) else "labels"
    return head | {"index": kind, "values": _encode_label(tuple(index))}


def decode_index(value: dict[str, Any], take: Callable[[Any], np.ndarray]) -> pd.Index:
    """`take` returns the array for a reference."""
    kind = value["index"]
    names = list(_decode_label(value["names"]))
    if kind == "range":
        index = pd.RangeIndex(*value["range"])
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(take(value["values"]), freq=value["freq"])
    elif kind == "datetime":
        index = pd.DatetimeIndex(take(value["values"]))
        index = index if value["tz"] is None else index.tz_localize("UTC").tz_convert(value["tz"])
        # Across a time that the clocks skip, pandas or pytz refuses a frequency. The calendar has it anyway.
        with suppress(*([] if index.tz is None else [Exception])):
            index = pd.DatetimeIndex(index, freq=value["freq"])
    elif kind == "multi":
        index = pd.MultiIndex.from_tuples(_decode_label(value["values"]), names=names)
    elif kind == "labels":
        index = pd.Index(list(_decode_label(value["values"])), tupleize_cols=False)
    else:
        raise ValueError(f"there is no index of the kind {kind!r}")
    return index.set_names(names)


def _alias(index: pd.DatetimeIndex) -> str | None:
    """The frequency's name, unless that drops parameters such as holidays or opening hours."""
    try:
        return index.freqstr if pd.tseries.frequencies.to_offset(index.freqstr) == index.freq else None
    except ValueError:
        return None


def _encode_label(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_encode_label(item) for item in label]
    if isinstance(label, pd.Period):
        return {"period": label.ordinal, "freq": label.freqstr}
    if isinstance(label, datetime.datetime):
        return {"timestamp": label.isoformat()}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, str | int | float):
        return label
    raise ValueError(f"The label {label!r} cannot be saved. Name the columns with text, numbers or dates.")


def _decode_label(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode_label(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "period" in value:
        return pd.Period(ordinal=value["period"], freq=value["freq"])
    if "timestamp" in value:
        return pd.Timestamp(value["timestamp"])
    return datetime.date.fromisoformat(value["date"])
