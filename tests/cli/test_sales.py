import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf
from ssfactor.cli import main

DAYS = pd.date_range("2025-01-01", periods=127)
IDS = ["--id", "store", "--id", "item"]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([DAYS, [1, 12], [2, 7]], names=["date", "store", "item"]).to_frame(
        False
    )
    price, promotion = rng.choice([1.5, 2.0, 2.5], len(table)), 1 * (rng.random(len(table)) < 0.2)
    table = table.assign(sales=rng.poisson(200 / price * (1 + promotion)), price=price, promotion=promotion)
    table["sales"] = table["sales"].where(table["date"] < DAYS[120]).astype("Int64")
    table.to_csv("sales.csv", index=False)
    return table


def test_one_command_and_read_panel_give_the_same_forecast(table, capsys):
    past, future = ssf.read_panel("sales.csv", target="sales", series_column=["store", "item"])
    wanted = ssf.FactorModel(past).fit().get_forecast(7, future)
    assert (
        wanted.predicted_mean.to_numpy().ravel() / (200 / future["price"] * (1 + future["promotion"])) - 1
    ).abs().max() < 0.2
    for words in ([], IDS, [*IDS, "--exog", "sales.csv"]):
        assert main(["forecast", "sales.csv", "--target", "sales", *words]) == 0
        found = pd.read_csv(io.StringIO(capsys.readouterr().out), parse_dates=["date"])
        assert (found[["date", "store", "item"]].to_numpy() == table.iloc[-28:, :3].to_numpy()).all()
        close(found["mean"], wanted.to_frame()["mean"], 1e-6)
    assert (
        main(["forecast", "sales.csv", "--columns", "sales", *IDS, "--exog", "sales.csv", "--steps", "7"])
        == 0
    )
    close(pd.read_csv(io.StringIO(capsys.readouterr().out))["mean"], found["mean"], 1e-6)


def test_a_saved_model_keeps_the_ids(table, capsys):
    table[:400].to_csv("early.csv", index=False)
    assert main(["fit", "early.csv", "--target", "sales", "-o", "shop.ssf"]) == 0
    assert main(["update", "shop.ssf", "sales.csv", "--target", "sales"]) == 0
    capsys.readouterr()
    assert main(["forecast", "shop.ssf", "--exog", "sales.csv"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(found.columns[:3]) == ["date", "store", "item"] and found["date"].iloc[-1] == "2025-05-07"


def test_absent_rows_may_be_zeros(table, capsys):
    table[:480].query("promotion == 1")[["date", "store", "item", "sales"]].to_csv("few.csv", index=False)
    means = []
    for words in ([], ["--absent", "zero"]):
        assert main(["forecast", "few.csv", "--target", "sales", *IDS, *words]) == 0
        printed = capsys.readouterr()
        assert ("absent is --absent" in printed.err) == (not words)
        means.append(pd.read_csv(io.StringIO(printed.out))["mean"].mean())
    assert means[1] < 0.4 * means[0]


def test_without_a_target_the_message_asks_for_one(capsys):
    assert main(["forecast", "sales.csv"]) == 1
    assert "target is --target" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_the_output_is_what_its_suffix_says(table, suffix):
    table.assign(item=table["item"].map({2: "=1+1", 7: "007"})).to_csv("sales.csv", index=False)
    assert main(["forecast", "sales.csv", "--target", "sales", "-o", f"out.{suffix}"]) == 0
    read = {"csv": pd.read_csv, "tsv": pd.read_table, "xlsx": pd.read_excel, "parquet": pd.read_parquet}[
        suffix
    ]
    found = read(f"out.{suffix}")
    assert found["item"][:2].tolist() == ["'=1+1" if "sv" in suffix else "=1+1", "007"]
    assert pd.Timestamp(found["date"][0]) == DAYS[120] and found["mean"].dtype == float
    if suffix == "xlsx":
        assert openpyxl.load_workbook("out.xlsx").active["C2"].data_type == "s"
