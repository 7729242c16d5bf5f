"""Peak memory, cost and seams of tiled runs, through the command line.

    python benchmarks/tiles.py [plane] [stack] [widefield] [--method NAME] [--shrink FACTOR]

plane      6000 × 6000 under --memory 1GB, beside the same image restored in one piece
stack      a stack whose float32 size is twice --memory 600MB, with a PSF like a confocal's
widefield  a real stack from HYPERDECONV_DATA, in tiles and in one piece

Each run is a process of its own that reads a TIFF and writes an OME-TIFF; its time and its peak
resident memory include Python's start. The exit status is 1 if a target is missed. It needs Linux
or macOS, 6 GB of memory and 5 GB of temporary disk.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, signal
from timing import command, widefield

import napari_hyperdeconv as hd

BOUNDED = {"plane": ((6000, 6000), 1000e6), "stack": ((64, 2176, 2176), 600e6)}
CASES = (*BOUNDED, "widefield")
MOST_COST, MOST_SEAM, MOST_HAZE = 1.6, 0.01, 0.02


def make_inputs(folder, shape):
    """A field of cells that dims from left to right, blurred, with a camera's noise."""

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

    tiles = hd.io.read(path).report.get("tiles")
    return f"{tiles['count']} tiles of {tiles['size']} + {tiles['margin']}" if tiles else "whole"


def seam(folder):
    """The largest difference between the tiled and the whole result, over the input's range."""

    names = ("tiled.ome.tif", "whole.ome.tif", "image.tif")
    tiled, whole, image = (tifffile.imread(folder / name) for name in names)
    return float(np.abs(tiled - whole).max() / min(np.ptp(whole), np.ptp(image)))


def restore(folder, image, result, flags):
    """The seconds and the peak bytes of one run."""
    return command("run", image, "--psf", "psf.tif", "-q", "-o", result, *flags, folder=folder)


def haze(folder, shrink, flags):
    """A real widefield stack in tiles with their full margin, beside the same in one piece."""
    if not (inputs := widefield((40, round(384 / shrink), round(1024 / shrink)))):
        print("widefield: skipped, since HYPERDECONV_DATA is not set")
        return True
    for name, array in zip(("image.tif", "psf.tif"), inputs, strict=True):
        tifffile.imwrite(folder / name, array)
    flags = [*flags, "--axes", "ZYX", "--spacing", "0.3", "0.13", "0.13"]
    restore(folder, "image.tif", "whole.ome.tif", flags)
    restore(folder, "image.tif", "tiled.ome.tif", [*flags, "--tile", "40", "384", "256"])
    tiled, whole = (tifffile.imread(folder / f"{name}.ome.tif") for name in ("tiled", "whole"))
    gap = np.abs(tiled - whole) / np.ptp(whole)
    print(f"widefield: {' × '.join(map(str, whole.shape))}, {tiles_of(folder / 'tiled.ome.tif')}")
    print(f"  largest difference: {gap.max():.2%} of the result's range (under {MOST_HAZE:.0%})")
    print(f"  root mean square: {np.sqrt(np.mean(gap**2)):.3%}")
    return gap.max() < MOST_HAZE


def measure(name, folder, shrink, flags):
    """Print a case's figures, and say whether it meets its targets."""
    if name == "widefield":
        return haze(folder, shrink, flags)
    shape, bound = BOUNDED[name]
    shape = (*shape[:-2], *(round(n / shrink) for n in shape[-2:]))
    make_inputs(folder, shape)
    restore(folder, "small.tif", "small.ome.tif", flags)  # so that neither run waits to compile
    print(f"{name}: {' × '.join(map(str, shape))}, {4 * math.prod(shape) / 1e6:.0f} MB as float32")
    seconds, peak = restore(
        folder, "image.tif", "tiled.ome.tif", [*flags, "--memory", f"{bound:.0f}"]
    )
    print(
        f"  --memory {bound / 1e6:.0f}MB: {seconds:.1f} s, peak {peak / 1e6:.0f} MB, "
        f"{tiles_of(folder / 'tiled.ome.tif')}",
        flush=True,
    )
    if name == "stack":
        return peak <= bound
    whole_seconds, whole_peak = restore(folder, "image.tif", "whole.ome.tif", flags)
    layout = tiles_of(folder / "whole.ome.tif")
    cost, difference = seconds / whole_seconds, seam(folder)
    print(f"  no bound: {whole_seconds:.1f} s, peak {whole_peak / 1e6:.0f} MB, {layout}")
    print(f"  cost of tiling: {cost:.2f} times (at most {MOST_COST})")
    print(f"  largest difference: {difference:.3%} of the range (under {MOST_SEAM:.0%})")
    return peak <= bound and cost <= MOST_COST and difference < MOST_SEAM and layout == "whole"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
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
