"""What the benchmarks share: clocks, the FFT pair as a unit, peak memory, and large inputs."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def seconds(work, repeats=3):
    """The least wall time of a few calls of `work`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def pair(shape):
    """The seconds of `scipy.fft.rfftn` plus `irfftn`, in float32 on two workers."""
    import scipy.fft

    values = np.random.default_rng(0).random(shape, np.float32)
    return seconds(
        lambda: scipy.fft.irfftn(scipy.fft.rfftn(values, workers=2), shape, workers=2), 15
    )


def mirrored(image, shape):
    """`image`, mirrored out or cut to `shape`."""
    grown = [(0, max(n - m, 0)) for n, m in zip(shape, image.shape, strict=True)]
    return np.pad(image, grown, "symmetric")[tuple(map(slice, shape))]


def photograph(side):
    """A shaken photograph with 1% noise, and its 19 × 19 kernel."""
    from scipy import ndimage, signal
    from skimage import data

    rng, psf = np.random.default_rng(1), np.zeros((19, 19))
    turn = np.linspace(0, 1, 400)
    path = 9 + 7 * np.array([np.sin(5 * turn) * turn, 2 * turn**1.5 - 1])
    np.add.at(psf, tuple(path.round().astype(int)), 1)
    psf = ndimage.gaussian_filter(psf, 0.5)
    psf /= psf.sum()
    blurred = signal.fftconvolve(mirrored(data.camera() / 255, (side + 18,) * 2), psf, "valid")
    return np.float32(rng.normal(blurred, 0.01)), np.float32(psf)


def peak_bytes():
    """The most memory that this process has held since it began."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, `ru_maxrss` starts from the parent's
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def apart(function, *arguments):
    """Call a function in a new process, in which `peak_bytes` counts nothing that came before."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def command(*words, folder=None, **environment):
    """The seconds and the peak bytes of a whole `hyperdeconv` command, with Python's start."""
    program = (
        "import sys; from napari_hyperdeconv.cli import main; status = main();"
        f"sys.path.append({str(Path(__file__).parent)!r});"
        "import timing; print(timing.peak_bytes()); sys.exit(status)"
    )
    began = time.perf_counter()
    ended = subprocess.run(
        [sys.executable, "-c", program, *map(str, words)],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if ended.returncode:
        sys.exit(f"hyperdeconv {' '.join(map(str, words))} failed:\n{ended.stderr}")
    return time.perf_counter() - began, int(ended.stdout.split()[-1])


def widefield(shape=None):
    """The DAPI stack of HYPERDECONV_DATA, mirrored out to `shape`, and its PSF; else `None`."""
    import tifffile

    if not (folder := os.environ.get("HYPERDECONV_DATA")):
        return None
    image = tifffile.imread(f"{folder}/microscopy/dapi_001.tif")
    psf = tifffile.imread(f"{folder}/psfs/born_wolf_dapi.tif")
    return mirrored(image, shape or image.shape), psf
