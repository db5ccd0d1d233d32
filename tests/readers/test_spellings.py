"""Kinds of file that publishers write. The numbers are invented."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
TSF = "@attribute name string\n@attribute start date\n@frequency {}\n@data\n"
TSF += "a:2020-01-01 00-00-00:1,2,3\nb:{}:?,5\n"


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        (";;a\n2023;Dezember;1\n2024;Januar;2\n2024;Februar;3", "2023-12", "2024-02"),
        ("année;mois;a\n2023;juin;1\n2023;juillet;2\n2023;août;3", "2023-06", "2023-08"),
        (";;a\n2023;4. Quartal;1\n2024;1. Quartal;2\n2024;2. Quartal;3", "2023Q4", "2024Q2"),
        ("Date,a\n1990.09,1\n1990.1,2\n1990.11,3", "1990-09", "1990-11"),
        ("Date,a\n1990.3,1\n1990.4,2\n1991.1,3", "1990Q3", "1991Q1"),
        ("time,a\n1990.75,1\n1991,2\n1991.25,3", "1990Q4", "1991Q2"),
        ("time,a\n1990.875,1\n1990.9583,2\n1991.0417,3", "1990-11", "1991-01"),
        (
            "Date;Time;a\n13/03/2004;22.00.00;1\n13/03/2004;23.00.00;2\n14/03/2004;00.00.00;3",
            "2004-03-13 22:00",
            "2004-03-14",
        ),
        (
            "Datum;Uhrzeit;a\n13.03.2004;22.30;1\n13.03.2004;23.00;2\n13.03.2004;23.30;3",
            "2004-03-13 22:30",
            "2004-03-13 23:30",
        ),
        (
            "date,a\n2004-03-13 22h00,1\n2004-03-13 23h00,2\n2004-03-14 00h00,3",
            "2004-03-13 22:00",
            "2004-03-14",
        ),
        ("place,1/30/20,1/31/20,2/1/20\na,1,2,3", "2020-01-30", "2020-02-01"),
        ("kind,May 2020,June 2020,July 2020\n,Dollars,,\na,1,2,3\nb,no data,1,1", "2020-05", "2020-07"),
        ("date,a\n2020,0.001K\n2021,0.000002M\n2022,3", "2020", "2022"),
        (TSF.format("quarterly", "2020-04-01 00-00-00"), "2020Q1", "2020Q3"),
        (TSF.format("10_minutes", "2020-01-01 00-10-00"), "2020-01-01", "2020-01-01 00:20"),
    ],
)
def test_it_is_read_with_no_option(read, text, first, last):
    frame = read(text)
    kind = pd.Period if isinstance(frame.index, pd.PeriodIndex) else pd.Timestamp
    assert list(frame.index[[0, -1]]) == [kind(first), kind(last)]
    np.testing.assert_allclose(frame["a"], [1, 2, 3])


def test_a_tenor_is_a_name_and_no_number(read):
    frame = read(
        "date,tenor,rate\n" + "".join(f"{y},{t},1.5\n" for y in (2020, 2021, 2022) for t in ("1M", "3M"))
    )
    assert list(frame.columns) == ["1M", "3M"]


def test_a_small_parquet_file_of_many_values_is_refused_before_it_is_read(tmp_path, monkeypatch):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(
        pa.table({f"c{i}": pa.nulls(10**7, pa.int8()) for i in range(13)}), tmp_path / "a.parquet"
    )
    monkeypatch.setattr(pd, "read_parquet", None)
    with pytest.raises(ssf.TooLargeError, match="unpacks to over"):
        ssf.read_panel(tmp_path / "a.parquet")


def test_an_archive_in_an_archive_is_named(refusal):
    data = b"date,a\n2020,1\n2021,2\n"
    for name in ("a.csv", "inner.zip"):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr(name, data)
        data = buffer.getvalue()
    assert "holds another archive" in refusal(data)
