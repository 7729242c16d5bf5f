import os
import sys
from pathlib import Path

import pytest

# Without a screen Qt would abort the whole run.
if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & {
    k for k, v in os.environ.items() if v
}:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real images and PSFs."""
    folder = os.environ.get("HYPERDECONV_DATA")
    if not folder:
        pytest.skip("HYPERDECONV_DATA does not name the folder of real files")
    return Path(folder).resolve()
