"""Saved models: a ZIP archive of NumPy arrays and one JSON document. docs/format.md describes it."""

from ssfactor.storage.files import read_sample, write_sample
from ssfactor.storage.migrations import FORMAT

__all__ = ["FORMAT", "read_sample", "write_sample"]
