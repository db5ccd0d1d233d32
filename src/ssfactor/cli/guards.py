"""What keeps a command from destroying a file."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def check_outputs(arguments: dict[str, Any], *, saves_model: bool) -> None:
    """Refuse, before any work is done, an --output or a --plot that cannot or should not be written."""
    paths = {name: path for name, path in arguments.items() if isinstance(path, Path)}
    paths.pop("model", None)  # update may replace it
    for name in [name for name in ("output", "plot") if name in paths]:
        path = paths.pop(name)
        others = list(paths.values())
        problem = _bad_place(path, others, paths["file"], saves_model) or _bad_format(path, name)
        if problem:
            raise ValueError(f"--{name} {path} {problem}")


def _bad_place(path: Path, others: list[Path], file: Path, saves_model: bool) -> str | None:
    folder = real_path(path).parent
    if is_stream(path) and saves_model:
        return "is a pipe or a device, which cannot hold a model. Name a file."
    if any(_overwrites(path, other) for other in others):
        return "is already in use by this command, and would be overwritten. Name another."
    if is_model(path) and not saves_model:
        return "is a saved model, and would be overwritten. Name another file."
    if folder == real_path(file):
        return f"would pass for a vintage or a part of {file}. Name a file outside it."
    if not is_stream(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        return "is in a folder that does not exist or is read-only. Create it, or name another."
    return None


def _overwrites(path: Path, other: Path) -> bool:
    """Whether `path` is that file, or one in that folder, under any name."""
    if not path.is_file():
        return real_path(path) == real_path(other)
    return any(file.exists() and file.samefile(path) for file in (other, *other.rglob("*")))


def _bad_format(path: Path, option: str) -> str | None:
    suffix = path.suffix[1:].lower()
    if option == "plot":
        from matplotlib.backend_bases import FigureCanvasBase

        if suffix not in FigureCanvasBase.get_supported_filetypes():
            return "has no known image format. End it in .png, .svg or .pdf."
    if suffix in ("xls", "xlsm", "xlsb", "ods"):
        return "names a format that cannot be written. End it in .xlsx, .csv or .parquet."
    if suffix == "parquet" and not find_spec("pyarrow"):
        return "needs pyarrow: pip install pyarrow"
    return None


def real_path(path: Path | str) -> Path:
    """Unlike `Path.resolve`, it takes a link that leads in a circle."""
    return Path(os.path.realpath(path))


def is_stream(path: Path) -> bool:
    """A pipe or a device. /dev/stdout and its like are one even where they lead to a file."""
    in_dev = real_path(path.parent) in map(real_path, ("/dev", "/dev/fd"))
    return in_dev or (path.exists() and not path.is_file())


def is_model(path: Path) -> bool:
    """Whether the file was written by `save`, even if it has since been cut short."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(40)
    return head.startswith(b"PK") and head.endswith(b"model.json")


def locked(model: Path) -> Any:
    """A context in which no other command changes this model, whatever its name for it.

    The lock is a file beside the model, as saving replaces the model's own. Any user may take it.
    """
    from filelock import FileLock

    model = real_path(model)
    return FileLock(model.with_name(f".{model.name}.lock"), mode=0o666)
