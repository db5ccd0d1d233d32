import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ssfactor.exceptions import DataWarning, TooLargeError
from ssfactor.readers import sheet

pytestmark = pytest.mark.filterwarnings("error")

TABLE = b"date,a,b\n2020,1,2\n2021,3,4\n"


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def as_workbook(content):
    file = io.BytesIO()
    pd.read_csv(io.BytesIO(content)).to_excel(file, index=False)
    return file.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"d/a.csv": content, "__MACOSX/d/._a.csv": "x" * 99, "a.pdf": "x" * 99}),
    "workbook": as_workbook,
    "workbook in a zip": lambda content: zipped({"a.xlsx": as_workbook(content)}),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_packed_files_and_their_limit(read, monkeypatch, kind):
    content = PACKERS[kind](TABLE)
    assert_frame_equal(read(content), read(TABLE))
    monkeypatch.setattr(sheet, "MOST_BYTES", len(TABLE) - 1)
    with pytest.raises(TooLargeError, match="unpack it yourself"):
        read(content)
    assert read(TABLE).shape == (2, 2)


def test_the_data_is_chosen_among_several_files(read, refusal):
    content = zipped({"Metadata.csv": "code,text\n" * 50, "small.csv": "date,z\n2020,1\n", "a.csv": TABLE})
    with pytest.warns(DataWarning, match="Read 'a.csv' and skipped 'Metadata.csv', 'small.csv'. Set sheet"):
        assert_frame_equal(read(content), read(TABLE))
    assert list(read(content, sheet="small.csv")) == ["z"]
    assert "use one of 'Metadata.csv'" in refusal(content, sheet="b.csv")


def test_too_many_columns(read):
    with pytest.raises(TooLargeError, match="over 1,000,000 columns"):
        read("date" + "," * 1_000_000 + "\n2020,1\n")
