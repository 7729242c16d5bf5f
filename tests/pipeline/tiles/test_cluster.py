import socket
import threading
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.pipeline import deconvolve_lazy, deconvolve_to_zarr
from napari_hyperdeconv.pipeline.tiles import schedulers
from napari_hyperdeconv.pipeline.tiles.worker import TileJob

distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")

METHOD = hd.RichardsonLucy(iterations=20)
PATIENCE = 120  # seconds


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def local_cluster(**workers):
    import dask

    quiet = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}
    with (
        dask.config.set(quiet),
        distributed.LocalCluster(
            **workers,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard there is an HTTP server, which would listen on all addresses.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
        ) as cluster,
    ):
        yield cluster


def cluster_in_this_process(memory_limit=0):
    """A limit would count all that earlier tests have left in the process, so there is none."""
    return local_cluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        memory_limit=memory_limit,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(n_workers=2, threads_per_worker=1, memory_limit="2GB") as cluster:
        yield cluster


@pytest.fixture
def job(tmp_path, blurred):
    image, psf = blurred((192, 256))
    hd.io.write(tmp_path / "in.ome.zarr", image, axes="YX")
    expected = deconvolve_lazy(image, psf, METHOD, tile=64).compute(scheduler="threads")
    return hd.io.read(tmp_path / "in.ome.zarr").data, psf, expected


def test_an_active_client_runs_the_tiles_even_if_a_worker_is_killed(tmp_path, cluster, job):
    image, psf, expected = job
    mark = tmp_path / "killed"

    def die_once_on_one_tile():
        solve = TileJob.solve

        def solve_or_die(job, number, *arguments):
            if number == 5 and not mark.exists():
                mark.touch()
                psutil.Process().kill()
            return solve(job, number, *arguments)

        TileJob.solve = solve_or_die

    with distributed.Client(cluster) as client, distributed.get_task_stream(client) as stream:
        client.run(die_once_on_one_tile)
        deconvolve_to_zarr(image, psf, tmp_path / "out.zarr", METHOD, tile=64)
        client.wait_for_workers(2, timeout=PATIENCE)  # so that the next test finds both
    assert mark.exists()
    assert len({t["key"] for t in stream.data if "deconvolve" in str(t["key"])}) == 12
    np.testing.assert_allclose(hd.io.read(tmp_path / "out.zarr").data, expected, rtol=1e-4)


def test_a_scheduler_is_reached_by_its_address_and_sizes_the_tiles(tmp_path, cluster, job):
    image, psf, expected = job
    path, address = tmp_path / "out.ome.tif", cluster.scheduler_address
    deconvolve_to_zarr(image, psf, path, METHOD, scheduler=address)
    np.testing.assert_allclose(hd.io.read(path).data, expected, atol=0.01 * np.ptp(expected))
    with pytest.raises(hd.DeconvolutionError, match="Allow at least"):
        deconvolve_to_zarr(image, psf, tmp_path / "b.zarr", METHOD, scheduler=address, memory=4.1e8)


def test_a_lazy_result_of_data_that_live_on_the_cluster(cluster, job):
    image, psf, expected = job
    with distributed.Client(cluster):
        lazy = deconvolve_lazy(image.rechunk(100).persist(), psf, METHOD, tile=64)
        np.testing.assert_allclose(lazy.compute(), expected, rtol=1e-4)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, blurred, monkeypatch):
    monkeypatch.setattr(schedulers, "_PATIENCE", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(hd.DeconvolutionError, match=f"No dask scheduler answers at {address}"):
            deconvolve_to_zarr(*blurred((32, 32)), tmp_path / "a.zarr", scheduler=address)


def test_workers_that_pause_for_good_end_the_run_with_the_cause(tmp_path, blurred, monkeypatch):
    import dask

    monkeypatch.setattr(schedulers, "_LONGEST_PAUSE", 0.5)
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.01}),
        cluster_in_this_process("2GB") as cluster,
        distributed.Client(cluster),
    ):
        wait_until(lambda: schedulers._all_paused(distributed.default_client()))
        with pytest.raises(hd.DeconvolutionError, match="Every worker has paused"):
            deconvolve_to_zarr(*blurred((32, 64)), tmp_path / "a.zarr", METHOD, tile=32)
    assert not (tmp_path / "a.zarr").exists()


@pytest.mark.filterwarnings("ignore:An unfinished run")
@pytest.mark.parametrize("other", ["strength", "image"])
def test_a_tile_of_a_cancelled_run_never_enters_the_next(tmp_path, blurred, monkeypatch, other):
    image, psf = blurred((32, 64))
    path, settings = tmp_path / "out.zarr", hd.tune(image, psf, METHOD) | {"tile": 32}
    expected = deconvolve_lazy(image, psf, **settings).compute(scheduler="threads")
    solve, held, go = TileJob.solve, threading.Lock(), threading.Event()

    def slow_once(*arguments):
        solved = solve(*arguments)
        if held.acquire(blocking=False):
            go.wait(PATIENCE)
        return solved

    def cancel(status):
        if held.locked():
            raise KeyboardInterrupt

    def let_it_end(status):
        if status.stage == "writing":
            go.set()
            wait_until(lambda: not worker.active_threads)

    monkeypatch.setattr(TileJob, "solve", slow_once)
    with cluster_in_this_process() as cluster, distributed.Client(cluster):
        worker = cluster.workers[0]
        first = (image, {"strength": 5}) if other == "strength" else (image[::-1], {})
        with pytest.raises(KeyboardInterrupt):
            deconvolve_to_zarr(first[0], psf, path, callback=cancel, **settings | first[1])
        deconvolve_to_zarr(image, psf, path, callback=let_it_end, **settings)
    np.testing.assert_allclose(hd.io.read(path).data, expected, rtol=1e-4)
