import os
from pathlib import Path

import pytest

# The tests' matrices are small, and BLAS threads would only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of third-party data, which is not part of the project."""
    folder = Path(os.environ.get("SSFACTOR_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("third-party data is absent: set SSFACTOR_DATA to its folder")
    return folder
