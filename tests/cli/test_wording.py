import pandas as pd
import pytest
from oracle import make_panel

from ssfactor.cli import inputs, main
from ssfactor.cli.wording import reworded

Y, Z = make_panel(T=60)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Y.to_csv("y.csv")
    Z[:40].to_csv("exog.csv")
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--steps 10000000", "--steps 10000000 is too far ahead"),
        ("--k-factors 99", "--k-factors 99 is more than"),
        ("--exog exog.csv", "--exog is not aligned with y.csv"),
        ("--exog-lags 1", "--exog-lags 1 needs regressors: pass --exog,"),
        ("--exclude 1950..1951", "--exclude 1950..1951 matches no row of y.csv"),
        ("--cross-lags 1 --penalty none", "--cross-lags 1 needs the Lasso, which --penalty none turns"),
        ("--date-column endog", "y.csv: --date-column 'endog' is not"),
        ("--sheet 3", "leave --sheet out"),
    ],
)
def test_errors_name_what_was_typed(run, options, message):
    status, _, err = run(f"forecast y.csv {options}")
    assert status == 1 and message in err


def test_the_users_own_words_stay():
    text = "exog.csv: the model's sheet has 'endog' and 'k_factors=1' in data/exog, or --exog-columns."
    assert reworded(text, [], "y.csv") == text


@pytest.mark.parametrize(("error", "message"), [(MemoryError, "not enough memory"), (OSError, "OSError")])
def test_no_error_is_blank(run, monkeypatch, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(inputs, "read_source", fail)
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
    assert "--tz 'Europe/Brussels'" in run("forecast load.csv --steps 1")[2]
    assert "2021-10-31T11:00:00+01:00" in run("forecast load.csv --steps 1 --tz Europe/Brussels")[1]
