from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd


@pytest.fixture(scope="session")
def blurred():
    """Makes a noisy, blurred scene of discs on a slope, so that no two tiles are alike."""

    def make(shape, seed=0, sigma=1.2):
        random = np.random.default_rng(seed)
        field = ndimage.gaussian_filter(random.normal(size=shape), 3)
        scene = 100 + 600 * (field > field.std()) * np.linspace(0.3, 1, shape[-1])
        psf = hd.psf.gaussian(sigma=(sigma,) * len(shape))
        image = ndimage.convolve(scene, psf) + random.normal(0, 5, shape)
        return image.astype(np.float32), psf

    return make


@pytest.fixture
def lab(tmp_path, blurred):
    """A folder of three calibrated images of rising brightness, and their PSF's file."""
    folder = tmp_path / "day 1"
    for number, name in enumerate(["cell 1.tif", "cell 2.v2.TIF", "céll 10.ome.tif"]):
        image, psf = blurred((48, 56), number)
        hd.io.write(folder / name, image * (1 + 2 * number), axes="YX", spacing=(0.1, 0.1))
    hd.io.write(tmp_path / "psf.tif", psf, axes="YX", spacing=(0.1, 0.1))
    return SimpleNamespace(folder=folder, psf=tmp_path / "psf.tif", out=tmp_path / "out")
