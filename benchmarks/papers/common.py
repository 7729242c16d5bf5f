"""Data, degradation, scores and the search for each method's best weight."""

import os
from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import scipy.fft

import napari_hyperdeconv as hd

AS_PUBLISHED = {
    "boundary": "periodic",
    "data_range": 1,
    "saturation": False,
    "hot_pixels": False,
    "no_data": False,
}


def data_file(name):
    return Path(os.environ["HYPERDECONV_DATA"]) / name


def picture(name):
    """An 8-bit picture on [0, 1]."""
    return iio.imread(data_file(name)) / 255


def shake_kernels():
    """Levin's eight measured kernels, smallest first."""
    return sorted(np.load(data_file("psfs/levin_kernels.npz")).values(), key=len)


def cut_gaussian(size, sigma):
    line = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2)
    return np.outer(line, line) / line.sum() ** 2


def box(size):
    return np.full((size, size), size**-2.0)


def transfer(psf, shape):
    placed = np.pad(psf, [(0, n - k) for n, k in zip(shape, psf.shape, strict=True)])
    return scipy.fft.rfft2(np.roll(placed, [-(k // 2) for k in psf.shape], (0, 1)))


def blur(image, psf):
    """Periodic convolution over the last two axes."""
    shape = image.shape[-2:]
    return scipy.fft.irfft2(scipy.fft.rfft2(image) * transfer(psf, shape), shape)


def noisy(image, sigma, seed=0):
    return np.random.default_rng(seed).normal(image, sigma)


def restore(image, psf, method):
    axes = "CYX"[-image.ndim :]
    return hd.deconvolve(image, psf, method, axes=axes, **AS_PUBLISHED).restored


def snr(estimate, truth):
    return 10 * np.log10(truth.var() / np.mean((estimate - truth) ** 2))


def psnr(estimate, truth):
    return -10 * np.log10(np.mean((estimate - truth) ** 2))


def best(score, start, ratio=2**0.5, reach=16):
    """The peak of ``score(weight)``, climbing from `start` by `ratio`, at most `reach` times."""
    at = cache(lambda step: score(start * ratio**step))
    step, direction = 0, 1 if at(1) > at(0) else -1
    while abs(step) < reach and at(step + direction) > at(step):
        step += direction
    return at(step)


def print_table(title, header, rows, digits=2):
    def line(cells):
        texts = (cell if isinstance(cell, str) else f"{cell:.{digits}f}" for cell in cells)
        return "| " + " | ".join(texts) + " |"

    lines = [line(header), "|" + "---|" * len(header), *map(line, rows)]
    print(f"{title}\n", *lines, "", sep="\n", flush=True)
