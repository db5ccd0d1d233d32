"""From a file's bytes to grids, whatever its format."""

from ssfactor.readers.archives import ZIP
from ssfactor.readers.binary import STATA, read_parquet, read_stata
from ssfactor.readers.grid import Grid
from ssfactor.readers.text import read_text
from ssfactor.readers.workbooks import read_xls, read_xlsx


def read_grids(
    data: bytes, encoding: str | None, sep: str | None, sheet: str | int | None
) -> dict[str, Grid]:
    if data.startswith(ZIP):
        return read_xlsx(data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_xls(data, sheet)
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} is set, but the file is not a workbook: leave sheet out.")
    if STATA.match(data):
        return {"": read_stata(data)}
    parquet = data.startswith(b"PAR1") and 0 in data[:4096]
    return {"": read_parquet(data) if parquet else read_text(data, encoding, sep)}
