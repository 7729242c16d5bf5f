import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, io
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


def small_store(path, key="job"):
    return io.ResultStore(path, (8, 8), axes="YX", chunks=(4, 8), key=key)


def test_a_store_in_use_has_one_owner(tmp_path):
    with small_store(tmp_path / "a.zarr") as first:
        first.arrays["restored"][:4] = 1
        for key in ("job", "another"):
            with pytest.raises(DeconvolutionError, match="Another run is writing"):
                small_store(tmp_path / "a.zarr", key)
        first.arrays["restored"][4:] = 1
        first.finish()
    np.testing.assert_array_equal(io.read(tmp_path / "a.zarr").data, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_another_process_is_refused_until_the_owner_is_killed(tmp_path):
    script = """
import sys
from napari_hyperdeconv import io
store = io.ResultStore(sys.argv[1], (8, 8), axes="YX", chunks=(4, 8), key="job")
store.arrays["restored"][:4] = 3
print(flush=True)
input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "a.zarr"], **pipes) as owner:
        owner.stdout.readline()
        with pytest.raises(DeconvolutionError, match="Another run is writing"):
            small_store(tmp_path / "a.zarr")
        owner.kill()
    with small_store(tmp_path / "a.zarr") as store:
        assert store.resumed
        np.testing.assert_array_equal(store.arrays["restored"][:4], 3)


def test_a_run_that_was_replaced_cannot_touch_the_next(tmp_path):
    first = small_store(tmp_path / "a.zarr", "one")
    late = pickle.loads(pickle.dumps(first)).arrays["restored"]
    second = small_store(tmp_path / "a.zarr", "two")
    second.arrays["restored"][...] = 2
    with pytest.raises(DeconvolutionError, match="run that has ended"):
        late[:4] = 1
    with pytest.raises(DeconvolutionError, match="begun afresh"):
        first.finish()
    first.discard()
    second.finish()
    np.testing.assert_array_equal(io.read(tmp_path / "a.zarr").data, 2)


def test_a_block_of_zeros_is_told_from_one_that_is_missing(tmp_path):
    store = small_store(tmp_path / "a.zarr")
    array = pickle.loads(pickle.dumps(store.arrays["restored"]))
    array[:4] = 0
    assert (array.holds(np.s_[:4]), array.holds(np.s_[4:])) == (True, False)
    with pytest.warns(DeconvolutionWarning, match="never written"):
        store.finish()


def test_an_unfinished_store_of_format_1_is_resumed(tmp_path):
    import zarr

    folder = tmp_path / ".a.zarr.tiles.partial"
    (folder / "scratch").mkdir(parents=True)
    group = zarr.open_group(folder / "result", mode="w")
    array = group.create_array("0", shape=(8, 8), chunks=(4, 8), dtype="f4", dimension_names="yx")
    array[:4] = 5
    state = {"key": "job", "shape": [8, 8], "axes": "YX", "chunks": [4, 8], "roles": ["restored"]}
    (folder / "state.json").write_text(json.dumps({"format_version": 1, **state}))
    store = small_store(tmp_path / "a.zarr")
    assert store.resumed
    store.finish()
    np.testing.assert_array_equal(io.read(tmp_path / "a.zarr").data[:, 0], [5] * 4 + [0] * 4)
    assert not folder.exists()


def test_work_paths_do_not_grow_with_the_name(tmp_path):
    store = io.ResultStore(
        tmp_path / ("long" * 30 + ".zarr"), (5, 2, 21, 30), **LAYOUT, roles=("restored", "residual")
    )
    store.arrays["residual"][...] = 1
    assert max(len(str(path.relative_to(tmp_path))) for path in tmp_path.rglob("*")) < 60
