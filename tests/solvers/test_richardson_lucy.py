import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd


@pytest.mark.parametrize("shape", [(12, 10), (4, 6, 5)])
def test_plain_iterations_are_the_textbook_ones(shape, small, algebra, as_published):
    image, psf = small(shape)
    blur, x = algebra.blur(shape, psf), np.full(image.size, 0.5)
    for _ in range(12):
        x *= blur.T @ (image.ravel() / (blur @ x))
    method = hd.RichardsonLucy(iterations=12, accelerate=False)
    restored = hd.deconvolve(image, psf, method, **as_published).restored
    np.testing.assert_allclose(restored.ravel(), x, rtol=1e-4)


@pytest.fixture
def restore(as_published):
    rng, psf = np.random.default_rng(0), np.outer(*[[1, 4, 6, 4, 1]] * 2) / 256
    truth = np.full((48, 48), 100.0)
    truth[30:40, 30:40] = 600
    image = rng.poisson(ndimage.convolve(truth, psf, mode="wrap"))
    options = {**as_published, "data_range": 600}
    return lambda **fields: hd.deconvolve(image, psf, hd.RichardsonLucy(**fields), **options)


def test_momentum_does_the_work_of_many_more_iterations(restore):
    quick = restore(iterations=20).residual
    assert np.std(quick) < np.std(restore(iterations=50, accelerate=False).residual)
    assert abs(quick.mean()) < 1e-3


@pytest.mark.parametrize("option", [{"damping": 3, "gain": 1}, {"tv_weight": 0.02}])
def test_damping_and_tv_calm_flat_ground_and_still_sharpen(option, restore):
    plain, calm = restore(iterations=20).restored, restore(iterations=20, **option).restored
    assert calm[:24].std() < plain[:24].std() / 3
    assert calm[32:38, 30].mean() - calm[32:38, 29].mean() > 230


def test_data_below_the_dark_level_are_pointed_out(restore):
    with pytest.warns(hd.DeconvolutionWarning, match="dark level"):
        assert restore(dark_level=100).restored.min() >= 99.999
