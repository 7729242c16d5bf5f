import numpy as np
import pytest
from scipy import ndimage, signal

import napari_hyperdeconv as hd
from napari_hyperdeconv.errors import collect_warnings
from napari_hyperdeconv.restore import METHODS


class Lab:
    """Made-up scenes with known answers."""

    @staticmethod
    def gaussian(sigma, ndim=2, half=None):
        half = round(4 * sigma) if half is None else half
        grid = np.indices((2 * half + 1,) * ndim) - half
        kernel = np.exp(-(grid**2).sum(axis=0) / (2 * sigma**2))
        return kernel / kernel.sum()

    @staticmethod
    def scene(shape, seed=0):
        """Plateaus and blobs between about 100 and 1000."""
        random = np.random.default_rng(seed)
        coarse, fine = (ndimage.gaussian_filter(random.normal(size=shape), s) for s in (3, 1.5))
        return 100 + 450 * (coarse > 0) + 150 * np.maximum(fine / (fine.std() or 1), 0)

    @staticmethod
    def blur(scene, psf):
        """The part of `scene` whose surroundings are known, blurred and sharp; centre n // 2."""
        inner = tuple(
            slice(k - 1 - k // 2, n - k // 2) for n, k in zip(scene.shape, psf.shape, strict=True)
        )
        return signal.fftconvolve(scene, psf / psf.sum(), "valid"), scene[inner]

    def observe(self, shape=(48, 56), psf=None, noise=4.0, seed=0):
        """An image of whole numbers, its PSF and its truth."""
        psf = self.gaussian(1.3, len(shape)) if psf is None else psf
        blurred, truth = self.blur(self.scene(np.add(shape, psf.shape) - 1, seed), psf)
        return np.random.default_rng(seed).normal(blurred, noise).round(), psf, truth

    @staticmethod
    def run(*arguments, **options):
        """`deconvolve`, with its warnings in the report only."""
        with collect_warnings(quiet=True):
            return hd.deconvolve(*arguments, **options)

    @staticmethod
    def rms(values):
        return float(np.sqrt(np.mean(np.square(values, dtype=float))))


@pytest.fixture(scope="session")
def lab():
    return Lab()


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture(params=[name for name in METHODS if name != "sparse-sources"])
def general_method(request):
    """Each method that is meant for extended scenes."""
    return request.param
