"""Plain lines of delimited text to floats and labels, by Arrow if it is installed, or else by pandas.

Both give the float nearest to the text, and raise ValueError for a line that is anything but plain.
"""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfactor.readers.texts import Texts

_FIGURES = bytes.maketrans(b"012345678E", b"999999999e")


@dataclass(frozen=True)
class BulkPlan:
    sep: str
    decimal: str
    missing: list[str]
    floats: list[int]
    labels: list[int]

    @property
    def width(self) -> int:
        return len(self.floats) + len(self.labels)


def parse_lines(lines: bytes, plan: BulkPlan, out: np.ndarray) -> list[Texts]:
    """Fill `out`, which has a row for each line, with the floats, and return the labels."""
    try:
        import pyarrow.csv  # noqa: F401
    except ImportError:
        return _by_pandas(lines, plan, out)
    return _by_arrow(lines, plan, out)


def _by_arrow(lines: bytes, plan: BulkPlan, out: np.ndarray) -> list[Texts]:
    import pyarrow as pa
    from pyarrow import csv

    types = dict.fromkeys(map(str, plan.floats), pa.float64())
    types |= dict.fromkeys(map(str, plan.labels), pa.dictionary(pa.int32(), pa.string()))
    table = csv.read_csv(
        pa.BufferReader(lines),
        csv.ReadOptions(
            use_threads=False, block_size=len(lines) + 1, column_names=list(map(str, range(plan.width)))
        ),
        csv.ParseOptions(delimiter=plan.sep, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=types, null_values=plan.missing, decimal_point=plan.decimal),
    )
    if len(table) != len(out):
        raise ValueError("A row spans lines.")
    if plan.floats:
        floats = pa.chunked_array([chunk for j in plan.floats for chunk in table.column(j).chunks])
        out[:] = floats.to_numpy().reshape(len(plan.floats), -1).T
    columns = [table.column(j).combine_chunks() for j in plan.labels]
    return [
        Texts(c.indices.to_numpy().copy(), c.dictionary.to_numpy(zero_copy_only=False).tolist())
        for c in columns
    ]


def _precision(lines: bytes, decimal: str) -> str | None:
    """Before pandas 3.1, the fast default is exact only up to 15 digits with no exponent."""
    if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1):
        return None
    shapes = lines.translate(_FIGURES, decimal.encode())
    return "round_trip" if b"9" * 16 in shapes or b"9e" in shapes else None


def _by_pandas(lines: bytes, plan: BulkPlan, out: np.ndarray) -> list[Texts]:
    frame = pd.read_csv(
        io.BytesIO(lines),
        sep=plan.sep,
        decimal=plan.decimal,
        header=None,
        converters=dict.fromkeys(plan.labels, str.encode),  # as text, a label like NA would count as missing
        na_values=plan.missing,
        keep_default_na=False,
        skip_blank_lines=False,
        low_memory=False,
        float_precision=_precision(lines, plan.decimal),
    )
    if frame.shape != (len(out), plan.width):
        raise ValueError("A row spans lines, or has another length.")
    floats = frame[plan.floats]
    if any(dtype.kind not in "fiu" for dtype in set(floats.dtypes)):
        raise ValueError("A column of numbers has text.")
    labels = [
        Texts(codes.astype(np.int32), [text.decode() for text in texts])
        for codes, texts in (frame[j].factorize() for j in plan.labels)
    ]
    # pandas pads a short row, which only the count of separators shows.
    quoted = sum(
        np.array([text.count(plan.sep) for text in column.texts])[column.codes].sum()
        for column in labels
        if b'"' in lines
    )
    if lines.count(plan.sep.encode()) - quoted != len(out) * (plan.width - 1):
        raise ValueError("A row is short.")
    out[:] = floats.to_numpy(dtype=float)
    return labels
