import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ssfactor.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "date,Zürich,b\n2020-01-01,1.5,-2\n2020-02-01,,3000.25\n2020-03-01,4,5\n"
EXPECTED = pd.DataFrame(
    {"Zürich": [1.5, np.nan, 4], "b": [-2, 3000.25, 5]},
    index=pd.period_range("2020-01", periods=3, freq="M", name="date"),
)
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "padding": CLEAN.replace(",", " ,\u00a0 "),
    "quoted": '"' + CLEAN.rstrip().replace(",", '","').replace("\n", '"\n"') + '"',
    "closing separators": CLEAN.replace("\n", ",\n"),
    "closing separators under the header": CLEAN.replace("\n", ",\n").replace("b,", "b"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "titles": "Sales; by town, kind, and month\n2020\n\n" + CLEAN,
    "export details": "Exported,2024-05-06\nRows,3\n" + CLEAN,
    "group names": ",Towns,\n" + CLEAN,
    "footer": CLEAN + "\nSource: a survey, 2021\n1) Provisional\n",
    "unnamed dates": "A title\n" + CLEAN.removeprefix("date"),
    "unnamed digits last": "Zürich,b,\n1.5,-2,202001\n,3000.25,202002\n4,5,202003\n",
    "dates last": "Zürich,b,when\n1.5,-2,2020-01\n,3000.25,2020-02\n4,5,2020-03\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    assert_frame_equal(read(FORMS[form]), EXPECTED)


@pytest.mark.parametrize("name", ["Zürich", "Größe", "Málaga", "Québec", "Temp °C", "Prix €"])
def test_letters_that_the_code_pages_share_are_read(read, name):
    with pytest.warns(DataWarning, match="read as cp1252.*Set encoding"):
        assert read(CLEAN.replace("Zürich", name).encode("cp1252")).columns[0] == name


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("cp1250", name) for name in ("Łódź", "Wrocław", "Sprzedaż", "Śląskie", "Wałbrzych")),
        *(
            ("cp1250", name)
            for name in ("Gdańsk", "Częstochowa", "Wartość", "Plzeň", "Počet", "Přerov", "Děčín")
        ),
        *(("cp1254", name) for name in ("İzmir", "Muğla", "Eskişehir")),
        *(("cp1252", name) for name in ("São Paulo", "Genève", "GDP £m", "Tromsø")),
        *(("cp1251", name) for name in ("Москва", "Продажи")),
        ("cp932", "東京の消費者物価について"),
    ],
)
def test_an_ambiguous_encoding_is_asked_for_and_not_garbled(read, refusal, encoding, name):
    content = CLEAN.replace("Zürich", name).encode(encoding)
    assert "set encoding" in refusal(content)
    assert read(content, encoding=encoding).columns[0] == name


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "panel.csv: the file is empty"),
        (CLEAN.encode() + b"Not\xe9", {}, "not text in UTF-8"),
        (CLEAN.encode() + b"Not\xe9", {"encoding": "utf-8"}, "line 5 has the byte 0xe9"),
        ("date,a\n2020,1\n".encode("utf-16-le"), {}, "line 1 has the byte 0x00"),
        (CLEAN, {"encoding": "ascii"}, "line 1 has the byte 0xc3"),
        (CLEAN, {"encoding": "klingon"}, "encoding='klingon' is not valid"),
        (CLEAN.replace("2020-02", '"2020-02'), {}, "line 3 cannot be split"),
        (CLEAN.replace(",", " "), {}, "line 3 has 2 fields"),
        (CLEAN.replace(",", "/"), {}, "set sep"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "download it again"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as .xlsx"),
        (CLEAN, {"sheet": 0}, "not a workbook"),
        (CLEAN, {"sep": ";;"}, "use one character"),
        (CLEAN, {"dayfirst": "no"}, "dayfirst='no' is not valid"),
        (CLEAN, {"decimal": ",", "thousands": ","}, "both ','"),
        (CLEAN, {"table": -1}, "table=-1 is not valid"),
    ],
)
def test_refusals(refusal, content, options, message):
    assert message in refusal(content, **options)


def test_spaces_as_separator(read):
    assert read("date  a  b\n2020   1  2\n", sep=" ").to_numpy().tolist() == [[1, 2]]


def test_digits_after_decimal_commas_do_not_pass_for_dates(read):
    content = "date;x\n" + "".join(f"{2000 + i} (June);1,{2000 + i}\n" for i in range(9))
    assert read(content, date_format="%Y (June)")["x"].iloc[0] == 1.2
