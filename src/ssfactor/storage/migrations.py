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
    """It has no own memory, shape, bounds or levels, and its volatility's averaging was fixed."""
    released = {"decays": [0.6, 0.9, 0.6, 0.9, 0.98], "sides": [1, 1, -1, -1, 0], "clip": 6.0, "floor": 0.02}
    for fields in records(document["model"], "Volatility"):
        fields["averaging"] = {"record": "Averaging", "fields": released}
    absent = {
        "Mark": ["sizes", "watch"],
        "State": ["memory"],
        "Fit": [
            *("checksum", "shape", "estimate_error", "screen", "bounds", "level_bounds", "lead"),
            *("stated_bounds", "chosen_on"),
        ],
        "Panel": ["levels"],
        "Settings": ["trend", "blocks"],
        "Lags": ["bridge"],
        "Design": ["cycles"],
        "Params": ["memory", "lagged_loadings"],
    }
    for name, added in absent.items():
        for fields in records(document["model"], name):
            fields.update(dict.fromkeys(added))
    for fields in records(document["model"], "Labels"):
        fields["categories"] = []
    for fields in records(document["model"], "Calendar"):
        fields.update(hours=[], times=[], days=[])
    for fields in records(document["model"], "Settings"):
        fields.update(idiosyncratic_ar1=False, aggregation=[])
    for fields in records(document["model"], "Params"):
        fields["gappy"] = False
    events = {}
    for name, kind in (
        ("rows", "i8"),
        ("series", "i8"),
        ("kinds", "i8"),
        ("jumps", "f8"),
        ("expected", "f8"),
    ):
        events[name] = {"array": len(arrays)}
        arrays.append(np.empty(0, dtype=kind))
    document["model"]["fields"]["events"] = {"record": "Events", "fields": events}


def _from_format_2(document: Document, arrays: list[np.ndarray]) -> None:
    """It has a linear regression alone, a field that nothing used, and an alarm in place of turbulence."""
    added: dict[str, dict[str, Any]] = {
        "Mark": {"earlier": None},
        "Fit": {"effects": None, "paths": None},
        "Labels": {"by_series": []},
        "Settings": {"effects": "linear", "holidays": []},
    }
    for name, values in added.items():
        for fields in records(document["model"], name):
            fields.update(values)
    for fields in records(document["model"], "Fit"):
        fields.pop("periods", None)
    for fields in records(document["model"], "Screen"):
        fields.pop("alarm", None)
    for fields in records(document["model"], "Watch"):
        arrays.append(np.zeros_like(arrays[fields.pop("alarm")["array"]]))
        fields["turbulence"] = {"array": len(arrays) - 1}


def _from_format_3(document: Document, arrays: list[np.ndarray]) -> None:
    """An absent row is missing, no series is dormant or slows down towards a bound, and gains are exact.

    Slower series have periods of one length and no terms of their own, and all blocks share one VAR.
    """
    added: dict[str, dict[str, Any]] = {
        "Labels": {"absent": "missing", "slower": []},
        "Fit": {"dormancy": None},
        "Mark": {"runs": None, "periods": None},
        "Levels": {"units": [], "ends": None},
        "Settings": {"differenced": False},
        "Aggregation": {"unit": "", "longest": 0, "differenced": False},
        "Bridge": {"terms": None},
        "Blocks": {"orders": [], "groups": []},
    }
    for name, values in added.items():
        for fields in records(document["model"], name):
            fields.update(values)
    for record, like, name, value in (
        ("Bounds", "lower", "least", -np.inf),
        ("Bounds", "lower", "most", np.inf),
        ("EstimateError", "constant", "gains", 0.0),
    ):
        for fields in records(document["model"], record):
            arrays.append(np.full_like(arrays[fields[like]["array"]], value))
            fields[name] = {"array": len(arrays) - 1}


# The nth step takes format n to format n + 1.
STEPS: list[Callable[[Document, list[np.ndarray]], None]] = [_from_format_1, _from_format_2, _from_format_3]


def upgrade(document: Document, arrays: list[np.ndarray]) -> None:
    for step in STEPS[document["version"] - 1 :]:
        step(document, arrays)
