"""A bulk read gives what the reader of single cells gives: frame, warnings and errors."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ssfactor.readers import bulk, engines, panel

FRAME = pd.DataFrame(
    np.random.default_rng(0).standard_cauchy((700, 3)),
    pd.date_range("2020-01-01", periods=700, freq="h", name="date"),
    ["a", "b", "c"],
)
FRAME.iloc[::7, 1] = np.nan
WIDE = FRAME.to_csv(lineterminator="\n")
MELTED = FRAME.set_axis(["007", "NA", "Zürich, east"], axis=1).reset_index().melt("date")
LONG = MELTED.to_csv(index=False, lineterminator="\n")
WHOLE = FRAME.fillna(0).astype(int).to_csv(sep=";", lineterminator="\n")


def amid(line, content=WIDE):
    """Replace a line that is at neither end. {} stands for its date."""
    lines = content.splitlines()
    lines[300] = line.format(lines[300][:19])
    return "\n".join(lines)


PLAIN = {
    "wide": (WIDE, {}),
    "long": (LONG, {}),
    "no last line end": (WIDE.rstrip(), {}),
    "windows": (WIDE.replace("\n", "\r\n").encode("utf-8-sig"), {}),
    "code page": (LONG.encode("cp1252"), {"encoding": "cp1252"}),
    "decimal commas": (WIDE.replace(",", ";").replace(".", ","), {}),
    "few digits": (FRAME.to_csv(float_format="%.9f"), {}),
    "whole numbers": (WHOLE, {}),
    "titles and notes": (
        "Load\n\n" + WIDE.replace("c\n", "c\n,MW,MW,MW\n") + "Total,1,2,3\n\nSource: us\n",
        {},
    ),
    "closing separators": (WIDE.replace("\n", ",\n"), {}),
    "own missing marks": (amid("{},secret,-9,1"), {"na_values": ["secret", -9]}),
    "chosen columns": (WIDE, {"columns": ["c", "a"]}),
    "late series": (FRAME.assign(c=FRAME["c"].iloc[290:310]).to_csv(), {}),
    "offsets": (FRAME.tz_localize("UTC").tz_convert("Asia/Kolkata").to_csv(), {}),
    "repeated date": (amid("2020-01-01 00:00:00,1,2,3"), {}),
    "impossible date": (amid("2020-01-32 00:00:00,1,2,3"), {}),
    "repeated pair": (amid("2020-01-01 00:00:00,007,1", LONG), {}),
}
FAULTY = {
    **{line: (amid(line), {}) for line in ("{},1,2", "{},1,2,3,4", "{},1,x,3", "{},1,inf,3", "{},1,True,3")},
    **{line: (amid(line), {}) for line in ("", "soon,1,2,3", "date,a,b,c", "{},1,2 p,3", '{},1,"2\n",3')},
    "thousands or decimals": (amid("{};1.234;2;3", WHOLE), {}),
    "thousands": (amid("{};1.234;2;3", WHOLE), {"thousands": "."}),
    "three decimals": ((FRAME.abs() % 9 + 1).to_csv(sep=";", float_format="%.3f"), {"thousands": "."}),
    "stray byte": (amid("{},é,1", LONG).encode().replace("é".encode(), b"\xe9"), {}),
}


def outcome(read, content, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = read(content, **options)
        except ValueError as error:
            result = str(error)
    return result, [str(found.message) for found in caught]


@pytest.mark.parametrize("engine", ["arrow", "pandas"])
@pytest.mark.parametrize("case", [*PLAIN, *FAULTY])
def test_bulk_equals_single_cells(read, monkeypatch, engine, case):
    content, options = (PLAIN | FAULTY)[case]
    monkeypatch.setattr(bulk, "SMALL", np.inf)
    expected, warned = outcome(read, content, options)

    monkeypatch.setattr(bulk, "SMALL", 0)
    monkeypatch.setattr(bulk, "_PIECE_BYTES", 5000)
    monkeypatch.setattr(bulk, "_TAIL_BYTES", 1000)
    if engine == "pandas":
        monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
    else:
        pytest.importorskip("pyarrow")
    if case in PLAIN:
        monkeypatch.delattr(panel, "read_grids")
    found, heard = outcome(read, content, options)
    assert heard == warned
    if isinstance(expected, str):
        assert found == expected
    else:
        assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("parse", [engines._by_arrow, engines._by_pandas])
def test_a_label_that_spells_a_missing_value_stays_a_label(parse):
    pytest.importorskip("pyarrow")
    values = np.empty((3, 1))
    (labels,) = parse(b"NA,1\n,NA\nZA,3\n", engines.BulkPlan(",", ".", ["", "NA"], [1], [0]), values)
    assert [labels[row] for row in range(3)] == ["NA", "", "ZA"]
    np.testing.assert_array_equal(values[:, 0], [1, np.nan, 3])
