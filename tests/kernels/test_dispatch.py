"""Kernels give the same interpreted as compiled, and no fault of the cache stops a fit."""

import errno
import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from oracle import close, make_levels, make_mixed, make_panel

import ssfactor as ssf
from ssfactor.kernels import dispatch
from ssfactor.statespace.own_past import memory


def spoilt(y):
    y = y.copy()
    y.iloc[72, 0], y.iloc[78:, 1], y.iloc[84:86] = 1e4, y.iloc[78:, 1] + 500, 30 * y.iloc[84:86]
    return y


MODELS = {
    "memory": lambda: (spoilt(make_levels(m=0, gaps=0.05, period=4)[0]), {"seasonal": 4, "trend": "damped"}),
    "counts": lambda: (np.random.default_rng(0).poisson(0.4, (90, 6)) * (np.arange(6) > 0), {}),
    "lags": lambda: (spoilt(make_panel(p=30, m=0, gaps=0.4)[0]), {"own_lags": 10, "volatility": True}),
    "mixed": lambda: (make_mixed(90)[0], {"endog_quarterly": make_mixed(90)[1][:23], "volatility": True}),
}


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize("name", MODELS)
def test_interpreted_kernels_equal_compiled_ones(monkeypatch, name):
    (y, options), found = MODELS[name](), []
    monkeypatch.setattr(memory, "_JOINT_STATES", 0)
    for mode in ("always", "never"):
        monkeypatch.setenv("SSFACTOR_COMPILE", mode)
        res = ssf.FactorModel(y[:70], **options).fit().append(y[70:])
        found.append((res.get_forecast(6).conf_int(), res.fittedvalues, res.surprise().outliers["treatment"]))
    close(found[1][0], found[0][0], 1e-6)
    close(found[1][1], found[0][1], 1e-8)
    assert list(found[1][2]) == list(found[0][2])


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes a small kernel anew, as each new process would. Its cache is in `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(dispatch.Kernel, "_interpreted_seconds", 0.0)
    (tmp_path / "small.py").write_text("def total(x):\n    return x[0] + x[1]\n")

    def make(cell_seconds=0.0):
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        monkeypatch.setitem(sys.modules, "small", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return dispatch.kernel(patience=10, cell_seconds=cell_seconds)(module.total)

    return make


def was_compiled(kernel):
    assert kernel(np.array([1.0, 2.0])) == 3
    return kernel.is_compiled


def test_work_is_compiled_once_it_pays_in_this_process_or_over_several(fresh, monkeypatch):
    monkeypatch.setenv("SSFACTOR_COMPILE", "auto")
    monkeypatch.setattr(dispatch.time, "perf_counter", iter(range(0, 10**6, 4)).__next__)  # 4 s for each call
    assert not was_compiled(fresh(cell_seconds=0.1))
    assert [was_compiled(fresh(cell_seconds=2)) for _ in range(4)] == [False, False, True, True]


def test_a_large_job_is_compiled_at_once(fresh, monkeypatch):
    monkeypatch.setenv("SSFACTOR_COMPILE", "auto")
    assert was_compiled(fresh(cell_seconds=6))


def test_an_unknown_mode_is_refused(fresh, monkeypatch):
    monkeypatch.setenv("SSFACTOR_COMPILE", "yes")
    with pytest.raises(ValueError, match="SSFACTOR_COMPILE='yes' is not valid.*'never'"):
        was_compiled(fresh())


@pytest.mark.parametrize(
    ("suffix", "content"), [("nbi", b"\x80\x05\x95junk"), ("nbc", b""), ("seconds", b"\x80")]
)
def test_a_damaged_cache_is_written_again(fresh, tmp_path, monkeypatch, suffix, content):
    monkeypatch.setenv("SSFACTOR_COMPILE", "always")
    assert was_compiled(fresh())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(content)
    assert was_compiled(fresh()) and was_compiled(fresh())
    assert was_compiled(later := fresh())
    assert later.compiled.dispatcher.stats.cache_hits


def test_a_full_disk_stops_nothing(fresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setenv("SSFACTOR_COMPILE", "always")
    kernel = fresh()
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    monkeypatch.setattr("pathlib.Path.write_text", full)
    assert was_compiled(kernel)


def test_nor_does_an_install_with_no_folder_to_write_in(fresh, monkeypatch):
    def refused(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setenv("SSFACTOR_COMPILE", "always")
    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refused)
    assert was_compiled(kernel := fresh()) and kernel.compiled.dispatcher.stats.cache_path is None


@pytest.mark.slow
def test_the_help_loads_no_large_library_and_the_demo_compiles_nothing(tmp_path):
    code = """
import sys, types
from ssfactor.cli import main
assert main(["forecast", "--help"]) == 0 and not {"pandas", "scipy", "numba"} & set(sys.modules)
from ssfactor.kernels import dispatch
dispatch.time = types.SimpleNamespace(perf_counter=float)  # a stopped clock: the job's size alone decides
assert main(["demo"]) == 0
import ssfactor.uncertainty.bootstrap
assert not {"pymc", "pytensor", "arviz"} & set(sys.modules)
"""
    env = os.environ | {"SSFACTOR_COMPILE": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=env, check=True, capture_output=True)
    assert not list(tmp_path.rglob("*.nbc"))
