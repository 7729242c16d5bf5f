"""What a PSF that varies costs, over one PSF for the same scene.

    python benchmarks/varying.py [depth] [field] [small-field]

Each figure is the ratio of two calls of `deconvolve` in one run: with the varying PSF on an image
blurred by it, and with its middle kernel on an image blurred by that. Time is the processor's,
tuning included. Memory is the most that the call's arrays take at once.
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
from scipy import ndimage, signal
from skimage import data
from timing import mirrored

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.varying_psf import interpolation_weights

PLACES = 5


def depth():
    shape, spacing = (32, 192, 192), (0.25, 0.1, 0.1)
    points = np.random.default_rng(0).random(shape) < 5e-4
    scene = ndimage.gaussian_filter(1.0 * points, (1, 1.5, 1.5))
    optics = {"numerical_aperture": 1.3, "immersion_index": 1.515, "wavelength": 0.52}
    kernels = [
        hd.psf.widefield((33, 49, 49), spacing, **optics, sample_index=1.34, depth=micrometres)
        for micrometres in np.linspace(0, 8, PLACES)
    ]
    return scene, hd.VaryingPSF(kernels, z=np.linspace(0, shape[0] - 1, PLACES)), spacing


def field(side=1536):
    """Spots that lengthen towards the corners, along the radius."""
    offsets, across = np.mgrid[-20:21, -20:21], np.linspace(-1, 1, PLACES)

    def kernel(y, x):
        spread = 1.5**2 * np.eye(2) + 3 * np.outer([y, x], [y, x])
        squares = np.einsum("i...,ij,j...->...", offsets, np.linalg.inv(spread), offsets)
        return (1 + squares / 6) ** -4

    places = np.linspace(0, side - 1, PLACES)
    psf = hd.VaryingPSF([[kernel(y, x) for x in across] for y in across], y=places, x=places)
    return mirrored(data.camera() / 255, (side, side)), psf, None


def blurred(scene, psf):
    """Weight, then convolve."""
    axes = [scene.ndim - 3 + "zyx".index(letter) for letter in psf.axes]
    lines = [
        interpolation_weights(places, range(scene.shape[axis]))
        for axis, places in zip(axes, psf.positions.values(), strict=True)
    ]
    light = np.zeros(scene.shape)
    for index in np.ndindex(*map(len, lines)):
        share = scene.astype(np.float32)
        for axis, weights, number in zip(axes, lines, index, strict=True):
            np.moveaxis(share, axis, -1)[...] *= weights[number]
        light += signal.fftconvolve(share, psf.kernels[index], "same")
    return light


def cost(light, psf, method, spacing):
    """The seconds, the bytes and the iterations of one call on this light."""
    image = 100 + np.random.default_rng(1).poisson(2000 * light.clip(0) / light.max() + 3)
    image = image.astype(np.uint16)
    corner = image[(slice(24),) * image.ndim]
    hd.deconvolve(corner, psf, method, spacing=spacing)  # loads the compiled loops
    began = time.process_time()
    report = hd.deconvolve(image, psf, method, spacing=spacing).report
    seconds = time.process_time() - began
    tracemalloc.start()
    hd.deconvolve(image, psf, **report["settings"], callback=lambda now: now.iteration > 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak, len(report["history"])


CASES = {"depth": depth, "field": field, "small-field": lambda: field(320)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"There is no case {unknown.pop()!r}; choose from {', '.join(CASES)}.")
    warnings.simplefilter("ignore", hd.DeconvolutionWarning)
    for name in sys.argv[1:] or CASES:
        scene, psf, spacing = CASES[name]()
        middle = psf.at(np.subtract(scene.shape, 1) / 2)
        lights = blurred(scene, psf), signal.fftconvolve(scene, middle, "same")
        for method in (hd.Auto(), hd.RichardsonLucy(iterations=30)):
            varying, single = map(cost, lights, (psf, middle), [method] * 2, [spacing] * 2)
            print(
                f"{name}, {'×'.join(map(str, scene.shape))}, {method.name}: "
                f"{varying[0] / single[0]:.1f} × the time, {varying[1] / single[1]:.1f} × the "
                f"memory ({varying[2]} iterations against {single[2]})",
                flush=True,
            )
