"""A path to its sheets, whatever the format and the compression. Both are told from the content."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.cells import tidy
from ssfactor.readers.monash import read_tsf
from ssfactor.readers.sheet import Reading, Sheet, as_texts, check_unpacked, sheet_of
from ssfactor.readers.text import as_stream, read_text
from ssfactor.readers.workbooks import read_xls, read_xlsx

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_ZIP = b"PK\x03\x04"
_STATA = rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"  # older files start with their version and byte order
_TABLE = re.compile(r"\.(csv|tsv|tsf|txt|dat|xls[xm]?|parquet|dta)$", re.IGNORECASE)
_ABOUT = re.compile(r"meta.?data|read.?me|licen[cs]e|codebook", re.IGNORECASE)
_PIECE = 2**22  # bytes inflated at a time, and kept in memory before a temporary file takes over


def open_sheets(path: Path, how: Reading, stack: ExitStack) -> dict[str, Sheet]:
    """The chosen sheet of a workbook or every visible one, by name; or any other file's one sheet."""
    if path.is_dir():
        return _typed(_read_parquet(path))
    file: IO[bytes] = stack.enter_context(path.open("rb"))
    if not file.seekable():
        file = _spooled(file, stack)
    with _reading("an .xlsx workbook or an archive", "Save or download it again."):
        packed, sheet = _packed(file, how.sheet)
        if packed:
            file = _spooled(packed, stack)
    if packed and _packed(file, None)[0]:
        raise ValueError("it holds another archive, and only one is opened: unpack it yourself.")
    return _sheets(file, sheet, how)


def read_rows(path: Path) -> list[list[str]]:
    """All of a small file's first sheet that is not blank, as text."""
    with ExitStack() as stack:
        sheet, *_ = open_sheets(path, Reading(), stack).values()
        return list(filter(any, as_texts(sheet.load(0, range(sheet.top.shape[1]))[0]).tolist()))


def _sheets(file: IO[bytes], sheet: str | int | None, how: Reading) -> dict[str, Sheet]:
    start = _start(file)
    if start.startswith((_ZIP, b"\xd0\xcf\x11\xe0")):
        with _reading("a workbook", "Remove any password, and save it as .xlsx or CSV."):
            pages = (read_xlsx if start.startswith(_ZIP) else read_xls)(file)
        return {
            name: sheet_of(pd.DataFrame(zip_longest(*pages[name][1]()), dtype=object).T)
            for name in _chosen(pages, sheet)
        }
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} is set, but the file is not a workbook: leave sheet out.")
    if re.match(_STATA, start):
        with _reading("Stata data", "Save it again, or as CSV."):
            return _typed(pd.read_stata(file))
    if start.startswith(b"PAR1") and 0 in start:
        return _typed(_read_parquet(file))
    if re.search(rb"(?ims)^@attribute.*^@data", start):
        return _typed(read_tsf(as_stream(file, how.encoding)))
    return {"": read_text(as_stream(file, how.encoding), how)}


def _chosen(pages: dict[str, tuple[bool, Any]], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return [name for name, (visible, _) in pages.items() if visible]
    # A name comes before a position, and a position before a number that is a name.
    known = {str(i): name for i, name in enumerate(pages)}
    name = sheet if sheet in pages else known.get(str(sheet), str(sheet))
    if name not in pages:
        raise ValueError(f"sheet={sheet!r} is not in the workbook: use one of {listing(pages, 20)}.")
    return [str(name)]


@contextmanager
def _reading(kind: str, remedy: str) -> Iterator[None]:
    """A damaged file fails in many ways."""
    try:
        yield
    except (MemoryError, ImportError, _NotThere):
        raise
    except Exception as error:
        raise ValueError(f"the file cannot be read as {kind} ({tidy(str(error))[:100]}). {remedy}") from error


class _NotThere(ValueError):
    """An archive is sound, but lacks what was asked for."""


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(2**16)
    file.seek(0)
    return start


def _packed(file: IO[bytes], sheet: str | int | None) -> tuple[IO[bytes] | None, str | int | None]:
    """What a compressed file holds, and `sheet` unless it was spent on choosing a file of an archive."""
    start = _start(file)
    for mark, opener in _COMPRESSED.items():
        if re.match(mark, start):
            return opener(file), sheet
    if not start.startswith(_ZIP):
        return None, sheet
    archive = zipfile.ZipFile(file)
    sizes = {info.filename: info.file_size for info in archive.infolist()}
    if "[Content_Types].xml" in sizes or "mimetype" in sizes:
        check_unpacked(sum(sizes.values()))
        return None, sheet
    names = [name for name in sizes if not re.search(r"/$|(^|/)\.[^/]*$", name)]
    for name in names:
        if sheet in (name, name.rpartition("/")[2]):
            return archive.open(name), None
    names = list(filter(_TABLE.search, names)) or names
    best = max(names, key=lambda name: (not _ABOUT.search(name), sizes[name]))
    if sheet is not None and ".xls" not in best.lower():
        raise _NotThere(f"sheet={sheet!r} is not in the archive: use one of {listing(names, 20)}.")
    if others := [name for name in names if name != best]:
        warn(f"Read {best!r} and skipped {listing(others)}. Set sheet to a file's name to choose.")
    return archive.open(best), sheet


def _spooled(source: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """A copy that can seek."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(_PIECE))  # noqa: SIM115
    while piece := source.read(_PIECE):
        check_unpacked(copy.tell() + len(piece))
        copy.write(piece)
    return copy


def _read_parquet(source: Path | IO[bytes]) -> pd.DataFrame:
    """A file, or a folder of partitions."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise ImportError("Parquet files need pyarrow: pip install pyarrow") from None
    with _reading("Parquet", "Name one file, or a folder of nothing but Parquet files."):
        parts = parquet.ParquetDataset(source).fragments
        # A value that repeats takes next to no room in the file, so the cells are counted.
        check_unpacked(sum(8 * part.metadata.num_rows * part.metadata.num_columns for part in parts))
        return pd.read_parquet(source, engine="pyarrow")


def _typed(frame: pd.DataFrame) -> dict[str, Sheet]:
    if frame.columns.nlevels > 1:
        raise ValueError("the columns have several levels of names: save the file with one.")
    index = frame.index
    # Large whole numbers beside nothing but floats are years or yyyymm. Others only count the rows.
    are_dates = index.dtype.kind not in "iu" or (
        index.min() >= 1000 and all(dtype.kind == "f" for dtype in frame.dtypes)
    )
    if are_dates or any(index.names):
        frame = frame.copy().reset_index(names=[name or "" for name in index.names], allow_duplicates=True)
    return {"": sheet_of(frame, typed=True)}
