"""Records to plain JSON values and numbered arrays, and back.

A record is a dataclass, and its annotations are its schema. An array or an index names its axes, as in
`Annotated[np.ndarray, "series, factors"]`. A further `int` says that it holds whole numbers, and a further
axis that it holds positions on that axis. Axes of one name have one length: throughout the model for those
in SHARED_AXES, and otherwise within their record.
"""

import reprlib
from dataclasses import is_dataclass
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np
import pandas as pd

from ssfactor._utils.records import saved_fields
from ssfactor.storage.indexes import decode_index, encode_index

SHARED_AXES = frozenset({"series", "regressors", "z_columns", "factors", "states", "depth"})
_NO_MATCH = object()


def encode(root: Any) -> tuple[Any, list[np.ndarray]]:
    """The tree of plain values, and the arrays to which it refers by number."""
    arrays: list[np.ndarray] = []

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {"array": len(arrays) - 1}
        if isinstance(value, pd.Index):
            return encode_index(value, plain)
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        if is_dataclass(record := type(value)):
            saved = {name: plain(getattr(value, name)) for name in saved_fields(record)}
            return {"record": record.__name__, "fields": saved}
        if isinstance(value, float) and np.isnan(value):
            return None
        return value.item() if isinstance(value, np.generic) else value

    return plain(root), arrays


class Decoder:
    """A value of the wrong kind or length is a ValueError that names its place."""

    def __init__(self, arrays: list[np.ndarray]) -> None:
        self._unused = dict(enumerate(arrays))
        self._shared: dict[str, int] = {}

    def decode(self, value: Any, annotation: Any, place: str, lengths: dict[str, int]) -> Any:
        """`lengths` holds the axes met so far in the enclosing record."""
        kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
        if value is None and type(None) in kinds:
            return None
        for kind in kinds:
            found = self._as_kind(value, kind, place, lengths)
            if found is not _NO_MATCH:
                return found
        raise ValueError(f"{place} cannot be {reprlib.repr(value)}")

    def _as_kind(self, value: Any, kind: Any, place: str, lengths: dict[str, int]) -> Any:
        if type(value) is kind or (kind is float and type(value) is int):
            return value
        if kind is float and value is None:
            return np.nan
        if get_origin(kind) is tuple and isinstance(value, list):
            return tuple(self.decode(item, get_args(kind)[0], place, lengths) for item in value)
        if get_origin(kind) is Annotated and isinstance(value, dict):
            return self._with_axes(value, place, lengths, *get_args(kind))
        if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
            for record in (kind, *kind.__subclasses__()):
                if record.__name__ == value["record"]:
                    return self._record(value["fields"], record, place)
        return _NO_MATCH

    def _record(self, values: dict[str, Any], record: type, place: str) -> Any:
        annotations = saved_fields(record)
        for name in sorted(annotations.keys() ^ values.keys()):
            raise ValueError(f"{place} {'has the unknown' if name in values else 'lacks the'} field {name!r}")
        lengths: dict[str, int] = {}
        decoded = {
            name: self.decode(values[name], kind, f"{place}.{name}", lengths)
            for name, kind in annotations.items()
        }
        return record(**decoded)

    def _with_axes(
        self, value: Any, place: str, lengths: dict[str, int], kind: type, axes: str, holds: Any = float
    ) -> Any:
        if kind is pd.Index:
            found = decode_index(value, self._take)
        else:
            found = self._take(value)
            if found.size and found.dtype.kind not in ("f" if holds is float else "iu"):
                raise ValueError(f"{place} cannot hold {found.dtype}")
        # Compiled filters do not check the positions that they are given.
        if isinstance(holds, str) and ((found < 0) | (found >= self._shared[holds])).any():
            raise ValueError(f"{place} points beyond the {holds}")
        names = axes.split(", ")
        if len(found.shape) != len(names):
            raise ValueError(f"{place} has the shape {found.shape}, but its axes should be ({axes})")
        for name, length in zip(names, found.shape):
            known = self._shared if name in SHARED_AXES else lengths
            expected = int(name) if name.isdigit() else known.setdefault(name, length)
            if length != expected:
                raise ValueError(f"{place} has the shape {found.shape}, but {name} should number {expected}")
        return found

    def _take(self, reference: dict[str, Any]) -> np.ndarray:
        """Each array serves once, or a short document could multiply a large one."""
        number = reference["array"]
        if number not in self._unused:
            raise ValueError(f"the array {number!r} is absent, or is named more than once")
        return self._unused.pop(number)
