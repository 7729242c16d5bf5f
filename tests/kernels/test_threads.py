import os
import subprocess
import sys
import threading

import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.kernels import threads


@pytest.fixture(autouse=True)
def _no_choice(monkeypatch):
    monkeypatch.setattr(threads, "_chosen", None)
    monkeypatch.delenv("HYPERDECONV_THREADS", raising=False)


def test_a_local_limit_beats_the_setting_which_beats_the_variable(monkeypatch):
    monkeypatch.setenv("HYPERDECONV_THREADS", "5")
    assert hd.get_threads() == 5
    hd.set_threads(3)
    with threads.thread_limit(7):
        assert hd.get_threads() == 7
    assert hd.get_threads() == 3
    hd.set_threads(None)
    assert hd.get_threads() == 5


@pytest.mark.parametrize("count", [0, -1, 1.5, "many"])
def test_a_senseless_count_is_named(count, monkeypatch):
    with pytest.raises(hd.DeconvolutionError, match="thread count"):
        hd.set_threads(count)
    monkeypatch.setenv("HYPERDECONV_THREADS", str(count))
    with pytest.raises(hd.DeconvolutionError, match="HYPERDECONV_THREADS"):
        hd.get_threads()


def test_slabs_cover_the_range_in_order_and_at_once():
    hd.set_threads(3)
    together = threading.Barrier(3, timeout=60)

    def work(start, stop):
        together.wait()
        return start, stop

    assert threads.over_slabs(work, 10, 10**7) == [(0, 3), (3, 6), (6, 10)]
    assert threads.over_slabs(lambda *slab: slab, 10, 100) == [(0, 10)]


def test_an_error_on_another_thread_reaches_the_caller():
    hd.set_threads(2)
    with pytest.raises(ZeroDivisionError):
        threads.over_slabs(lambda start, stop: 1 / (stop - 10), 10, 10**7)


def test_runs_at_once_are_safe_under_the_workqueue_layer():
    code = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, napari_hyperdeconv as hd
sample = hd.samples.star_field()
hd.set_threads(2)
def run(_):
    return hd.deconvolve(sample.image, sample.psf).restored
first, *others = ThreadPoolExecutor(3).map(run, range(3))
assert all(np.array_equal(first, other) for other in [*others, run(0)])
"""
    environment = {**os.environ, "NUMBA_THREADING_LAYER": "workqueue"}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0
