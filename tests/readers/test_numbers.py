import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ssfactor.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def column(cells, sep=";"):
    return f"date{sep}x\n" + "".join(f'{2000 + i}{sep}"{cell}"\n' for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    "cells",
    [
        ("1234567.5", "-0.25"),
        ("1,234,567.5", "-.25"),
        ("1.234.567,5", "-0,25"),
        ("1\u00a0234\u202f567,5", "\u22120,25"),
        ("1'234'567.5", "0.25-"),
        ("12,34,567.5", "(0.25)"),
        ("+1.2345675E+06", "-2.5e-1"),
        ("1,2345675E+06", "-2,5e-1"),
        ("$1,234,567.50", "-$0.25"),
        ("1.234.567,50 €", "-0,25 €"),
        ("\uff11234567\uff0e5", " -0.25\n"),
    ],
)
def test_spellings(read, cells):
    assert read(column(cells))["x"].tolist() == [1234567.5, -0.25]


def test_missing_words(read):
    words = ["", " ", "NA", "n/a", "NaN", "#N/A", "null", ".", "..", "-", "\u2013", ":", "***"]
    assert_array_equal(read(column([*words, 1]))["x"], [np.nan] * len(words) + [1])


@pytest.mark.parametrize(("mark", "sep"), [(".", ";"), (",", ";"), (",", ","), (".", "\t")])
def test_three_digits_after_a_mark_are_ambiguous(read, refusal, mark, sep):
    content = column(["12", f"1{mark}234"], sep)
    assert f"line 3 has '1{mark}234' under 'x'" in refusal(content)
    assert f"set decimal='{mark}' or thousands='{mark}'" in refusal(content)
    assert read(content, decimal=mark)["x"].tolist() == [12, 1.234]
    assert read(content, thousands=mark)["x"].tolist() == [12, 1234]


@pytest.mark.parametrize(
    ("cells", "sep", "first"),
    [
        (["1.234", "5.678"], ",", 1.234),
        (["1,234", "0,678"], ";", 1.234),
        (["1,234", "5,6"], ";", 1.234),
        (["1,234", "5.6"], ";", 1234),
        (["1.234", "5.678.000"], ";", 1234),
    ],
)
def test_the_rest_of_the_file_settles_the_mark(read, cells, sep, first):
    assert read(column(cells, sep))["x"].iloc[0] == first


def test_one_slip_does_not_turn_decimals_into_thousands(refusal):
    assert "set decimal='.'" in refusal(column(["1.234", "2.345", "3,5", "4.567"], ","))


@pytest.mark.parametrize(
    "cell",
    ["about 3", "3 kg", "#DIV/0!", "inf", "1e999", "1_0", "1 2", "1.2.3", "3²", "1,5", "0,125", "$3", "(3)"],
)
def test_a_faulty_cell_is_named(refusal, cell):
    assert f"line 4 has {cell!r} under 'x'" in refusal(column(["-1.5", "2.5", cell]))


def test_per_cent_signs_are_dropped_aloud(read):
    with pytest.warns(DataWarning, match="5% is read as 5"):
        assert read(column(["1.5%", "-2 %"]))["x"].tolist() == [1.5, -2]


def test_na_values(read):
    content = column(["-999", "secret", "1", "-999.0"])
    assert_array_equal(read(content, na_values=["secret", "-999"])["x"], [np.nan, np.nan, 1, np.nan])


def test_a_likely_placeholder_is_kept_aloud(read):
    content = column(["-999", "1"])
    with pytest.warns(DataWarning, match=r"na_values=\[-999\]"):
        assert read(content)["x"].tolist() == [-999, 1]
    assert read(content, na_values=[])["x"].tolist() == [-999, 1]
    assert_array_equal(read(content, na_values=-999)["x"], [np.nan, 1])


@pytest.mark.parametrize("decimal", [".", ","])
def test_a_wide_file_keeps_every_bit(read, decimal):
    values = np.random.default_rng(0).standard_cauchy((11, 2_000))
    lines = [";".join(["date", *(f"s{j}" for j in range(2_000))])]
    lines += [";".join(map(repr, [2000 + i, *row])) for i, row in enumerate(values.tolist())]
    frame = read("\n".join(lines).replace(".", decimal))
    assert_array_equal(frame, values)
    assert frame.index[-1] == pd.Period("2010", "Y")
