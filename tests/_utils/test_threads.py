"""Threads and joblib's back ends change neither the results nor the settings of the process."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from oracle import close, make_panel
from threadpoolctl import threadpool_info, threadpool_limits

import ssfactor as ssf
from ssfactor._utils.threads import recorded_warnings, threads_for

Y, Z = make_panel(T=60)
QUICK = {"k_factors": 1, "own_lags": 1, "seasonal": None, "volatility": None}

LOOKING_WHILE_LOADING = """
import ctypes, shutil, sys
from concurrent.futures import ThreadPoolExecutor
from ssfactor._utils.threads import _controller

def load_libraries():
    for i in range(100):
        ctypes.CDLL(shutil.copy(sys.argv[1], f"{sys.argv[2]}/{i}.so"))

with ThreadPoolExecutor(1) as pool:
    loading = pool.submit(load_libraries)
    while not loading.done():
        _controller.__wrapped__()
    loading.result()
"""


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def overlapping(context, inside):
    """Two threads enter `context` in turn, and the first leaves first. Returns what `inside` gave each."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with context() as value:
            first_in.set()
            assert second_in.wait(30)
            found = inside("first", value)
        first_out.set()
        return found

    def second():
        assert first_in.wait(30)
        with context() as value:
            second_in.set()
            assert first_out.wait(30)
            return inside("second", value)

    with ThreadPoolExecutor(2) as pool:
        return [job.result() for job in [pool.submit(first), pool.submit(second)]]


def test_overlapping_threads_give_blas_its_threads_back():
    def set_blas(limits):
        """From a thread that then ends: while one that set a limit lives, others may be unable to."""
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, limits, "blas").result()

    usual = max(blas_threads())
    set_blas(2)
    try:
        assert blas_threads() == {2}
        assert overlapping(lambda: threads_for(0), lambda *_: blas_threads())[0] == {1}
        assert blas_threads() == {2}
    finally:
        set_blas(usual)


@pytest.mark.skipif(sys.platform != "linux", reason="The lock is that of Linux's library loader")
def test_looking_for_blas_does_not_hang_a_thread_that_loads_a_library(tmp_path):
    """As when two threads of a Dask worker start their first fits, and one of them imports Numba."""
    library = np.fft._pocketfft_umath.__file__
    command = [sys.executable, "-c", LOOKING_WHILE_LOADING, library, tmp_path]
    assert subprocess.run(command, timeout=120, check=False).returncode == 0


def test_each_thread_records_its_own_warnings():
    def inside(name, notes):
        warnings.warn(name, stacklevel=1)
        return notes

    before = list(warnings.filters), warnings.showwarning
    assert overlapping(recorded_warnings, inside) == [[("first", UserWarning)], [("second", UserWarning)]]
    assert (warnings.filters, warnings.showwarning) == before


def test_other_threads_still_show_their_warnings():
    with pytest.warns(UserWarning, match="elsewhere"), recorded_warnings() as notes:
        other = threading.Thread(target=warnings.warn, args=["elsewhere"])
        other.start()
        other.join()
    assert notes == []


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
@pytest.mark.slow
def test_every_back_end_gives_the_same_and_leaves_warnings_on(backend):
    res = ssf.FactorModel(Y, Z, **QUICK).fit()

    def run(n_jobs):
        tested = ssf.backtest(
            Y, Z, lambda y, z: ssf.FactorModel(y, z, **QUICK).fit(), start=56, refit=2, n_jobs=n_jobs
        )
        return tested.to_frame()["se"], res.bootstrap(6, rng=0, n_jobs=n_jobs).get_forecast(2).se_mean

    expected, filters = run(1), list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        for found, wanted in zip(run(2), expected):
            close(found, wanted)
    assert warnings.filters == filters
