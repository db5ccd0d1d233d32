"""Sizes beyond which a file is refused before it can exhaust memory."""

from ssfactor._utils.checks import check_memory
from ssfactor.exceptions import TooLargeError

MOST_BYTES = 10**9  # unpacked; the World Bank's whole database is a fifth of this
MOST_COLUMNS = 1_000_000  # the widest public panels have some 150,000 series
_FLOATS_PER_CELL = 8  # a short Python string and the pointer to it
_FEW_CELLS = 10**6  # these fit anywhere, whatever limit was set with large results in mind


def check_unpacked(size: int) -> None:
    if size > MOST_BYTES:
        raise TooLargeError(
            f"the file unpacks to over {MOST_BYTES / 1e9:g} GB, which is the limit: unpack it yourself, or "
            "save its table as CSV."
        )


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise TooLargeError(
            f"the file has over {MOST_COLUMNS:,} columns, which is the limit: check sep, or split the file."
        )


def check_cells(count: int) -> None:
    if count > _FEW_CELLS:
        check_memory(_FLOATS_PER_CELL * count, f"Reading {count:,} cells one by one", "Split the file.")
