import numpy as np
from scipy import ndimage

from napari_hyperdeconv.kernels.taper import edge_taper


def test_faces_become_the_periodic_blur_and_the_inside_is_kept():
    rng = np.random.default_rng(0)
    image, psf = rng.random((2, 20, 25), np.float32), rng.random((2, 3, 5), np.float32)
    psf /= psf.sum(axis=(1, 2), keepdims=True)
    tapered = edge_taper(image, psf)
    blurred = np.array([ndimage.convolve(*p, mode="wrap") for p in zip(image, psf, strict=True)])
    np.testing.assert_allclose(tapered[:, [0, -1]], blurred[:, [0, -1]], atol=1e-6)
    np.testing.assert_allclose(tapered[..., [0, -1]], blurred[..., [0, -1]], atol=1e-6)
    np.testing.assert_allclose(tapered[:, 3:-3, 5:-5], image[:, 3:-3, 5:-5], atol=1e-6)


def test_colours_are_kept_under_a_cross_channel_psf_larger_than_the_frame():
    image = np.ones((2, 4, 5), np.float32) * np.float32([1, 3])[:, None, None]
    psf = np.full((2, 2, 9, 9), 1 / 162, np.float32)
    np.testing.assert_allclose(edge_taper(image, psf), image, atol=1e-5)


def test_an_axis_that_is_not_blurred_is_not_tapered():
    image = np.random.default_rng(0).random((1, 6, 20), np.float32)
    tapered = edge_taper(image, np.full((1, 1, 3), 1 / 3, np.float32))
    np.testing.assert_allclose(tapered[..., 3:-3], image[..., 3:-3], atol=1e-6)
