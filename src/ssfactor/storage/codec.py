"""Records to plain JSON values and numbered arrays, and back, as the schema lays down."""

import reprlib
from typing import Any

import numpy as np
import pandas as pd

from ssfactor.storage.indexes import decode_index, encode_index
from ssfactor.storage.schema import RECORDS, ROOT, SHARED_AXES

_NAMES = {record.cls: name for name, record in RECORDS.items()}
_SCALARS: dict[str, tuple[type, ...]] = {
    "null": (type(None),),
    "flag": (bool,),
    "integer": (int,),
    "number": (int, float),
    "text": (str,),
}
_DTYPES = {"floats": "f", "integers": "iu"}


def encode(root: Any) -> tuple[Any, list[np.ndarray]]:
    """The tree of plain values, and the arrays to which it refers by number."""
    arrays: list[np.ndarray] = []

    def put(array: np.ndarray) -> dict[str, int]:
        arrays.append(array)
        return {"array": len(arrays) - 1}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return put(value)
        if isinstance(value, pd.Index):
            return encode_index(value, put)
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        if type(value) in _NAMES:
            record = RECORDS[_NAMES[type(value)]]
            fields = {name: plain(getattr(value, record.attribute(name))) for name in record.fields}
            return {"record": _NAMES[type(value)], "fields": fields}
        if isinstance(value, float) and np.isnan(value):
            return None
        return value.item() if isinstance(value, np.generic) else value

    return plain(root), arrays


def decode(tree: Any, arrays: list[np.ndarray]) -> Any:
    """The root record. A value of the wrong kind or length is a ValueError that names its place."""
    return _Decoder(arrays).value(tree, ROOT, "model", {})


class _Decoder:
    def __init__(self, arrays: list[np.ndarray]) -> None:
        self.unused = dict(enumerate(arrays))
        self.shared: dict[str, int] = {}

    def take(self, reference: dict[str, Any]) -> np.ndarray:
        """Each array serves once, or a short document could multiply a large one."""
        number = reference["array"]
        if number not in self.unused:
            raise ValueError(f"the array {number!r} is absent, or is named more than once")
        return self.unused.pop(number)

    def value(self, value: Any, kinds: str, place: str, lengths: dict[str, int]) -> Any:
        """`lengths` holds the axes met so far in the enclosing record."""
        tags = value if isinstance(value, dict) else {}
        for kind in kinds.split(" | "):
            head, _, axes = kind.removesuffix(")").partition("(")
            if kind.endswith(" list") and isinstance(value, list):
                each = kind.removesuffix(" list")
                return tuple(self.value(item, each, f"{place}[{i}]", lengths) for i, item in enumerate(value))
            if isinstance(value, _SCALARS.get(kind, ())) and isinstance(value, bool) == (kind == "flag"):
                return value
            if kind == "nan" and value is None:
                return np.nan
            if tags.get("record") == kind:
                return self.record(tags["fields"], kind, place)
            if head == "index" and "index" in tags:
                return self.shaped(decode_index(tags, self.take), axes, place, lengths)
            if head in _DTYPES and "array" in tags:
                array = self.take(tags)
                if array.size and array.dtype.kind not in _DTYPES[head]:
                    raise ValueError(f"{place} should hold {head}, but holds {array.dtype}")
                return self.shaped(array, axes, place, lengths)
        raise ValueError(f"{place} should be {kinds}, but is {reprlib.repr(value)}")

    def record(self, fields: dict[str, Any], name: str, place: str) -> Any:
        record = RECORDS[name]
        for odd in sorted(record.fields.keys() ^ fields.keys()):
            raise ValueError(f"{place} {'has the unknown' if odd in fields else 'lacks the'} field {odd!r}")
        lengths: dict[str, int] = {}
        values = {
            record.attribute(field): self.value(fields[field], kinds, f"{place}.{field}", lengths)
            for field, kinds in record.fields.items()
        }
        return record.cls(**values)

    def shaped(self, value: Any, axes: str, place: str, lengths: dict[str, int]) -> Any:
        names = axes.split(", ")
        if len(value.shape) != len(names):
            raise ValueError(f"{place} has the shape {value.shape}, but its axes should be ({axes})")
        for name, length in zip(names, value.shape):
            known = self.shared if name in SHARED_AXES else lengths
            expected = int(name) if name.isdigit() else known.setdefault(name, length)
            if length != expected:
                raise ValueError(f"{place} has the shape {value.shape}, but {name} should number {expected}")
        return value
