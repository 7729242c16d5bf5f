import subprocess
import sys

import dask.array as da
import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, io
from napari_hyperdeconv.io import atomic

OLD, NEW = np.ones((40, 50)), np.full((40, 50), 2.0)


def holds_only(output, data):
    assert list(output.parent.iterdir()) == [output]
    np.testing.assert_array_equal(io.read(output).data, data)


@pytest.mark.parametrize("can_swap", [True, False])
def test_nothing_is_replaced_unless_asked(output, monkeypatch, can_swap):
    if not can_swap:
        monkeypatch.setattr(atomic, "_exchange", lambda a, b: False)
    io.write(output, OLD, axes="YX")
    with pytest.raises(DeconvolutionError, match="exists already"):
        io.write(output, NEW, axes="YX")
    holds_only(output, OLD)
    io.write(output, NEW, axes="YX", overwrite=True)
    holds_only(output, NEW)


def test_a_name_taken_during_the_write_is_not_replaced(output):
    def rival(block):
        io.write(output, OLD, axes="YX")
        return block

    with pytest.raises(DeconvolutionError, match="exists already"):
        io.write(output, da.from_array(NEW).map_blocks(rival, meta=NEW[:0]), axes="YX")
    holds_only(output, OLD)


def test_the_input_is_never_replaced(output):
    io.write(output, OLD, axes="YX")
    image = io.read(output)
    roundabout = output.parent / "x" / ".." / output.name
    for data, options in (
        (NEW, {"sources": [roundabout]}),
        (NEW, {"like": image}),
        (image.data * 2, {}),
    ):
        with pytest.raises(DeconvolutionError, match="never overwritten"):
            io.write(output, data, axes="YX", overwrite=True, **options)
    holds_only(output, OLD)


def test_a_folder_of_other_things_is_never_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr/thesis.txt").write_text("years of work")
    with pytest.raises(DeconvolutionError, match="other files"):
        io.write(tmp_path / "a.zarr", NEW, axes="YX", overwrite=True)
    with pytest.raises(DeconvolutionError, match="not a folder"):
        io.check_output(tmp_path / "a.zarr/thesis.txt/b.ome.tif")


def test_an_interruption_leaves_the_old_file(output):
    def interrupt(block, block_id):
        if block_id == (1, 1):
            raise KeyboardInterrupt
        return block

    io.write(output, OLD, axes="YX")
    lazy = da.from_array(NEW, 20).map_blocks(interrupt, meta=NEW[:0])
    with pytest.raises(KeyboardInterrupt):
        io.write(output, lazy, axes="YX", overwrite=True)
    holds_only(output, OLD)


def test_a_full_disk_leaves_the_old_file(output, pixels):
    resource = pytest.importorskip("resource")
    io.write(output, OLD, axes="YX")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(DeconvolutionError, match="Free some space") as caught:
            io.write(output, pixels(300, 300), axes="YX", overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert isinstance(caught.value, OSError)
    holds_only(output, OLD)


def test_a_kill_leaves_the_old_file_and_the_next_write_tidies_up(tmp_path):
    output = tmp_path / "r.ome.tif"
    io.write(output, OLD, axes="YX")
    script = """
import os, sys, numpy
from napari_hyperdeconv import io
class Fatal:
    shape, dtype = (40, 50), numpy.dtype("float32")
    def __getitem__(self, key): os._exit(9)
io.write(sys.argv[1], Fatal(), axes="YX", overwrite=True)
"""
    assert subprocess.run([sys.executable, "-c", script, output], check=False).returncode == 9
    assert len(list(tmp_path.iterdir())) == 2
    np.testing.assert_array_equal(io.read(output).data, OLD)
    io.write(output, NEW, axes="YX", overwrite=True)
    holds_only(output, NEW)


def test_a_very_long_name(tmp_path):
    output = tmp_path / ("é" * 120 + ".ome.tif")
    io.write(output, NEW, axes="YX")
    holds_only(output, NEW)


def test_a_folder_that_holds_only_litter_is_empty(tmp_path, drop_litter):
    (tmp_path / "a.zarr").mkdir()
    drop_litter(tmp_path / "a.zarr")
    io.write(tmp_path / "a.zarr", NEW, axes="YX", overwrite=True)
    holds_only(tmp_path / "a.zarr", NEW)
