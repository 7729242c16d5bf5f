import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd


@pytest.fixture(scope="session")
def stack():
    """A small two-channel volume with a NaN and a background, and its restoration."""
    random = np.random.default_rng(0)
    scene = 100 + 900.0 * (
        ndimage.gaussian_filter(random.normal(size=(2, 10, 30, 36)), (0, 2, 2, 2)) > 0.02
    )
    psf = hd.psf.gaussian(sigma=(1, 1, 1))
    image = random.normal(ndimage.convolve(scene, psf[None]), 5)
    image[1, 4, 4, 4] = np.nan
    options = {"axes": "CZYX", "spacing": (0.2, 0.1, 0.1), "background": 50}
    return image, hd.deconvolve(image, psf, hd.HybridTV(tolerance=0.01), **options)
