import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_hyperdeconv as hd


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """Works in a folder with in.tif, its psf.tif, and two.ome.tif in two channels."""
    monkeypatch.chdir(tmp_path)
    random, psf = np.random.default_rng(0), hd.psf.gaussian(sigma=(1.2, 1.2))
    scene = 50 + 900 * (ndimage.gaussian_filter(random.normal(size=(48, 56)), 3) > 0.05)
    image = random.poisson(ndimage.convolve(scene, psf, float)).astype(np.uint16)
    tifffile.imwrite("in.tif", image)
    tifffile.imwrite("psf.tif", psf)
    hd.io.write("two.ome.tif", np.stack([image, image[::-1]]), axes="CYX", spacing=(0.1, 0.1))
    return image
