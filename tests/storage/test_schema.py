"""What is written, and what a loaded model's forecasts depend on."""

import dataclasses
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import make_panel

import ssfactor as ssf
from ssfactor.data import seasons
from ssfactor.estimation import tuning
from ssfactor.fitted.sample import WINDOW
from ssfactor.statespace import recursion
from ssfactor.storage import codec, files, indexes, migrations, schema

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


def outputs(res):
    """The new rows reach the clip and then the floor of the volatility's averages."""
    bounds = [res.get_forecast(4).conf_int()]
    for shock in (100, -100, *[0] * 6):
        res = res.extend(np.asarray(res.forecast(1)) + shock, np.asarray(res.exog)[-1:])
        bounds.append(res.get_forecast(2).conf_int())
    return pd.concat(bounds)


def retune(patch):
    values = {"DECAYS": (0.1, 0.5, 0.1, 0.5, 0.7), "SIDES": (-1, 1, 1, -1, 0), "CLIP": 2.0, "FLOOR": 0.7}
    for name, value in values.items():
        patch.setattr(tuning, f"VOLATILITY_{name}", value)
    patch.setattr(tuning, "MOST_EXOG_ORDER", 1)


def test_what_is_written(tmp_path):
    fit().save(tmp_path / "model.ssf")
    written = document(tmp_path / "model.ssf")
    assert layout(written.pop("model")) == set(FORMAT_1.items())
    averaging = {"decays": [0.6, 0.9, 0.6, 0.9, 0.98], "sides": [1, 1, -1, -1, 0], "clip": 6.0, "floor": 0.02}
    assert written == {
        "format": "ssfactor",
        "version": 1,
        "written_by": ssf.__version__,
        "averaging": {"record": "Averaging", "fields": averaging},
    }


def test_a_released_file_is_written_again_as_it_was(tmp_path):
    old, new = SAVED / "format1.ssf", tmp_path / "model.ssf"
    ssf.load(old).save(new)
    assert document(new)["model"] == document(old)["model"]
    with np.load(old) as before, np.load(new) as after:
        assert list(before) == list(after)
        for name in set(before) - {"model.json"}:
            np.testing.assert_array_equal(after[name], before[name], strict=True)


@pytest.mark.parametrize("name", list(schema.RECORDS))
def test_the_schema_has_every_attribute(name):
    """A new attribute needs a field in the schema, a new format and a migration."""
    record = schema.RECORDS[name]
    assert sorted(map(record.attribute, record.fields)) == sorted(
        field.name for field in dataclasses.fields(record.cls)
    )


def test_internal_names_do_not_reach_the_file(tmp_path, monkeypatch):
    old = schema.RECORDS["Stopping"]
    renamed = dataclasses.make_dataclass("Renamed", ["how", "maxiter", "tolerance"])
    monkeypatch.setitem(schema.RECORDS, "Stopping", schema.Record(renamed, old.fields, {"method": "how"}))
    monkeypatch.setitem(codec._NAMES, renamed, "Stopping")
    sample = files.read_sample(SAVED / "format1.ssf")
    assert sample.fit.options == renamed("em", 500, 1e-4)
    files.write_sample(sample, tmp_path / "model.ssf", history=True)
    assert document(tmp_path / "model.ssf")["model"] == document(SAVED / "format1.ssf")["model"]


@pytest.mark.parametrize(("version", "expected"), [(1, ["first", "second"]), (2, ["second"]), (3, [])])
def test_migrations_run_in_order_from_the_file_s_format(monkeypatch, version, expected):
    steps = [lambda _, arrays: arrays.append("first"), lambda _, arrays: arrays.append("second")]
    monkeypatch.setattr(migrations, "STEPS", steps)
    arrays = []
    migrations.upgrade({"version": version}, arrays)
    assert arrays == expected


def test_tuning_does_not_change_a_saved_model(tmp_path, monkeypatch):
    fit().save(tmp_path / "model.ssf")
    paths = [tmp_path / "model.ssf", *SAVED.glob("*.ssf")]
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
    assert seasons._LENGTHS == {"day": 86_400, "week": 604_800, "year": 365.2425 * 86_400}


@pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
@pytest.mark.parametrize("method", ["em", "mle", "two-step"])
@pytest.mark.parametrize(
    "options",
    [{}, {"k_factors": 0, "k_spikes": 0, "own_lags": 0}, {"own_lags": [1, 4], "k_factors": "ratio"}],
    ids=["auto", "empty", "lags"],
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
