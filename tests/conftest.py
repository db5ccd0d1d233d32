import contextlib
import gc
import os
import warnings
import zlib
from pathlib import Path

import pytest

# The tests' matrices are small, and BLAS threads would only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# One path makes results repeat to the last digit. tests/kernels compares it with the interpreted one.
os.environ.setdefault("SSFACTOR_COMPILE", "always")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """ArviZ 0.x writes a file at its first import of the day, and two workers that do so at once crash."""
    with contextlib.suppress(ImportError), warnings.catch_warnings(action="ignore"):
        import arviz  # noqa: F401


@pytest.fixture(scope="session")
def data_dir():
    """The folder of third-party data, which is not part of the project."""
    folder = Path(os.environ.get("SSFACTOR_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("third-party data is absent: set SSFACTOR_DATA to its folder")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a grid of cases, the quick run takes those that bring a new value of some parameter."""
    seen = set()
    # Shuffled, so that the cases taken differ in all their parameters at once.
    for item in sorted(items, key=lambda item: zlib.crc32(item.nodeid.encode())):
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        test = item.nodeid.partition("[")[0]
        values = {(test, name, id(value)) for name, value in parameters.items()}
        if len(values) > 1 and values <= seen:
            item.add_marker("slow")
        seen |= values


def pytest_collection_finish():
    """The libraries and the collected tests stay to the end, and need not be searched for garbage."""
    gc.freeze()
    gc.set_threshold(50_000)
