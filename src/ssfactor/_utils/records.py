"""The fields of a saved record, and the axes that their annotations declare."""

from dataclasses import fields
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints


@cache
def saved_fields(record: type) -> dict[str, Any]:
    """The annotation of each field that is saved: all but those that take no part in equality."""
    annotations = get_type_hints(record, include_extras=True)
    return {field.name: annotations[field.name] for field in fields(record) if field.compare}


def axes_of(annotation: Any) -> tuple[list[str], Any]:
    """The names of a field's axes, if it has any, and what it holds."""
    for kind in (annotation, *get_args(annotation)):
        if get_origin(kind) is Annotated:
            _, axes, holds, *_ = *get_args(kind), float
            return axes.split(", "), holds
    return [], None
