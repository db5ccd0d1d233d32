import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of third-party data, which is not part of the project."""
    folder = Path(os.environ.get("SSFACTOR_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("third-party data is absent: set SSFACTOR_DATA to its folder")
    return folder
