"""The ZIP file: a JSON document and numbered arrays, written atomically and read within limits."""

import io
import json
import math
import os
import struct
import tokenize
import zipfile
import zlib
from typing import Any, BinaryIO

import numpy as np

from ssfactor._utils.files import replacing
from ssfactor.exceptions import TooLargeError

# What zipfile, json and NumPy's parser of headers raise on bytes that they cannot read.
READ_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    ValueError,
)
_DOCUMENT = "model.json"
# Arrays are written uncompressed, so a file's contents are about its own size. The margin is for the
# document, and for a file that another program has packed again.
_MOST_INFLATION = 10
_ALLOWANCE = 16_000_000  # bytes
_CHUNK = 2**20  # bytes inflated at a time: a member may hold more than it declares
_LONGEST_HEADER = 10 + 2**16  # bytes, in version 1.0 of NumPy's format


def write_archive(path: str | os.PathLike[str], document: dict[str, Any], arrays: list[np.ndarray]) -> None:
    text = json.dumps(document)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        # A longer document could inflate by more than the reader allows.
        archive.writestr(
            _DOCUMENT, text, zipfile.ZIP_DEFLATED if len(text) <= _ALLOWANCE else zipfile.ZIP_STORED
        )
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(file: BinaryIO) -> tuple[Any, list[np.ndarray]]:
    """The parsed document and the arrays by their numbers. Nothing is parsed before its checksum holds."""
    with zipfile.ZipFile(file) as archive:
        _check_directory(archive, file)
        document = json.loads(_read_member(archive, _DOCUMENT).tobytes())
        names = (f"{n}.npy" for n in range(sum(name.endswith(".npy") for name in archive.namelist())))
        return document, [_as_array(_read_member(archive, name), name) for name in names]


def _check_directory(archive: zipfile.ZipFile, file: BinaryIO) -> None:
    members = archive.infolist()
    size = os.fstat(file.fileno()).st_size
    if _DOCUMENT not in archive.namelist():
        raise ValueError(f"it has no {_DOCUMENT}")
    if len(set(archive.namelist())) < len(members):
        raise ValueError("it lists a member more than once")
    # zipfile inflates the other methods with no limit.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it is compressed by a method other than deflate")
    contents = sum(member.file_size for member in members)
    if contents > _MOST_INFLATION * size + _ALLOWANCE:
        raise TooLargeError(
            f"{file.name} is {size / 1e6:,.2f} MB but would inflate to {contents / 1e6:,.0f} MB, far more "
            "than a saved model does. It is damaged, or was packed again: use the file that "
            "results.save() wrote."
        )


def _read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Its bytes. zipfile verifies the checksum only on reaching the end."""
    if name not in archive.namelist():
        raise ValueError(f"it has no {name}")
    content = np.empty(archive.getinfo(name).file_size, np.uint8)
    filled = 0
    with archive.open(name) as member:
        while chunk := member.read(_CHUNK):
            content[filled : filled + len(chunk)] = np.frombuffer(chunk, np.uint8)
            filled += len(chunk)
    if filled < len(content):
        raise ValueError(f"{name} ends early")
    return content


def _as_array(content: np.ndarray, name: str) -> np.ndarray:
    """A view of the bytes: NumPy's own reader would first allocate whatever the header declares."""
    header = io.BytesIO(content[:_LONGEST_HEADER].tobytes())
    if np.lib.format.read_magic(header) != (1, 0):
        raise ValueError(f"{name} is not in version 1.0 of NumPy's format")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(header)
    data = content[header.tell() :]
    if dtype.kind not in "fiuM":
        raise ValueError(f"{name} holds {dtype}, not numbers or dates")
    if math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(f"{name} declares the shape {shape}, but holds {len(data):,} bytes")
    array = data.view(dtype).reshape(shape, order="F" if fortran else "C")
    return array if dtype.isnative else array.astype(dtype.newbyteorder("="))
