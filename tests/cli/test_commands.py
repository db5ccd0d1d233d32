import io

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_mixed, make_panel
from shop import cut, make_shop

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.cli.models import relabelled

Y, Z = make_panel(T=100)
LEVELS = 100 * np.exp(0.01 * Y.cumsum())
SMALL = {"k_factors": 1, "k_spikes": 0, "own_lags": 1, "seasonal": None}


@pytest.fixture(autouse=True)
def files(run):
    Y[:90].to_csv("y.csv")
    Z.to_csv("z.csv")


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_demo(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    assert "90% intervals" in out and "2010Q3" in out


def test_forecast_equals_the_librarys(run):
    status, out, err = run(
        "forecast y.csv --exog z.csv --steps 3 --own-lags 1,2 --seasonal none --exclude 2001..2002"
    )
    model = ssf.FactorModel(Y[:90], Z[:90], own_lags=2, seasonal=None, exclude=slice("2001", "2002"))
    expected = model.fit().get_forecast(3, Z).to_frame(0.1)
    assert (status, err) == (0, "")
    assert list(table(out)["date"].unique()) == ["2007-07-01", "2007-08-01", "2007-09-01"]
    close(table(out).iloc[:, 2:], expected.iloc[:, 2:], 1e-6)


def test_output_levels_and_plot(run, tmp_path):
    LEVELS.to_csv("levels.csv")
    status, out, err = run(
        "forecast levels.csv --transform logdiff --transform s0=diff --levels -o out.csv "
        "--plot f.png --plot-series s1"
    )
    kinds = dict.fromkeys(Y, "logdiff") | {"s0": "diff"}
    expected = (
        ssf.FactorModel(ssf.transform_panel(LEVELS, kinds)).fit().get_forecast(12).in_levels(LEVELS, kinds)
    )
    assert (status, out) == (0, "") and "out.csv" in err
    close(pd.read_csv("out.csv")["upper"], expected.to_frame(0.1)["upper"], 1e-4)  # the floor makes a table
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_update_is_idempotent_and_repeats_the_transform(run, tmp_path):
    LEVELS[:90].to_csv("old.csv")
    LEVELS[88:95].to_csv("new.csv")
    LEVELS[95:].to_csv("late.csv")
    assert "Factor model results" in run("fit old.csv --exog z.csv --transform logdiff -o m.ssf")[1]
    fitted = ssf.load("m.ssf")
    assert "Added 5 row(s) and changed 0" in run("update m.ssf new.csv --exog z.csv")[2]
    once = (tmp_path / "m.ssf").read_bytes()
    assert "Added 0 row(s) and changed 0" in run("update m.ssf new.csv --exog z.csv")[2]
    assert "Added 5 row(s) and changed 0" in run("update m.ssf late.csv --exog z.csv -o all.ssf")[2]
    close(ssf.load("all.ssf").endog, LEVELS[1:])
    assert "--transform differs" in run("update m.ssf new.csv --transform diff")[2]
    assert (tmp_path / "m.ssf").read_bytes() == once
    growth = np.log(LEVELS).diff()
    plain = ssf.FactorModel(growth[1:90], Z[1:90]).fit().append(growth[90:95], Z)
    for flag, expected in (("", plain), ("--levels", fitted.append(LEVELS[90:95], Z))):
        found = table(run(f"forecast m.ssf --exog z.csv --steps 2 {flag}")[1])["mean"]
        close(found, expected.forecast(2, Z).to_numpy().ravel(), 1e-6)


def test_a_model_that_only_noted_its_transform(run):
    """As `ssfactor fit` saved them in format 1."""
    growth = np.log(LEVELS).diff()
    results = ssf.FactorModel(growth[1:90], **SMALL).fit()
    relabelled(results, transforms=("logdiff",) * 7).save("m.ssf")
    LEVELS[89:95].to_csv("new.csv")
    LEVELS[96:].to_csv("late.csv")
    assert run("update m.ssf new.csv")[0] == 0
    close(ssf.load("m.ssf").endog, growth[1:95])
    assert "need 1 earlier row" in run("update m.ssf late.csv")[2]
    assert "run ssfactor fit" in run("forecast m.ssf --levels")[2]


def test_a_transform_from_python_takes_and_gives_levels(run):
    res = ssf.FactorModel(LEVELS[:90], transform="logdiff2", **SMALL).fit()
    res.save("m.ssf", history=False)
    LEVELS[:91].to_csv("new.csv")
    assert "Added 1 row(s) and changed 0" in run("update m.ssf new.csv")[2]
    expected = res.append(LEVELS[90:91]).forecast(2).to_numpy().ravel()
    for flag in ("", "--levels"):
        close(table(run(f"forecast m.ssf --steps 2 {flag}")[1])["mean"], expected)


def test_update_refuses_levels_for_a_model_of_growth_rates(run, tmp_path):
    ssf.FactorModel(np.log(LEVELS).diff()[1:90], **SMALL).fit().save("m.ssf")
    saved = (tmp_path / "m.ssf").read_bytes()
    for rows in (slice(0, 95), slice(89, 91), slice(90, 91), slice(90, 100)):
        LEVELS[rows].to_csv("new.csv")
        status, _, err = run("update m.ssf new.csv")
        assert status == 1 and all(words in err for words in ("other units", "--transform", "--force"))
    assert (tmp_path / "m.ssf").read_bytes() == saved
    assert "nothing to undo" in run("forecast m.ssf --levels")[2]
    assert run("update m.ssf new.csv --force -o forced.ssf")[0] == 0
    LEVELS.to_csv("all.csv")
    assert run("update m.ssf all.csv --transform logdiff")[0] == 0


def test_update_tells_shocks_from_units(run):
    ssf.FactorModel(Y[:90], **SMALL).fit().save("m.ssf")
    outlier, shock, vouched = Y[90:91].assign(s3=1e9), Y[90:94].copy(), Y[88:91].copy()
    shock.iloc[0] -= 70 * Y.std()
    vouched.iloc[-1] *= 1e4
    (1e4 * Y[90:]).to_csv("cents.csv")
    assert "far off" in run("update m.ssf cents.csv")[2]
    for rows, status in ((outlier, 0), (shock, 0), (shock[:1], 0), (vouched, 0), (Y[80:95] / 100, 1)):
        rows.to_csv("new.csv")
        assert run("update m.ssf new.csv -o out.ssf")[0] == status


def test_update_passes_over_rows_that_the_model_has_forgotten(run):
    y = Y.set_axis(pd.date_range("2000-01-31", periods=100, freq="ME"))
    ssf.FactorModel(y[:90], **SMALL).fit().save("m.ssf", history=False)
    Y.to_csv("all.csv")
    Y[:10].to_csv("old.csv")
    assert "Added 10 row(s) and changed 0" in run("update m.ssf all.csv")[2]
    assert "Added 0 row(s)" in run("update m.ssf old.csv -o copy.ssf")[2]
    close(ssf.load("copy.ssf").endog[-20:], y[-20:])


def test_trend_and_bounds(run):
    LEVELS.to_csv("levels.csv")
    Z[1:].to_csv("short.csv")
    flags = "--k-factors 1 --trend level --bounds 0, --bounds s1=none --bounds s2=-5,900 --transform diff"
    summary = run(f"fit levels.csv --exog short.csv {flags} -o m.ssf")[1]
    assert "level: it moves" in summary and "at least 0 in 5 series, -5 to 900 in 1 series" in summary
    assert "Add --levels" in run(f"forecast levels.csv {flags}")[2]
    status, out, _ = run(f"compare levels.csv {flags} --trend none --levels --peers naive --start 2008-01")
    assert status == 0 and "naive" in out


def test_update_a_model_saved_from_python_with_one_row(run):
    y = Y.set_axis(pd.date_range("2000-01-31", periods=100, freq="ME"))
    ssf.FactorModel(y[:90]).fit().save("m.ssf")
    for rows in (slice(90, 91), slice(90, 95)):
        y[rows].to_csv("new.csv", index_label="date")
        assert run("update m.ssf new.csv")[0] == 0
    close(ssf.load("m.ssf").endog, y[:95])


def test_compare(run, tmp_path):
    status, out, _ = run("compare y.csv --peers AR --peers naive --horizons 1,2 -o scores.csv --plot c.svg")
    assert status == 0 and "naive" in out
    assert len(pd.read_csv("scores.csv")) == 6
    assert (tmp_path / "c.svg").exists()


def test_names_stay_text(run):
    names = ["=1+1", "@a", "-x", r"$\bad$", "[red]b", "\x1b[31mc", "_d"]
    Y.set_axis([*names[:5], "c", "_d"], axis=1).to_csv("odd.csv")
    ssf.FactorModel(Y.set_axis(names, axis=1), k_factors=7, k_spikes=0).fit("two-step").save("m.ssf")
    for line in ("forecast m.ssf --steps 1 --plot f.png", "forecast odd.csv --steps 1"):
        status, out, _ = run(line)
        assert status == 0 and "\x1b" not in out
        assert list(table(out)["series"][:5]) == ["'=1+1", "'@a", "'-x", r"$\bad$", "[red]b"]
    assert "\x1b" not in str(ssf.load("m.ssf").summary())


def test_the_regressors_future_must_cover_every_step(run):
    assert "exog lacks the dates 2008-05" in run("forecast y.csv --exog z.csv")[2]


def test_nowcast_and_its_news(tmp_path, capsys):
    monthly, quarterly, _ = make_mixed()
    paths = [str(tmp_path / name) for name in ("now.csv", "then.csv", "q.csv", "out.csv", "news.png")]
    for frame, path in zip((monthly[:-1], monthly[:-2], quarterly[:-1]), paths):
        frame.to_timestamp().to_csv(path)
    options = ["--quarterly", paths[2], "--earlier", paths[1], "-o", paths[3], "--plot", paths[4]]
    assert main(["nowcast", paths[0], *options, "--idiosyncratic-ar1", "--factors", "all"]) == 0
    res = ssf.FactorModel(
        monthly[:-1], endog_quarterly=quarterly[:-1], idiosyncratic_ar1=True, factors=["all"]
    ).fit()
    table = pd.read_csv(paths[3])
    assert table["date"].tolist() == ["2009-10-01"] * 2
    np.testing.assert_allclose(table["mean"], res.forecast()[["gdp", "jobs"]].iloc[0])
    before = res.apply(monthly[:-2], endog_quarterly=quarterly[:-1]).forecast(2)["gdp"].iloc[-1]
    printed = capsys.readouterr().out
    assert "2009Q4" in printed and f"{before:.5g}" in printed and "The releases that moved gdp" in printed
    assert main(["nowcast", paths[0]]) == 2
    assert "--quarterly" in capsys.readouterr().err


def test_a_shop_s_table_is_forecast_with_its_regressors(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = make_shop(160, 2)
    past, future = cut(table, 0, 150), cut(table, 150).drop(columns="y")
    wanted = ssf.FactorModel(past, holidays="DE", past_exog="event").fit().get_forecast(10, future)
    pd.concat([past, future]).to_csv("shop.csv", index=False, sep=";", decimal=",")
    past[["unique_id", "ds", "y"]].to_csv("sales.csv", index=False)
    table.drop(columns="y").to_csv("plan.csv", index=False)
    named = [word for name in future.columns[2:] for word in ("--exog-columns", name)]
    for files in (
        ["shop.csv", "--exog", "shop.csv"],
        ["shop.csv", *named],
        ["sales.csv", "--exog", "plan.csv"],
    ):
        assert main(["forecast", *files, "--steps", "10", "--holidays", "DE", "--past-exog", "event"]) == 0
        close(pd.read_csv(io.StringIO(capsys.readouterr().out))["mean"], wanted.to_frame()["mean"], 1e-6)
