import contextlib
import datetime
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import close, make_levels, make_panel

import ssfactor as ssf
from ssfactor import storage
from ssfactor.storage.old_model import records

EVERYTHING = {
    "k_factors": 2,
    "own_lags": 2,
    "cross_lags": 1,
    "exog_lags": 1,
    "seasonal": 4,
    "volatility": True,
}
INDEXES = {
    "period": pd.period_range("2000Q1", periods=90, freq="Q-MAR", name="quarter"),
    "zone": pd.date_range("2024-03-28", periods=90, freq="h", tz="Europe/Berlin"),
    "offset": pd.date_range("2024-03-28", periods=90, tz=datetime.timezone(datetime.timedelta(hours=5.5))),
    "trading": pd.bdate_range("2024-01-02", periods=93).delete([9, 33, 61]),
    "holidays": pd.bdate_range("2024-01-02", periods=90, freq="C", holidays=["2024-01-15", "2024-05-01"]),
    "mid-month": pd.date_range("2000-01-15", periods=90, freq=pd.DateOffset(months=1)),
    "years": pd.Index(range(1900, 1990)).astype("int32"),
}
with contextlib.suppress(AttributeError):  # pandas cannot use the zones of every version of dateutil
    INDEXES["dateutil"] = pd.date_range("2024-03-01", periods=90, tz="dateutil/Europe/London")
COLUMNS = [pd.Index([1, "b", 2.5, ("c", 1), "é", pd.Timestamp("2020"), "g"], tupleize_cols=False)]
COLUMNS.append(pd.MultiIndex.from_arrays([list("aaabbbb"), range(7)], names=["region", "shop"]))


def round_trip(res, tmp_path, **options):
    res.save(tmp_path / "model.ssf", **options)
    return ssf.load(tmp_path / "model.ssf")


def identical(a, b):
    pd.testing.assert_frame_equal(
        a.get_forecast(5).conf_int(), b.get_forecast(5).conf_int(), check_exact=True
    )


@pytest.mark.parametrize("history", [True, False])
@pytest.mark.parametrize("calendar", list(INDEXES | {"dateutil": None}))
def test_a_loaded_model_forecasts_and_extends_identically(tmp_path, calendar, history):
    if calendar not in INDEXES:
        pytest.skip("this pandas cannot use this dateutil's time zones")
    y, z = (x.set_axis(INDEXES[calendar]) for x in make_panel(gaps=0.05))
    res = ssf.FactorModel(y[:80], z[:80], **EVERYTHING).fit()
    loaded = round_trip(res, tmp_path, history=history)
    identical(loaded, res)
    streamed = loaded.extend(y[80:85], z)
    identical(round_trip(streamed, tmp_path).extend(y[85:], z), res.extend(y[80:85], z).extend(y[85:], z))
    close(loaded.apply(y[3:], z).llf, res.apply(y[3:], z).llf)
    assert loaded.nobs == (80 if history else 32)
    assert loaded.pipeline.loadings.equals(res.pipeline.loadings)


@pytest.mark.parametrize(
    ("calendar", "seasonal", "history"),
    [("period", "auto", True), ("zone", "auto", False), ("trading", "auto", True), ("years", 4, False)],
)
def test_a_model_with_memory_and_bounds_comes_back(tmp_path, calendar, seasonal, history):
    period = {"zone": 24, "trading": 5}.get(calendar, 4)
    y, z = (x.set_axis(INDEXES[calendar]) for x in make_levels(gaps=0.05, period=period))
    y = (y - y.min()).round()
    res = ssf.FactorModel(y[:80], z[:80], trend="damped", seasonal=seasonal, exog_lags=1).fit()
    assert "are counts" in str(res.summary()) and not res.seasonal_coef.empty
    for loaded in (round_trip(res, tmp_path, history=history), pickle.loads(pickle.dumps(res))):
        identical(loaded, res)
        identical(round_trip(loaded.extend(y[80:85], z), tmp_path).update(y[78:], z), res.update(y[78:], z))
        identical(loaded.apply(y[3:], z, refit=True), res.apply(y[3:], z, refit=True))
        close(loaded.decompose().trend[-24:], res.decompose().trend[-24:])


@pytest.mark.parametrize("columns", COLUMNS, ids=["mixed", "multi"])
def test_everything_comes_back(tmp_path, columns):
    y, z = make_panel(gaps=0.05)
    res = ssf.FactorModel(y.set_axis(columns, axis=1), z, exclude="2003", **EVERYTHING).fit()
    assert res.statespace.nobs == 90
    for other in (round_trip(res, tmp_path), pickle.loads(pickle.dumps(res))):
        assert str(other.summary()) == str(res.summary())
        for get in (
            lambda r: r.resid,
            lambda r: r.factors.smoothed,
            lambda r: r.pipeline.resid,
            lambda r: r.exog,
        ):
            pd.testing.assert_frame_equal(get(other), get(res))
        identical(
            other.append(np.ones(7), np.ones(2), refit=True), res.append(np.ones(7), np.ones(2), refit=True)
        )


def test_the_file_is_small_and_has_no_pickle(tmp_path):
    panel = ssf.simulate_example(k_series=100, nobs=300, rng=0)
    res = ssf.FactorModel(panel.y, panel.z, own_lags=12).fit()
    assert (round_trip(res, tmp_path).forecast(2) == res.forecast(2)).all()
    assert (tmp_path / "model.ssf").stat().st_size < 1e6
    with np.load(tmp_path / "model.ssf", allow_pickle=False) as archive:
        assert all(archive[name].dtype.kind in "fib" for name in archive if name != "model.json")


# These files are never rewritten. The JSON files hold what each model gave when it was saved.
SAVED = Path(__file__).parents[1] / "saved"
FORMATS, FEATURES, EFFECTS = (
    json.loads((SAVED / f"{name}.json").read_text()) for name in ("expected", "features", "effects")
)


def test_every_saved_file_is_checked():
    assert {path.stem for path in SAVED.glob("*.ssf")} == {*FORMATS, *FEATURES, *EFFECTS}


WITH_JUMPS = ("format2_memory", "format2_wide_memory")  # among their rows, which are now weighed


def same_bounds(found, saved, corrected=slice(0)):
    """Within 2% of their width, as is promised, but for the series whose results CHANGELOG.md corrects."""
    saved = np.array(saved, float)
    width = np.ptp(saved.reshape(len(saved), 2, -1), axis=1)
    moved = np.abs(np.asarray(found) - saved).reshape(len(saved), 2, -1)
    assert np.array_equal(np.isnan(found), np.isnan(saved))
    moved[:, :, corrected] = 0
    assert not (moved > 0.02 * width[:, None] + 1e-8).any(), moved / width[:, None]


@pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
@pytest.mark.parametrize("name", EFFECTS)
def test_a_released_file_with_effects_gives_what_it_gave(name):
    res, expected = ssf.load(SAVED / f"{name}.ssf"), EFFECTS[name]
    rows = pd.DataFrame(expected["rows"])
    later = res.extend(rows[rows.ds.isin(rows.ds.unique()[:2])])
    dormant = [0, 2] if name == "format4_lives" else []
    same_bounds(res.get_forecast(3, rows).conf_int(), expected["forecast"], dormant)
    same_bounds(later.get_forecast(3, rows).conf_int(), expected["extended"], dormant)
    close(res.coef, expected["coef"])
    close(res.get_effects().conf_int().sum(), expected["effects"])


@pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
@pytest.mark.parametrize("name", FEATURES)
def test_a_released_file_of_each_feature_gives_what_it_gave(name):
    res, expected = ssf.load(SAVED / f"{name}.ssf"), FEATURES[name]
    later = res.extend(
        np.array(expected["rows"]), expected["regressors"] and np.array(expected["regressors"])
    )
    assert str(res.forecast(1).index[0]) == expected["first date"]
    for results, key in ((res, "forecast"), (later, "extended")):
        same_bounds(results.get_forecast(3).conf_int().iloc[:, np.r_[:3, -3:0]], expected[key])
    close(res.llf, expected["llf"], 0.05 if name in WITH_JUMPS else 1e-8)
    close(res.factors.smoothed.iloc[-3], expected["smoothed"], 0.2 if name in WITH_JUMPS else 1e-8)
    close(res.impute().filled.iloc[-2:, -3:], expected["imputed"], 0.05 if name in WITH_JUMPS else 1e-8)


@pytest.mark.filterwarnings("ignore::ssfactor.OutlierWarning")
@pytest.mark.parametrize("name", FORMATS)
def test_files_of_every_released_format_open_whole(name):
    res, expected = ssf.load(SAVED / f"{name}.ssf"), FORMATS[name]
    bounds = res.get_forecast(2).conf_int()
    assert str(bounds.index[0]) == expected["first date"]
    same_bounds(bounds, expected["forecast"])
    row = np.array(expected.get("row", np.ones(5)), float)
    later = res.extend(row, np.ones(2))
    if name == "format2_memory":  # its row is a jump that the series share, which used to pass whole
        assert (later.surprise().outliers.jump > 0.9).sum() == 3
    else:
        same_bounds(later.get_forecast(1).conf_int(), expected["extended"])
    close(res.llf, expected["llf"], 0.05 if name in WITH_JUMPS else 1e-8)
    close(res.factors.smoothed.iloc[-3], expected["smoothed"], 0.2 if name in WITH_JUMPS else 1e-8)
    close(res.pipeline.loadings.iloc[0], expected["pipeline"])
    assert "Log-likelihood" in str(res.summary())


@pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
@pytest.mark.parametrize("path", sorted(SAVED.glob("*.ssf")), ids=lambda path: path.stem)
def test_a_released_file_migrates_without_losing_an_array(path, tmp_path):
    res = ssf.load(path)
    res.save(tmp_path / "model.ssf")
    with np.load(path) as old, np.load(tmp_path / "model.ssf") as new:
        kept = {new[name].tobytes() for name in new if name != "model.json"}
        # The accounts have taken the place of these records.
        tree = json.loads(old["model.json"])["model"]
        rules = [x for name in ("Screen", "Watch", "Events", "Dormancy", "Runs") for x in records(tree, name)]
        arrays = [x for found in rules for x in found["fields"].values() if isinstance(x, dict)]
        arrays += [found["fields"]["closes"] for found in records(tree, "DriverEffect")][-1:]  # weekdays
        dropped = {"model.json", *(str(x["array"]) for x in arrays)}
        assert [name for name in old if name not in dropped and old[name].tobytes() not in kept] == []
    again = ssf.load(tmp_path / "model.ssf")
    assert str(again.summary()) == str(res.summary())
    assert again.endog.equals(res.endog)
    close(again.decompose().trend, res.decompose().trend)


def test_an_old_model_that_lags_had_left_without_a_trend_says_so():
    assert "Trend           none\n" in str(ssf.load(SAVED / "format2_gappy_lags.ssf").summary())


def test_bad_files_are_refused(tmp_path):
    path = tmp_path / "model.ssf"
    ssf.FactorModel(*make_panel()).fit().save(path)
    whole = path.read_bytes()
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    at = whole.index(b"NUMPY") + 140
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content in (b"", whole[:-50], flipped, pickle.dumps([1]), (tmp_path / "other.npz").read_bytes()):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="model.ssf is not a saved ssfactor model, or it is truncated"):
            ssf.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "ssfactor", "version": storage.FORMAT + 1}))
    with pytest.raises(ValueError, match="newer ssfactor.*Upgrade"):
        ssf.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, res = tmp_path / "model.ssf", ssf.FactorModel(*make_panel()).fit()
    res.save(path)
    before = path.read_bytes()

    def disk_full(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", disk_full)
    with pytest.raises(OSError, match="No space"):
        res.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
