import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real images and PSFs."""
    folder = os.environ.get("HYPERDECONV_DATA")
    if not folder:
        pytest.skip("HYPERDECONV_DATA does not name the folder of real files")
    return Path(folder).resolve()
