"""What is written, and what a loaded model's forecasts depend on."""

import dataclasses
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import make_levels, make_panel

import ssfactor as ssf
from ssfactor.data import phases
from ssfactor.kernels import outliers
from ssfactor.model.sample import WINDOW
from ssfactor.statespace import state
from ssfactor.statespace.own_past import memory, memory_filter, recursion
from ssfactor.storage import codec, files, indexes, migrations, schema
from ssfactor.terms.bounds import parameters as bounds
from ssfactor.terms.dormancy import parameters as dormancy
from ssfactor.terms.effects import drivers as terms
from ssfactor.terms.effects import parameters as effects
from ssfactor.terms.errors import shape
from ssfactor.terms.trend import smoothers

SAVED = Path(__file__).parents[1] / "saved"
FORMAT_1 = {
    "Track": "fit origin panel hidden start recent end",
    "Panel": "y z index labels",
    "Mark": "state z averages",
    "State": "rows mean root recent cells",
    "Cells": "series ages mean root pairs private",
    "Fit": "labels settings stopping index origin excluded scaling design periods params exog_model "
    "volatility pipeline outcome",
    "Labels": "series regressors calendar pandas named_regressors transforms",
    "Calendar": "kind step freq months weekmask holidays strict patience tz",
    "Settings": "k_factors k_spikes factor_order own_lags cross_lags exog_lags seasonal penalty volatility "
    "standardize",
    "Stopping": "method maxiter tolerance",
    "Outcome": "converged reason history capped wild",
    "Scaling": "centre scale",
    "Design": "scaling exog_lags seasons",
    "Season": "name period harmonics",
    "Params": "intercept coef lags loadings spikes noise dynamics burn spread u2",
    "Lags": "orders own cross",
    "Dynamics": "transition shock_cov",
    "ExogModel": "seasonal intercept transition shock_root",
    "Volatility": "level weights size power df",
    "Estimates": "intercept coef resid loadings u2 spikes factors k_factors k_spikes factor_eigenvalues "
    "spike_eigenvalues tests regression count_method",
}
FORMAT_2 = FORMAT_1 | {
    "Mark": FORMAT_1["Mark"] + " sizes watch",
    "State": FORMAT_1["State"] + " memory",
    "Fit": FORMAT_1["Fit"]
    + " checksum shape estimate_error screen bounds level_bounds lead stated_bounds chosen_on",
    "Track": FORMAT_1["Track"] + " events",
    "Labels": FORMAT_1["Labels"] + " categories",
    "Calendar": FORMAT_1["Calendar"] + " hours times days",
    "Panel": FORMAT_1["Panel"] + " levels",
    "Settings": FORMAT_1["Settings"] + " trend idiosyncratic_ar1 aggregation blocks",
    "Lags": FORMAT_1["Lags"] + " bridge",
    "Bridge": "series weights coef",
    "Aggregation": "series kind period",
    "Blocks": "names counts members",
    "Design": FORMAT_1["Design"] + " cycles",
    "Params": FORMAT_1["Params"] + " memory lagged_loadings gappy",
    "Volatility": FORMAT_1["Volatility"] + " averaging",
    "Averaging": "decays sides clip floor",
    "Bounds": "lower upper whole inferred",
    "Cycle": "name period count anchor slots",
    "ErrorShape": "zero cushion lean decay powers keys quantiles",
    "EstimateError": "inflation constant",
    "Levels": "kinds values before dates periods phases anchor",
    "Anchor": "mean cov",
    "Memory": "rates gains drift patterns",
    "MemoryState": "mean series root private",
    "Pattern": "values period share decay",
    "Category": "name levels",
    "Screen": "limits spread ordinary swing echo harmless summed most_doubt notable streak crowd settling "
    "alarm doubt unrest fading",
    "Watch": "shift pending streak settling alarm unrest",
    "Events": "rows series kinds jumps expected",
}
EFFECTS = {
    "SeriesRegressor": "name levels past static",
    "Effects": "parts seasons holidays multiplies unit centre noisy size spread",
    "ErrorSpread": "by_hour nodes by_effect",
    "DriverEffect": "driver coef response error shares noise closes",
    "Driver": "kind regressor nodes usual groups centre scale logged least rare partners",
    "TermGroup": "detail lag window calendar partner",
    "SeasonalFactor": "cycle logs",
    "Holidays": "regions region_of names years table",
}
FORMAT_3 = (
    FORMAT_2
    | EFFECTS
    | {
        "Mark": FORMAT_2["Mark"] + " earlier",
        "Fit": FORMAT_2["Fit"].replace(" periods", "") + " effects paths",
        "Labels": FORMAT_2["Labels"] + " by_series",
        "Settings": FORMAT_2["Settings"] + " effects holidays",
        "Screen": FORMAT_2["Screen"].replace(" alarm", ""),
        "Watch": FORMAT_2["Watch"].replace("alarm", "turbulence"),
        "RegressorPaths": "seasons pattern persistence spread usual ends",
    }
)
FORMAT_4 = FORMAT_3 | {
    "Mark": FORMAT_3["Mark"] + " runs periods",
    "Fit": FORMAT_3["Fit"] + " dormancy",
    "Labels": FORMAT_3["Labels"] + " absent slower",
    "Levels": FORMAT_3["Levels"] + " units ends",
    "Settings": FORMAT_3["Settings"] + " differenced",
    "Aggregation": FORMAT_3["Aggregation"] + " unit longest differenced",
    "Bridge": FORMAT_3["Bridge"] + " terms",
    "Blocks": FORMAT_3["Blocks"] + " orders groups",
    "PeriodTerms": "aggregations seasons own coef",
    "Bounds": FORMAT_3["Bounds"] + " least most",
    "EstimateError": FORMAT_3["EstimateError"] + " gains",
    "Runs": "value length gap",
    "Dormancy": "patience late hazard habit step reach moving",
}


def document(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))


def layout(tree):
    """Each record's name with the names of its fields."""
    if isinstance(tree, list):
        return {pair for item in tree for pair in layout(item)}
    if isinstance(tree, dict) and "record" in tree:
        return {(tree["record"], " ".join(tree["fields"]))} | layout(list(tree["fields"].values()))
    return set()


def fit():
    y, z = make_panel(gaps=0.05)
    return ssf.FactorModel(y, z, k_factors=2, own_lags=2, seasonal=4, volatility=True).fit()


def fit_with_memory():
    y, z = make_levels(gaps=0.05, period=4)
    return ssf.FactorModel(y - y.min(), z, k_factors=2, seasonal=4, trend="damped", effects="linear").fit()


def outputs(res):
    """The new rows reach the clip and then the floor of the volatility's averages."""
    tables = [res.get_forecast(4).conf_int()]
    for shock in (100, -100, *[0] * 6):
        res = res.extend(np.asarray(res.forecast(1)) + shock, np.asarray(res.exog)[-1:])
        tables.append(res.get_forecast(2).conf_int())
    return pd.concat(tables)


def set_constant(patch, name, value):
    holders = [m for key, m in sys.modules.items() if key.startswith("ssfactor.") and name in vars(m)]
    assert holders
    for module in holders:
        patch.setattr(module, name, value)


def retune(patch):
    values = {"DECAYS": (0.1, 0.5, 0.1, 0.5, 0.7), "SIDES": (-1, 1, 1, -1, 0), "CLIP": 2.0, "FLOOR": 0.7}
    for name, value in values.items():
        set_constant(patch, f"VOLATILITY_{name}", value)
    others = {"MOST_EXOG_ORDER": 1, "SIZE_DECAY": 0.3, "SIZE_CUSHION": 5.0, "SHORT_SAMPLE_ROWS": 20}
    for name, value in (others | {"MEMORY_RATES": (0.3, 0.6), "SHAPE_KEYS": (-1.0, 0.0, 1.0)}).items():
        set_constant(patch, name, value)
    patch.setattr(smoothers, "_family", smoothers._family.__wrapped__)  # or its cache would keep these


def test_what_is_written(tmp_path):
    fit_with_memory().save(tmp_path / "model.ssf")
    written = document(tmp_path / "model.ssf")
    assert {name: " ".join(record.fields) for name, record in schema.RECORDS.items()} == FORMAT_4
    assert layout(written.pop("model")) == {
        pair
        for pair in FORMAT_4.items()
        if pair[0]
        not in ("Levels", "Anchor", "Category", "Bridge", "PeriodTerms", "Aggregation", "Blocks", *EFFECTS)
    }
    assert written == {"format": "ssfactor", "version": 4, "written_by": ssf.__version__}


def test_a_released_file_is_written_again_with_only_fields_added(tmp_path):
    old, new = SAVED / "format1.ssf", tmp_path / "model.ssf"
    ssf.load(old).save(new)
    model = document(new)["model"]
    for name, released in FORMAT_1.items():
        for fields in migrations.records(model, name):
            for added in set(fields) - set(released.split()):
                del fields[added]
    model["fields"]["fit"]["fields"]["periods"] = document(old)["model"]["fields"]["fit"]["fields"]["periods"]
    assert model == document(old)["model"]  # but for that field, which nothing used
    with np.load(old) as before, np.load(new) as after:
        assert list(before) == list(after)[: len(before)]
        assert all(after[name].size == 0 for name in set(after) - set(before))  # it has no events
        for name in set(before) - {"model.json"}:
            np.testing.assert_array_equal(after[name], before[name], strict=True)


@pytest.mark.parametrize("name", list(schema.RECORDS))
def test_the_schema_has_every_attribute(name):
    """A new attribute needs a field, a new format and a migration, unless it takes no part in equality."""
    record = schema.RECORDS[name]
    assert sorted(map(record.attribute, record.fields)) == sorted(
        field.name for field in dataclasses.fields(record.cls) if field.compare
    )


def test_internal_names_do_not_reach_the_file(tmp_path, monkeypatch):
    old = schema.RECORDS["Stopping"]
    ssf.load(SAVED / "format1.ssf").save(tmp_path / "before.ssf")
    renamed = dataclasses.make_dataclass("Renamed", ["how", "maxiter", "tolerance"])
    monkeypatch.setitem(schema.RECORDS, "Stopping", schema.Record(renamed, old.fields, {"method": "how"}))
    monkeypatch.setitem(codec._NAMES, renamed, "Stopping")
    sample = files.read_sample(SAVED / "format1.ssf")
    assert sample.fit.options == renamed("em", 500, 1e-4)
    files.write_sample(sample, tmp_path / "model.ssf", history=True)
    assert document(tmp_path / "model.ssf") == document(tmp_path / "before.ssf")


@pytest.mark.parametrize(("version", "expected"), [(1, ["first", "second"]), (2, ["second"]), (3, [])])
def test_migrations_run_in_order_from_the_file_s_format(monkeypatch, version, expected):
    steps = [lambda _, arrays: arrays.append("first"), lambda _, arrays: arrays.append("second")]
    monkeypatch.setattr(migrations, "STEPS", steps)
    arrays = []
    migrations.upgrade({"version": version}, arrays)
    assert arrays == expected


@pytest.mark.filterwarnings("ignore:endog is outside the bounds")
def test_tuning_does_not_change_a_saved_model(tmp_path, monkeypatch):
    fit().save(tmp_path / "model.ssf")
    fit_with_memory().save(tmp_path / "memory.ssf")
    paths = [*tmp_path.iterdir(), *SAVED.glob("format1*.ssf"), *SAVED.glob("format2_m*.ssf")]
    before = [outputs(ssf.load(path)) for path in paths]
    retune(monkeypatch)
    for path, expected in zip(paths, before):
        pd.testing.assert_frame_equal(outputs(ssf.load(path)), expected, check_exact=True)


def test_a_model_keeps_the_tuning_of_its_fit(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        retune(patch)
        res = fit()
        res.save(tmp_path / "model.ssf")
        expected = outputs(res)
    pd.testing.assert_frame_equal(outputs(ssf.load(tmp_path / "model.ssf")), expected)
    assert not np.allclose(outputs(fit()), expected, rtol=0.01)


def test_the_constants_that_the_format_fixes():
    """docs/format.md lists them. To tune one, make it a field, and give older files this value."""
    assert WINDOW == 24
    assert (recursion._PRIVATE_BUDGET, recursion._PRIVATE_PER_SERIES) == (2e5, 64)
    assert (recursion._SHARED_BUDGET, recursion._MOST_SHARED, recursion._LONGEST_HOLD) == (4e6, 256, 60)
    year, lengths = 365.2425 * 86_400, {"minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
    assert lengths | {"month": year / 12, "year": year} == phases.LENGTHS
    assert (memory._GAP_BUDGET, state._UNKNOWN_LEVEL, bounds._INSIDE) == (3e6, 100, 0.02)
    assert (memory._JOINT_STATES, memory_filter.NEGLIGIBLE) == (96, 1e-20)
    assert (outliers.RECURS, outliers.FADED, outliers.WIDENING) == ((0.5, 3), 0.01, 3)
    assert (outliers.GROUP, outliers.BEYOND_BELIEF) == (0.5, 30)
    assert (outliers.FOLLOWING, outliers.AFTER_WILD) == (0.4, 0.15)
    assert (terms.REACH, effects.LARGEST_LOG, effects.BEYOND_RANGE) == (0.5, 7, 0.5)
    assert bounds._SLOWEST == -4
    np.testing.assert_array_equal(dormancy.RUN_LENGTHS, [2**n for n in range(1, 25)])
    np.testing.assert_allclose(shape.KNOTS, np.linspace(-4, 4, 25), atol=1e-14)


@pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
@pytest.mark.parametrize("method", ["em", "mle", "two-step"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k_factors": 0, "k_spikes": 0, "own_lags": 0},
        {"own_lags": [1, 4], "k_factors": "ratio"},
        {"trend": "damped", "seasonal": 4, "bounds": (-50, 50)},
    ],
    ids=["auto", "empty", "lags", "memory"],
)
def test_the_schema_admits_every_kind_of_model(tmp_path, method, options):
    y = make_panel(gaps=0.1)[0].to_numpy(copy=True)
    y[:, 0], y[:, 1], y[-2:, 2] = 1, np.nan, np.nan
    res = ssf.FactorModel(y, **options).fit(method)
    res.save(tmp_path / "model.ssf", history=False)
    np.testing.assert_array_equal(ssf.load(tmp_path / "model.ssf").forecast(3), res.forecast(3))


def test_an_index_whose_frequency_has_parameters_comes_back():
    index = pd.date_range("2024-01-02 06:00", periods=30, freq=pd.offsets.BusinessHour(start="06:00"))
    assert indexes.decode_index(indexes.encode_index(index, np.copy), np.copy).equals(index)
