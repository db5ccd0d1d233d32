"""A path to a stream of the bytes that hold the table, out of any compression."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ssfactor._utils.checks import listing, warn
from ssfactor.readers.grid import unreadable
from ssfactor.readers.limits import check_unpacked

ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_TABLE = re.compile(r"\.(csv|tsv|tsf|txt|dat|xls[xm]?|parquet|dta)$", re.IGNORECASE)
_ABOUT = re.compile(r"meta.?data|read.?me|licen[cs]e|codebook", re.IGNORECASE)
_PIECE = 2**22  # bytes inflated at a time, and kept in memory before a temporary file takes over


@contextmanager
def unpacked(path: Path, sheet: str | int | None) -> Iterator[tuple[IO[bytes], str | int | None]]:
    """A stream that can seek, and `sheet` unless it was spent on choosing a file of an archive."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        if not file.seekable():
            file = io.BytesIO(file.read())
        start = file.read(10)
        file.seek(0)
        opener = next((opener for mark, opener in _COMPRESSED.items() if re.match(mark, start)), None)
        packed = None
        try:
            if opener:
                packed = opener(file)
            elif start.startswith(ZIP):
                archive = stack.enter_context(zipfile.ZipFile(file))
                if not _is_workbook(archive):
                    member, sheet = _choose_member(archive, sheet)
                    check_unpacked(member.file_size)
                    packed = archive.open(member)
            if packed:
                stack.enter_context(packed)
                file = stack.enter_context(tempfile.SpooledTemporaryFile(_PIECE))
                while piece := packed.read(_PIECE):
                    check_unpacked(file.tell() + len(piece))
                    file.write(piece)
        except _DAMAGE as error:
            kind = "compressed data" if opener else "an .xlsx workbook or a zip archive"
            raise unreadable(kind, error, "Save or download it again.") from error
        if packed and _is_archive(file):
            raise ValueError(
                "it holds another archive, and only one is opened: unpack it, and read what it holds."
            )
        file.seek(0)
        yield file, sheet


def _is_archive(file: IO[bytes]) -> bool:
    file.seek(0)
    start = file.read(10)
    if not start.startswith(ZIP):
        return any(re.match(mark, start) for mark in _COMPRESSED)
    try:
        return not _is_workbook(zipfile.ZipFile(file))
    except _DAMAGE:
        return False


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.endswith(("[Content_Types].xml", "mimetype")) for name in archive.namelist())


def _choose_member(
    archive: zipfile.ZipFile, sheet: str | int | None
) -> tuple[zipfile.ZipInfo, str | int | None]:
    """The file that `sheet` names, or else the largest that could be a table of data."""
    files = [info for info in archive.infolist() if not re.search(r"/$|(^|/)\.[^/]*$", info.filename)]
    if not files:
        raise ValueError("the archive is empty.")
    for info in files:
        if sheet in (info.filename, info.filename.rpartition("/")[2]):
            return info, None
    files = [info for info in files if _TABLE.search(info.filename)] or files
    best = max(files, key=lambda info: (not _ABOUT.search(info.filename), info.file_size))
    if sheet is not None and ".xls" not in best.filename.lower():
        names = listing((info.filename for info in files), 20)
        raise ValueError(f"sheet={sheet!r} is not in the archive: use one of {names}.")
    if others := [info.filename for info in files if info is not best]:
        warn(f"Read {best.filename!r} and skipped {listing(others)}. Set sheet to a file's name to choose.")
    return best, sheet
