import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf

DAYS = pd.date_range("2025-01-01", periods=67)
IDS = "--id store --id item"


def read(text):
    return pd.read_csv(io.StringIO(text), dtype={"item": str})


@pytest.fixture(autouse=True)
def table(run):
    """60 days of sales, and the prices of 7 more."""
    rng = np.random.default_rng(0)
    keys = pd.MultiIndex.from_product([DAYS, [1, 12], ["tea", "007"]], names=["date", "store", "item"])
    table = keys.to_frame(False).assign(price=rng.choice([1.5, 2.0, 2.5], len(keys)))
    table["sales"] = pd.Series(rng.poisson(200 / table["price"])[:240], dtype="Int64")
    table.to_csv("sales.csv", index=False)
    table[:200].to_csv("early.csv", index=False)
    return table


def test_the_command_gives_the_librarys_forecast(run, table):
    model = ssf.FactorModel(table, target="sales", series_column=["store", "item"])
    wanted = model.fit().get_forecast(7, table).to_frame()["mean"]
    assert np.abs(wanted / (200 / table["price"][240:].to_numpy()) - 1).max() < 0.2
    for words in ("--target SALES", f"--target sales {IDS} --exog sales.csv"):
        found = read(run(f"forecast sales.csv {words}")[1]).astype({"date": table["date"].dtype})
        assert (found[["date", "store", "item"]].to_numpy() == table.iloc[240:, :3].to_numpy()).all()
        close(found["mean"], wanted, 1e-6)
    found = read(run(f"forecast sales.csv --columns sales {IDS} --exog sales.csv --steps 7")[1])
    close(found["mean"], wanted, 1e-6)


def test_a_saved_model_remembers_its_columns(run, table):
    table[200:204].assign(remark="new").to_csv("day.csv", index=False)
    assert run("fit early.csv --target sales -o shop.ssf")[0] == 0
    assert "Added 1 row(s)" in run("update shop.ssf day.csv --target sales")[2]
    assert "Added 9 row(s) and changed 0" in run("update shop.ssf sales.csv")[2]
    found = read(run("forecast shop.ssf --exog sales.csv")[1])
    assert list(found.columns[:3]) == ["date", "store", "item"] and found["date"].iloc[-1] == "2025-03-08"


@pytest.mark.parametrize(("name", "ids"), [("two_ids", ["store", "item"]), ("one_id", ["store"])])
def test_a_model_from_the_command_line_of_format_4_is_updated(run, table, name, ids):
    """They were fitted to the first 50 days. The mean is the one that format 4's own release gave."""
    if len(ids) == 1:
        table = table[table["item"] == "tea"].drop(columns="item")
    table[table["date"].between(DAYS[50], DAYS[59])].to_csv("new.csv", index=False)
    table[table["sales"].isna()].drop(columns="sales").to_csv("plan.csv", index=False)
    Path("m.ssf").write_bytes(Path(__file__).with_name(f"format4_{name}.ssf").read_bytes())
    assert "Added 10 row(s)" in run("update m.ssf new.csv --target sales")[2]
    close(ssf.load("m.ssf").endog.to_numpy().ravel(), table["sales"].dropna().to_numpy(float))
    found = read(run("forecast m.ssf --exog plan.csv")[1])
    assert found[ids].equals(pd.read_csv("plan.csv", dtype={"item": str})[ids])
    close(found["mean"][0], {"two_ids": 103.2308, "one_id": 103.1102}[name], 1e-3)


def test_a_folder_of_parquet_is_a_table(run, table):
    table.to_parquet("parts", partition_cols=["store"])
    found, wanted = (read(run(f"forecast {file} --target sales {IDS}")[1]) for file in ("parts", "sales.csv"))
    close(found["mean"], wanted["mean"], 1e-6)


def test_options_name_a_series_by_its_ids(run):
    options = "--bounds 12|007=0,500 --holidays 1|tea=DE --plot f.png --plot-series 12|tea"
    assert run(f"forecast sales.csv --target sales {options}")[0] == 0
    assert "is not a series" in run("forecast sales.csv --target sales --bounds 3|tea=0,500")[2]


def test_freds_units_keep_the_ids(run):
    assert run("fit early.csv --target sales --transform pch -o m.ssf")[0] == 0
    assert "Added 10 row(s)" in run("update m.ssf sales.csv")[2]
    assert run("forecast m.ssf --exog sales.csv")[1].startswith("date,store,item,mean")


def test_a_table_is_compared_after_its_transform(run):
    status, out, err = run(
        "compare sales.csv --target sales --absent zero --transform log --peers naive --start 2025-02-25"
    )
    assert status == 0 and "naive" in out, err


@pytest.mark.filterwarnings("default")
def test_absent_rows_may_be_zeros(run, table):
    few = table[:240].query("price == 1.5").drop(columns="price")
    few.to_csv("few.csv", index=False)
    _, out, err = run(f"forecast few.csv --target sales {IDS}")
    assert err.count("absent is --absent") == 1
    assert run(f"fit few.csv --target sales {IDS} --absent zero -o m.ssf")[0] == 0
    assert read(run("forecast m.ssf")[1])["mean"].mean() < 0.5 * read(out)["mean"].mean()
    few[:1].assign(date=few["date"].max() + pd.Timedelta(days=2)).to_csv("new.csv", index=False)
    assert "Added 2 row(s)" in run("update m.ssf new.csv")[2]
    assert (ssf.load("m.ssf").endog[-2:] == 0).sum().sum() == 7


def test_without_a_target_the_message_asks_for_one(run):
    status, _, err = run("forecast sales.csv")
    assert status == 1 and "target is --target" in err


def test_the_output_is_what_its_suffix_says(run, table):
    table.replace({"item": {"tea": "=1+1"}}).to_csv("sales.csv", index=False)
    run("fit sales.csv --target sales -o m.ssf")
    readers = {"csv": pd.read_csv, "tsv": pd.read_table, "xlsx": pd.read_excel, "parquet": pd.read_parquet}
    for suffix, reader in readers.items():
        assert run(f"forecast m.ssf --exog sales.csv -o out.{suffix}")[0] == 0
        found = reader(f"out.{suffix}")
        assert found["item"][:2].tolist() == ["'=1+1" if "sv" in suffix else "=1+1", "007"]
        assert pd.Timestamp(found["date"][0]) == DAYS[60] and found["mean"].dtype == float
    assert openpyxl.load_workbook("out.xlsx").active["C2"].data_type == "s"
