"""What finding the PSF costs and gains, beside the same call with the true PSF.

    python benchmarks/estimation.py [time] [quality]

Time is the ratio of two calls of `deconvolve` in one run. Quality is the share of the gap in PSNR
between the input and the restoration with the true PSF that the blind call closes, after the best
shift. The pictures come with scikit-image, and the shakes are random.
"""

import sys
import warnings

import numpy as np
from scipy import ndimage, signal
from skimage import color, data
from skimage.registration import phase_cross_correlation
from timing import photograph, seconds

import napari_hyperdeconv as hd

PICTURES = ("camera", "astronaut", "coffee", "chelsea", "coins", "immunohistochemistry")
SIDE, RIM, NOISE = 296, 16, 0.01


def time_ratios():
    for side in (255, 2048):
        image, psf = photograph(side)
        hd.deconvolve(image[:255, :255], "blind")  # compiles
        known, blind = (
            seconds(lambda given=given, image=image: hd.deconvolve(image, given), 2)
            for given in (psf, "blind")
        )
        print(f"{side}²: blind {blind:.1f} s, known {known:.1f} s, ratio {blind / known:.1f}")


def shake(random):
    """A smooth random path, 12 to 28 pixels across."""
    path = ndimage.gaussian_filter1d(random.normal(size=(2, 600)), 50).cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= random.uniform(12, 28) / np.ptp(path, axis=1).max()
    size = 2 * int(np.abs(path).max()) + 5
    fine = np.histogram2d(*path, bins=3 * size, range=[(-size / 2, size / 2)] * 2)[0]
    return ndimage.gaussian_filter(fine, 1.2).reshape(size, 3, size, 3).sum(axis=(1, 3))


BLURS = {
    "shake": shake,
    "defocus": lambda random: hd.psf.disc(radius=random.uniform(2.5, 7)),
    "softness": lambda random: hd.psf.moffat(
        (25, 25), fwhm=random.uniform(3, 6), beta=random.uniform(3, 8)
    ),
    "none": lambda random: np.ones((1, 1)),
}


def psnr(image, truth):
    taper = np.outer(*(signal.windows.tukey(n, 0.3) for n in truth.shape))
    pair = ((a - a.mean()) * taper for a in (truth, image))
    shift = phase_cross_correlation(*pair, normalization=None, upsample_factor=10)[0]
    error = ndimage.shift(image, shift, mode="nearest") - truth
    return -10 * np.log10(np.mean(error[RIM:-RIM, RIM:-RIM] ** 2))


def scores(name, psf, random):
    """The PSNR of the input, of the blind restoration, and of that with the true PSF."""
    scene = getattr(data, name)()
    scene = (color.rgb2gray(scene) if scene.ndim == 3 else scene / 255)[:SIDE, 80 : 80 + SIDE]
    image = random.normal(signal.fftconvolve(scene, psf / psf.sum(), "valid"), NOISE)
    truth = scene[tuple(slice(k // 2, SIDE - k // 2) for k in psf.shape)]
    restored = (hd.deconvolve(image, given).restored for given in ("blind", psf))
    return [psnr(each, truth) for each in (image, *restored)]


def quality():
    random = np.random.default_rng(2024)
    for kind, blur in BLURS.items():
        before, blind, known = np.transpose([scores(n, blur(random), random) for n in PICTURES])
        gains = blind - before
        print(
            f"{kind:9} {gains.sum() / (known - before).sum():4.0%} of the gap; "
            f"gains in dB {gains.round(1)} of {(known - before).round(1)}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hd.DeconvolutionWarning)
    for part in sys.argv[1:] or ("time", "quality"):
        {"time": time_ratios, "quality": quality}[part]()
