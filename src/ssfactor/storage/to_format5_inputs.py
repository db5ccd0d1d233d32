"""Formats up to 4 do not remember the columns of the user's table, which are then found anew."""

from ssfactor.storage.old_model import OldModel, record


def add_columns(old: OldModel) -> None:
    old.add("Labels", columns=record("Columns", target=None, ids=[], date=None, future=False), utc_hour=None)
