import numpy as np
import pandas as pd
import pytest
from oracle import close, make_mixed

import ssfactor as ssf
from ssfactor.cli import main

M, Q = (100 * np.exp(0.003 * x.cumsum()) for x in make_mixed()[:2])
GROUPS = {f"m{i}": "real" if i < 4 else "=other" for i in range(8)}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("months", "quarters"):
        (tmp_path / folder).mkdir()
    for rows in (117, 118, 119):
        name = f"panel_{M.index[rows]}.csv"
        M[:rows].to_timestamp().to_csv(f"months/{name}")
        Q[: (rows - 1) // 3].to_timestamp().to_csv(f"quarters/{name}")
    Q.to_timestamp().to_csv("final.csv")
    pd.Series(GROUPS).rename_axis("series").to_csv("groups.csv", header=["Group"], sep=";")


@pytest.mark.parametrize("quarterly", ["quarters", "final.csv"])
@pytest.mark.slow
def test_a_folder_gives_the_nowcast_over_its_vintages_at_an_annual_rate(quarterly, capsys):
    options = ["--transform", "logdiff", "--groups", "groups.csv", "-o", "out.csv"]
    options += ["--plot", "out.png"] if quarterly == "quarters" else []
    assert main(["nowcast", "months", "--quarterly", quarterly, *options]) == 0
    assert "Nowcast of gdp for 2009Q4, in % at an annual rate" in capsys.readouterr().out
    table = pd.read_csv("out.csv", index_col="vintage")
    assert list(table.index) == ["2009-10", "2009-11", "2009-12"]
    assert list(table.columns) == ["mean", "lower", "upper", "real", "'=other", "other"]
    close(table.iloc[1:, 3:].sum(axis=1), table["mean"].diff()[1:])
    m, q = np.log(M).diff()[3:], np.log(Q).diff()[1:]
    res = ssf.FactorModel(m[:-3], endog_quarterly=q[:-2]).fit().apply(m[:-1], endog_quarterly=q[:-1])
    close(table["mean"].iloc[-1], 100 * np.expm1(4 * res.nowcast("2009Q4")["gdp"]), 1e-6)


@pytest.mark.slow
def test_a_refit_is_a_part_of_each_change(run):
    assert (
        run("nowcast months --quarterly quarters --refit --quarter 2010Q1 --k-factors 1 -o out.csv")[0] == 0
    )
    table = pd.read_csv("out.csv")
    assert (table["estimates"][1:] != 0).all() and abs(table["mean"].iloc[-1] / Q["gdp"].iloc[-1] - 1) < 0.1


@pytest.mark.parametrize("transform", ["logdiff", "pca", "pch"])
def test_growth_is_printed_at_an_annual_rate(transform, run):
    files = (
        "months/panel_2009-12.csv --quarterly quarters/panel_2009-12.csv --earlier months/panel_2009-11.csv"
    )
    status, printed, _ = run(f"nowcast {files} --transform logdiff --transform gdp={transform} -o out.csv")
    assert status == 0
    x = pd.read_csv("out.csv")["mean"][0]
    rate = {"logdiff": 100 * np.expm1(4 * x), "pca": x, "pch": 100 * ((1 + x / 100) ** 4 - 1)}[transform]
    assert f"gdp, 2009Q4: {rate:.1f}% at an annual rate" in printed and f"to {rate:.1f}% at" in printed
    assert abs(rate - 100 * ((Q["gdp"].iloc[-1] / Q["gdp"].iloc[-2]) ** 4 - 1)) < 4


def test_weeks_nowcast_a_quarter(capsys):
    rng, index = np.random.default_rng(0), pd.date_range("2010-01-02", periods=600, freq="W-SAT", name="date")
    weeks = pd.DataFrame(rng.normal(size=(600, 2)), index, ["a", "b"])
    quarters = weeks["a"].groupby(index.to_period("Q")).mean().rename("gdp")
    weeks.to_csv("weeks.csv")
    (quarters[:-1] + rng.normal(0, 0.01, len(quarters) - 1)).to_timestamp().to_csv("q.csv")
    assert (
        main(["nowcast", "weeks.csv", "--quarterly", "q.csv", "--aggregation", "mean", "-o", "out.csv"]) == 0
    )
    assert str(quarters.index[-1]) in capsys.readouterr().out
    close(pd.read_csv("out.csv")["mean"], quarters[-1:], 0.03)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["months", "--quarterly", "."], "Give each vintage a quarterly file"),
        (["months", "--quarterly", "final.csv", "--groups", "final.csv"], "must have two columns"),
        (["months/panel_2009-12.csv", "--quarterly", "quarters"], "is a folder"),
        (["months/panel_2009-12.csv", "--quarterly", "final.csv", "--refit"], "for a folder of vintages"),
    ],
)
def test_mistakes_are_named(words, message, capsys):
    assert main(["nowcast", *words]) != 0
    assert message in capsys.readouterr().err
