import os
from pathlib import Path

import numpy as np
import psutil
import pytest


@pytest.fixture
def pixels():
    """Make an array of a given shape in which no two neighbours are alike."""

    def make(*shape, dtype="float32"):
        return (np.random.default_rng(1).random(shape) * 200).astype(dtype)

    return make


@pytest.fixture
def open_under():
    """List the files under a folder that this process holds open or mapped."""

    def listing(folder):
        process = psutil.Process(os.getpid())
        paths = [file.path for file in process.open_files()]
        if psutil.LINUX:
            paths += [area.path for area in process.memory_maps()]
        return [path for path in paths if Path(folder).resolve() in Path(path).parents]

    return listing


@pytest.fixture(params=["r.ome.tif", "r.ome.zarr", "r.ij.tif", "r.fits"])
def output(request, tmp_path):
    """A name in each output format."""
    return tmp_path / request.param


@pytest.fixture
def drop_litter():
    """Leave what macOS and Windows do in a folder and in all those inside it."""

    def drop(top):
        for folder, _, names in list(os.walk(top)):
            for name in (".DS_Store", "Thumbs.db", "desktop.ini", *(f"._{n}" for n in names)):
                Path(folder, name).write_bytes(b"\0\5\x16\7 litter")

    return drop
