"""Files that are written whole or not at all."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file beside the target that is renamed once complete, so that a crash leaves the old one whole."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"path={os.fspath(path)!r} is in a folder that does not exist. Create it first."
        )
    old = _regular_status(path) if os.path.exists(path) else None
    # Access is checked when a file is opened, so it must be narrow from the start.
    mode = 0o666 if old is None else old.st_mode & 0o600
    temporary = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            if old is not None:
                _copy_access(old, temporary)
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _copy_access(old: os.stat_result, path: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if path.stat().st_gid != old.st_gid:
        try:
            os.chown(path, -1, old.st_gid)
        except OSError:
            # The group's rights were meant for another group. This one gets no more than everybody.
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    os.chmod(path, mode)


def _regular_status(path: str | os.PathLike[str]) -> os.stat_result:
    status = os.stat(path)
    if stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(f"path={os.fspath(path)!r} is a folder, not a regular file. Name a file.")
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(
            f"path={os.fspath(path)!r} is a pipe, a socket or a device, not a regular file. Name a file."
        )
    return status


def open_regular(path: str | os.PathLike[str]) -> BinaryIO:
    """Opening a pipe could wait for ever, and a device may have no end."""
    _regular_status(path)
    return open(path, "rb")
