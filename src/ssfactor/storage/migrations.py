"""Bring a parsed document up to the schema, one format at a time.

A step edits the plain document in place, and appends any arrays that it adds. It uses no class and no tuning
constant of the package: those move on, and what an old file means must not.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Document = dict[str, Any]


def records(tree: Any, name: str) -> Iterator[dict[str, Any]]:
    """The fields of every record of that name, to be edited in place."""
    if isinstance(tree, list):
        for item in tree:
            yield from records(item, name)
    elif isinstance(tree, dict) and "record" in tree:
        yield from records(list(tree["fields"].values()), name)
        if tree["record"] == name:
            yield tree["fields"]


def _from_format_1(document: Document, arrays: list[np.ndarray]) -> None:
    """The volatility's averaging is beside the model, or absent if ssfactor 0.1.0 wrote the file."""
    released = {"decays": [0.6, 0.9, 0.6, 0.9, 0.98], "sides": [1, 1, -1, -1, 0], "clip": 6.0, "floor": 0.02}
    for fields in records(document["model"], "Volatility"):
        fields["averaging"] = document.get("averaging", {"record": "Averaging", "fields": released})


def as_format_1(document: Document) -> Document:
    """ssfactor 0.1.0 refuses a field that it does not know, but ignores a key beside the model."""
    for fields in records(document["model"], "Volatility"):
        document["averaging"] = fields.pop("averaging")
    return document


# The nth step takes format n to what the next step expects, and the last to the schema.
STEPS: list[Callable[[Document, list[np.ndarray]], None]] = [_from_format_1]


def upgrade(document: Document, arrays: list[np.ndarray]) -> None:
    for step in STEPS[document["version"] - 1 :]:
        step(document, arrays)
