import pickle

import numpy as np
import pytest

from napari_hyperdeconv import io
from napari_hyperdeconv.io.lazy import windows

LAYOUT = {"axes": "ZCYX", "chunks": (3, 2, 10, 12)}


def test_tiles_resume_and_finish_in_every_format(output, pixels):
    data = pixels(5, 2, 21, 30)
    roles = ("restored",) if ".ij" in output.name else ("restored", "residual")
    tiles = list(windows(data.shape, LAYOUT["chunks"]))
    for attempt, share in enumerate((tiles[:7], tiles[7:])):
        store = io.ResultStore(output, data.shape, **LAYOUT, roles=roles, key="job")
        assert store.resumed == bool(attempt)
        for role, array in pickle.loads(pickle.dumps(store.arrays)).items():
            for tile in share:
                array[tile] = data[tile] - (role == "residual")
        assert not output.exists()
    store.finish(report={"method": "auto"}, spacing=(0.3, 0.1, 0.1))
    saved = io.read_result(output)
    assert (saved.restored.axes, saved.restored.spacing) == ("ZCYX", (0.3, 0.1, 0.1))
    assert saved.report == {"method": "auto"}
    np.testing.assert_array_equal(saved.restored.data, data)
    if len(roles) > 1:
        np.testing.assert_array_equal(saved.residual, data - 1)
    assert list(output.parent.iterdir()) == [output]


def test_another_job_starts_afresh(tmp_path):
    first = io.ResultStore(tmp_path / "a.zarr", (5, 2, 21, 30), **LAYOUT, key="one")
    first.arrays["restored"][0] = 7
    (first.scratch / "done").touch()
    second = io.ResultStore(tmp_path / "a.zarr", (5, 2, 21, 30), **LAYOUT, key="two")
    assert not second.resumed
    assert not list(second.scratch.iterdir())
    assert not second.arrays["restored"][0].any()
    second.discard()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("tile", [(7, 97, 1031), (40, 1500, 1500), (13, 3000, 2048)])
def test_no_chunk_is_shared_by_two_tiles(tmp_path, tile):
    shape = (40, 3000, 5000)
    store = io.ResultStore(tmp_path / "a.zarr", shape, axes="ZYX", chunks=tile)
    chunks = store.arrays["restored"].stored.chunks
    assert all(t % c == 0 or t >= n for t, c, n in zip(tile, chunks, shape, strict=True))
    assert np.prod(chunks) < 2**21
