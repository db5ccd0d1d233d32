import pandas as pd
import pytest
from oracle import make_panel

import ssfactor as ssf

Y, Z = make_panel(T=60)


@pytest.fixture(autouse=True)
def files(run):
    Y.to_csv("y.csv")
    Z[:40].to_csv("exog.csv")


@pytest.mark.parametrize(
    ("options", "status", "messages"),
    [
        ("--exog nowhere.csv", 2, ["does not exist"]),
        ("--steps 0", 2, ["--steps"]),
        ("--steps 10000000", 1, ["too far ahead", "[steps is --steps]"]),
        ("--k-factors 99", 1, ["k_factors=99 is more than", "k_factors is --k-factors"]),
        ("--exog exog.csv", 1, ["exog is --exog", "endog is y.csv"]),
        ("--exclude 1950..1951", 1, ["matches no row", "exclude is --exclude"]),
        ("--cross-lags 1 --penalty none", 1, ["cross_lags is --cross-lags; penalty is --penalty"]),
        ("--date-column when", 1, ["'when'", "date_column is --date-column"]),
        ("--exog-columns s0", 1, ["--exog-columns needs --exog"]),
        ("--bounds 0", 2, ["use LOW,HIGH"]),
        ("--bounds 0,none", 1, ["rules out", "bounds is --bounds"]),
        ("--trend up", 1, ["'up' is not valid", "'damped'", "trend is --trend"]),
        ("--transform log", 1, ["needs positive values", "transform is --transform"]),
        ("--plot f.png --plot-series t", 1, ["'t' is not a series"]),
    ],
)
def test_an_error_is_one_line_that_names_what_was_typed(run, options, status, messages):
    found, out, err = run(f"forecast y.csv {options}")
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert err.startswith("error: ") and all(message in err for message in messages)


def test_a_data_file_is_no_model(run):
    assert "not a saved ssfactor model" in run("update y.csv exog.csv")[2]


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(run):
    Y.assign(flat=1).to_csv("flat.csv")
    status, _, err = run("forecast flat.csv --steps 1")
    assert status == 0
    assert err == "warning: endog is constant in 'flat': that value is the forecast. [endog is flat.csv]\n"


@pytest.mark.parametrize(("error", "message"), [(MemoryError, "MemoryError"), (OSError, "OSError")])
def test_no_error_is_blank(run, monkeypatch, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(ssf.FactorModel, "fit", fail)
    assert message in run("forecast y.csv")[2]


def test_a_sheet_named_by_a_number(run):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("2019", "2020", "none", "0"):
            Y.iloc[:, :1].set_axis([f"in {name}"], axis=1).to_excel(book, sheet_name=name)
    for typed, name in (("2020", "2020"), ("none", "none"), ("0", "0"), ("1", "2020")):
        assert f",in {name}," in run(f"forecast book.xlsx --steps 1 --sheet {typed}")[1]


def test_a_table_titled_by_a_number(run, tmp_path):
    tables = [f"Sales {n}\n" + Y.iloc[:, :1].set_axis([f"in {n}"], axis=1).to_csv() for n in (2019, 2020)]
    (tmp_path / "two.csv").write_text("\n".join(tables))
    for typed, name in (("2020", 2020), ("2019", 2019), ("1", 2020)):
        assert f",in {name}," in run(f"forecast two.csv --steps 1 --table {typed}")[1]


def test_advice_on_a_time_zone_can_be_typed(run):
    hours = pd.date_range("2021-10-29", periods=len(Y), freq="h", tz="Europe/Brussels")
    Y.iloc[:, :1].set_axis(hours.tz_localize(None)).to_csv("load.csv")
    assert "tz is --tz" in run("forecast load.csv --steps 1")[2]
    assert "2021-10-31T11:00:00+01:00" in run("forecast load.csv --steps 1 --tz Europe/Brussels")[1]
