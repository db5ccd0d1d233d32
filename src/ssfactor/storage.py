"""Saved models: a ZIP archive of NumPy arrays and one JSON document. docs/format.md describes it.

The records' names and fields are the format. A change to any of them needs a new FORMAT, and a step in
`read_track` that brings older documents up to date.
"""

import contextlib
import dataclasses
import datetime
import json
import os
import shutil
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._fit import Fit
from ssfactor._track import Mark, Track
from ssfactor._version import __version__
from ssfactor.data.calendar import Calendar, zone_name
from ssfactor.data.panel import Labels, Panel
from ssfactor.data.scaling import Design, Scaling
from ssfactor.data.seasons import Season
from ssfactor.estimation.methods import Outcome
from ssfactor.estimation.settings import Settings, Stopping
from ssfactor.pipeline.estimator import Estimates
from ssfactor.statespace.cells import Cells
from ssfactor.statespace.exogenous import ExogModel
from ssfactor.statespace.lags import Lags
from ssfactor.statespace.parameters import Dynamics, Params
from ssfactor.statespace.recursion import State
from ssfactor.statespace.volatility import Volatility

FORMAT = 1
_DOCUMENT = "model.json"
_RECORDS: dict[str, type] = {
    record.__name__: record
    for group in (
        (Track, Mark, Fit, Panel, Labels, Calendar, Scaling, Design, Season, Settings, Stopping, Outcome),
        (Estimates, Params, Lags, Dynamics, ExogModel, Volatility, State, Cells),
    )
    for record in group
}


def write_track(track: Track, path: str | os.PathLike[str], *, history: bool) -> None:
    if not history:
        fit, found = track.fit, track.fit.pipeline
        found = dataclasses.replace(found, resid=found.resid[:0], factors=found.factors[:0])
        track = dataclasses.replace(
            track.tail(), fit=dataclasses.replace(fit, pipeline=found, index=fit.index[:1])
        )
    arrays: list[np.ndarray] = []
    document = {
        "format": "ssfactor",
        "version": FORMAT,
        "written_by": __version__,
        "model": _encode(track, arrays),
    }
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"path={os.fspath(path)!r} is in a folder that does not exist. Create it first."
        )
    # Writing beside the target and renaming means that a crash leaves the old file whole.
    temporary = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_DOCUMENT, json.dumps(document), zipfile.ZIP_DEFLATED)
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read_track(path: str | os.PathLike[str]) -> Track:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                document = json.loads(archive.read(_DOCUMENT))
                version = document["version"] if document["format"] == "ssfactor" else None
                track = _decode(document["model"], archive) if version == FORMAT else None
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            LookupError,
            TypeError,
            ValueError,
            RuntimeError,
        ):
            version = track = None
    if isinstance(version, int) and version > FORMAT:
        raise ValueError(
            f"{os.fspath(path)} is in format {version}, from a newer ssfactor; this one reads up to format "
            f"{FORMAT}. Upgrade ssfactor."
        )
    if not isinstance(track, Track):
        raise ValueError(
            f"{os.fspath(path)} is not a saved ssfactor model, or it is truncated or damaged. "
            "Use a file that results.save() wrote."
        )
    return track


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, pd.Index):
        return _encode_index(value, arrays)
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    if dataclasses.is_dataclass(value):
        fields = {
            field.name: _encode(getattr(value, field.name), arrays) for field in dataclasses.fields(value)
        }
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, pd.Period):
        return {"period": value.ordinal, "freq": value.freqstr}
    if isinstance(value, datetime.datetime):
        return {"timestamp": value.isoformat()}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(f"The label {value!r} cannot be saved. Name the columns with text, numbers or dates.")


def _encode_index(index: pd.Index, arrays: list[np.ndarray]) -> dict[str, Any]:
    head = {"names": _encode(tuple(index.names), arrays)}
    if isinstance(index, pd.RangeIndex):
        return head | {"index": "range", "range": [int(index.start), int(index.stop), int(index.step)]}
    if isinstance(index, pd.PeriodIndex):
        return head | {"index": "period", "values": _encode(index.asi8, arrays), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        values = _encode((index if index.tz is None else index.tz_convert(None)).to_numpy(), arrays)
        freq = (
            index.freqstr if type(index.freq) not in (pd.DateOffset, pd.offsets.CustomBusinessDay) else None
        )
        return head | {"index": "datetime", "values": values, "tz": zone_name(index.tz), "freq": freq}
    kind = "multi" if isinstance(index, pd.MultiIndex) else "labels"
    return head | {"index": kind, "values": _encode(tuple(index), arrays)}


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, archive) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        with archive.open(f"{value['array']}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    if "record" in value:
        return _RECORDS[value["record"]](
            **{name: _decode(item, archive) for name, item in value["fields"].items()}
        )
    if "index" in value:
        return _decode_index(value, archive).set_names(list(_decode(value["names"], archive)))
    if "period" in value:
        return pd.Period(ordinal=value["period"], freq=value["freq"])
    return (
        pd.Timestamp(value["timestamp"])
        if "timestamp" in value
        else datetime.date.fromisoformat(value["date"])
    )


def _decode_index(value: dict[str, Any], archive: zipfile.ZipFile) -> pd.Index:
    if value["index"] == "range":
        return pd.RangeIndex(*value["range"])
    values = _decode(value["values"], archive)
    if value["index"] == "period":
        return pd.PeriodIndex.from_ordinals(values, freq=value["freq"])
    if value["index"] == "datetime":
        index = pd.DatetimeIndex(values)
        index = index if value["tz"] is None else index.tz_localize("UTC").tz_convert(value["tz"])
        return pd.DatetimeIndex(index, freq=value["freq"])
    return (
        pd.MultiIndex.from_tuples(values)
        if value["index"] == "multi"
        else pd.Index(list(values), tupleize_cols=False)
    )
