"""Which loops the default compiles on its first run, and how long each takes.

    python benchmarks/compiling.py [--write]

`--write` renews `kernels/warmup.json`, from which the loops are compiled ahead of their use. Do
that after adding a loop to the default, or changing the types that one is called with.
"""

import json
import os
import re
import sys
import tempfile
import time


def rehearse():
    """The default on a stack and on a plane, with photon noise and with even noise."""
    import numpy as np
    from scipy import ndimage

    import napari_hyperdeconv as hd
    from napari_hyperdeconv.errors import collect_warnings
    from napari_hyperdeconv.solvers.auto import admm

    random = np.random.default_rng(0)
    for shape in (16, 48, 48), (96, 96):
        psf = hd.psf.gaussian(sigma=(1.2,) * len(shape))
        light = ndimage.convolve(20 + 2e4 * (random.random(shape) < 0.01), psf)
        with collect_warnings(quiet=True):
            hd.deconvolve(np.uint16(random.poisson(light)), psf)
            hd.deconvolve(np.float32(random.normal(light, 5)), psf)
        admm.PACKED_FROM = 0  # the plane then stands for a large image, which is kept in 16 bits


def loops_in_use():
    """The loops that `rehearse` calls, in the order of their first use in this process."""
    from napari_hyperdeconv.kernels import jit

    found, depth, original = [], 0, jit.numba.core.dispatcher.Dispatcher.compile

    def watched(loop, signature):
        nonlocal depth
        began, depth = time.process_time(), depth + 1
        try:
            return original(loop, signature)
        finally:
            depth -= 1
            _, ours, module = str(loop.py_func.__module__).partition(f"{jit.__package__}.")
            if ours and not depth:
                types = [re.sub(r"\bbool\b", "boolean", repr(kind)) for kind in signature]
                entry = {"loop": f"{module}.{loop.__name__}", "types": types}
                found.append(entry | {"seconds": max(round(time.process_time() - began, 1), 0.1)})

    jit.numba.core.dispatcher.Dispatcher.compile = watched
    rehearse()
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        loops = loops_in_use()
    for entry in loops:
        print(f"{entry['seconds']:5.1f} s  {entry['loop']}")
    print(f"{sum(entry['seconds'] for entry in loops):5.1f} s  of processor time in all")
    if "--write" in sys.argv:
        from napari_hyperdeconv.kernels.warmup import LOOPS_FILE

        LOOPS_FILE.write_text("[\n" + ",\n".join(map(json.dumps, loops)) + "\n]\n", "utf-8")
