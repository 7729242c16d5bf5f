import gc
import os
import subprocess
import sys

import pytest
from numba.core import event
from numba.core.errors import TypingError

from napari_hyperdeconv.kernels import warmup
from napari_hyperdeconv.kernels.jit import COMPILING, kernel


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    code = (
        "from napari_hyperdeconv.kernels import warmup; warmup.compile_entry(warmup._listed()[-1])"
    )
    options = {"env": {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    first, second = (
        subprocess.run([sys.executable, "-c", code], check=True, text=True, **options).stderr
        for _ in range(2)
    )
    assert first.count(COMPILING) == 1
    assert COMPILING not in second


def test_a_loop_with_nowhere_to_be_cached_still_runs():
    namespace = {}
    exec("def twice(x): return 2 * x", namespace)
    assert kernel(namespace["twice"])(21) == 42


def test_the_notice_lasts_while_a_loop_compiles_even_if_that_fails(monkeypatch):
    monkeypatch.setattr(warmup, "_LINGER", 0)
    monkeypatch.setattr(warmup, "_processes", [])
    namespace, seen = {"__name__": "napari_hyperdeconv.trial"}, []
    exec("def broken(): return object()", namespace)
    watcher = event.RecordingListener()
    watcher.on_start = lambda _: seen.append(warmup.compile_notice())
    with event.install_listener("numba:run_pass", watcher), pytest.raises(TypingError):
        kernel(namespace["broken"])()
    assert seen[0].startswith("Compiling")
    assert warmup.compile_notice() == ""


def test_the_garbage_collector_runs_again_after_a_loop_is_compiled_or_loaded():
    warmup.compile_entry(warmup._listed()[-1])
    assert gc.isenabled()
