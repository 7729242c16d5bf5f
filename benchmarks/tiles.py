"""Peak memory, cost and seams of tiled runs, through the command line.

    python benchmarks/tiles.py [plane] [stack] [--method NAME] [--shrink FACTOR]

plane   6000 × 6000 under --memory 1GB, beside the same image restored in one piece
stack   a stack whose float32 size is twice --memory 600MB, with a PSF like a confocal's

Each run is a process of its own that reads a TIFF and writes an OME-TIFF; its time and its peak
resident memory include Python's start. The exit status is 1 if a target is missed. It needs Linux
or macOS, 6 GB of memory and 5 GB of temporary disk.
"""

import argparse
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

CASES = {"plane": ((6000, 6000), 1000e6), "stack": ((64, 2176, 2176), 600e6)}
MOST_COST, MOST_SEAM = 1.6, 0.01


def make_inputs(folder, shape):
    """A field of cells that dims from left to right, blurred, with a camera's noise."""
    import numpy as np
    import tifffile
    from scipy import ndimage, signal

    import napari_hyperdeconv as hd

    random = np.random.default_rng(0)
    if len(shape) == 2:
        psf, patch = hd.psf.gaussian(sigma=(2, 2)), (1100, 1300)
    else:
        psf, patch = hd.psf.gaussian(sigma=(2, 1.2, 1.2)), (shape[0], 250, 290)
    field = ndimage.gaussian_filter(random.standard_normal(patch, np.float32), 5, mode="wrap")
    scene = 20 + 400 * (field > field.std()) + 4000 * (random.random(patch) < 1e-3)
    padded = np.pad(scene.astype(np.float32), [(n // 2, n // 2) for n in psf.shape], "wrap")
    blurred = signal.fftconvolve(padded, psf, "valid").reshape(-1, *patch[-2:])
    grow = [(0, max(n - p, 0)) for n, p in zip(shape[-2:], patch[-2:], strict=True)]
    dimming = np.linspace(1, 0.2, shape[-1])
    planes = (
        (100 + random.poisson(np.pad(plane, grow, "wrap")[: shape[-2], : shape[-1]] * dimming))
        for plane in blurred
    )
    tifffile.imwrite(
        folder / "image.tif", (p.astype(np.uint16) for p in planes), shape=shape, dtype=np.uint16
    )
    tifffile.imwrite(folder / "psf.tif", psf)
    middle = tuple(slice(0, 96) for _ in shape)
    tifffile.imwrite(folder / "small.tif", np.array(tifffile.memmap(folder / "image.tif")[middle]))


def tiles_of(path):
    import napari_hyperdeconv as hd

    tiles = hd.io.read(path).report.get("tiles")
    return f"{tiles['count']} tiles of {tiles['size']} + {tiles['margin']}" if tiles else "whole"


def seam(folder):
    """The largest difference between the tiled and the whole result, over the input's range."""
    import numpy as np
    import tifffile

    names = ("tiled.ome.tif", "whole.ome.tif", "image.tif")
    tiled, whole, image = (tifffile.imread(folder / name) for name in names)
    return float(np.abs(tiled - whole).max() / min(np.ptp(whole), np.ptp(image)))


def apart(function, *arguments):
    """Call in another process: a child's peak memory counts from its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def restore(folder, image, result, flags):
    """The seconds and the peak bytes of one run."""
    command = [sys.executable, "-m", "napari_hyperdeconv", "run", image, "--psf", "psf.tif", "-q"]
    began = time.perf_counter()
    child = subprocess.Popen([*command, "-o", result, *flags], cwd=folder)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"The run on {image} ended with status {child.returncode}.")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(name, folder, shrink, flags):
    """Print a case's figures, and say whether it meets its targets."""
    shape, bound = CASES[name]
    shape = (*shape[:-2], *(round(n / shrink) for n in shape[-2:]))
    apart(make_inputs, folder, shape)
    restore(folder, "small.tif", "small.ome.tif", flags)  # so that neither run waits to compile
    print(f"{name}: {' × '.join(map(str, shape))}, {4 * math.prod(shape) / 1e6:.0f} MB as float32")
    seconds, peak = restore(
        folder, "image.tif", "tiled.ome.tif", [*flags, "--memory", f"{bound:.0f}"]
    )
    print(
        f"  --memory {bound / 1e6:.0f}MB: {seconds:.1f} s, peak {peak / 1e6:.0f} MB, "
        f"{apart(tiles_of, folder / 'tiled.ome.tif')}",
        flush=True,
    )
    if name == "stack":
        return peak <= bound
    whole_seconds, whole_peak = restore(folder, "image.tif", "whole.ome.tif", flags)
    layout = apart(tiles_of, folder / "whole.ome.tif")
    cost, difference = seconds / whole_seconds, apart(seam, folder)
    print(f"  no bound: {whole_seconds:.1f} s, peak {whole_peak / 1e6:.0f} MB, {layout}")
    print(f"  cost of tiling: {cost:.2f} times (at most {MOST_COST})")
    print(f"  largest difference: {difference:.3%} of the range (under {MOST_SEAM:.0%})")
    return peak <= bound and cost <= MOST_COST and difference < MOST_SEAM and layout == "whole"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="plane, stack; default: both")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--shrink", type=float, default=1, help="divide width and height by this")
    args, more = parser.parse_known_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    missed = []
    for name in args.cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            if not measure(name, Path(folder), args.shrink, ["--method", args.method, *more]):
                missed.append(name)
    print(f"Missed: {', '.join(missed)}." if missed else "All targets are met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
