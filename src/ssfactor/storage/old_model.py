"""The edits that a migration makes to the plain document of an earlier format."""

from collections.abc import Iterator
from typing import Any

import numpy as np

Fields = dict[str, Any]


def records(tree: Any, name: str) -> Iterator[Fields]:
    """Every record of that name, to be edited in place."""
    if isinstance(tree, list):
        for item in tree:
            yield from records(item, name)
    elif isinstance(tree, dict) and "record" in tree:
        yield from records(list(tree["fields"].values()), name)
        if tree["record"] == name:
            yield tree


class OldModel:
    """A file's tree of records and its arrays, with the edits that steps make."""

    def __init__(self, tree: Any, arrays: list[np.ndarray]) -> None:
        self.tree = tree
        self.arrays = arrays

    def each(self, record: str) -> list[Fields]:
        return [found["fields"] for found in records(self.tree, record)]

    def add(self, record: str, **values: Any) -> None:
        for fields in self.each(record):
            fields.update(values)

    def rename(self, record: str, name: str, **new_fields: str) -> None:
        """`new_fields` gives the new name for each old one."""
        for found in records(self.tree, record):
            found["record"] = name
            found["fields"] = {new_fields.get(key, key): value for key, value in found["fields"].items()}

    def array(self, reference: Fields) -> np.ndarray:
        return self.arrays[reference["array"]]

    def length(self, index: Fields) -> int:
        if index["index"] == "range":
            return len(range(*index["range"]))
        values = index["values"]
        return len(values if isinstance(values, list) else self.array(values))

    def put(self, array: np.ndarray) -> Fields:
        self.arrays.append(array)
        return {"array": len(self.arrays) - 1}

    def add_array(self, record: str, name: str, like: str, value: float) -> None:
        for fields in self.each(record):
            fields[name] = self.put(np.full_like(self.array(fields[like]), value))


def record(name: str, **fields: Any) -> Fields:
    return {"record": name, "fields": fields}
