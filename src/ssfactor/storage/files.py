"""A model to a file and back: the steps in their order, and the messages for a file that fails one."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ssfactor._utils.checks import printable
from ssfactor._utils.files import open_regular
from ssfactor._version import __version__
from ssfactor.exceptions import TooLargeError
from ssfactor.model import term_list  # noqa: F401  (the outer terms must be known by name)
from ssfactor.model.sample import FilteredSample
from ssfactor.storage.archive import READ_ERRORS, read_archive, write_archive
from ssfactor.storage.codec import Decoder, encode
from ssfactor.storage.migrations import FORMAT, upgrade, with_paths
from ssfactor.terms.transform.anchors import anchored

_LONGEST_REASON = 200  # characters: a reason may quote the file


def write_sample(sample: FilteredSample, path: str | os.PathLike[str], *, history: bool) -> None:
    model, arrays = encode(sample if history else _without_history(sample))
    # A file that would not load must never replace one that does.
    _checked(model, arrays)
    document = {"format": "ssfactor", "version": FORMAT, "written_by": __version__, "model": model}
    write_archive(path, document, arrays)


def read_sample(path: str | os.PathLike[str]) -> FilteredSample:
    with open_regular(path) as file:
        try:
            document, arrays = read_archive(file)
            version = _version(document)
            if version <= FORMAT:
                upgrade(document["model"], arrays, version)
                return with_paths(_checked(document["model"], arrays))
        except TooLargeError:
            raise
        except (*READ_ERRORS, ArithmeticError, AttributeError, LookupError, TypeError) as error:
            reason = f"it lacks {error}" if type(error) is KeyError else str(error) or "it ends early"
            raise ValueError(
                f"{os.fspath(path)} is not a saved ssfactor model, or it is truncated or damaged: "
                f"{printable(reason[:_LONGEST_REASON]).rstrip('.')}. Use a file that results.save() wrote."
            ) from None
    raise ValueError(
        f"{os.fspath(path)} is in format {version}, from a newer ssfactor; this one reads up to format "
        f"{FORMAT}. Upgrade ssfactor."
    )


def _version(document: Any) -> int:
    if not isinstance(document, dict) or document.get("format") != "ssfactor":
        raise ValueError("its document is of another kind")
    version = document["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"there is no format {version!r}")
    return version


def _checked(model: Any, arrays: list[np.ndarray]) -> FilteredSample:
    sample: FilteredSample = Decoder(arrays).decode(model, FilteredSample, "model", {})
    rows = sample.end.state.rows - sample.start.state.rows
    if not (sample.recent and 0 <= sample.hidden <= len(sample.panel.y) == rows):
        raise ValueError("the filter's states do not agree with the rows")
    return sample


def _without_history(sample: FilteredSample) -> FilteredSample:
    fit = sample.fit
    start = sample.fit.pipeline
    start = replace(start, resid=start.resid[:0], factors=start.factors[:0])
    fit = replace(fit, pipeline=start, index=fit.index[:1])
    return replace(anchored(sample.tail(), sample), fit=fit)
