import os
import subprocess
import sys

from napari_hyperdeconv.kernels.jit import COMPILING, kernel


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    code = (
        "import numpy as np; from napari_hyperdeconv.kernels.auto_points import balance;"
        "balance(np.ones(4, np.float32), (0.2, 0.8, 1.0), 0, 4)"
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
