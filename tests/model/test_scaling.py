import numpy as np
import pytest

from napari_hyperdeconv.model.scaling import scaled_psf


def gaussian(sigma, centre=(10.0, 11.3)):
    y, x = np.indices((21, 23))
    kernel = np.exp(-((y - centre[0]) ** 2 + (x - centre[1]) ** 2) / (2 * sigma**2))
    return kernel / kernel.sum()


@pytest.mark.parametrize("scale", [0.65, 0.9, 1.3])
def test_the_width_changes_about_the_centre_of_light(scale):
    expected = gaussian(1.8 * scale)
    np.testing.assert_allclose(
        scaled_psf(gaussian(1.8), scale), expected, atol=0.01 * expected.max()
    )


def test_a_narrowed_cone_keeps_light_in_every_plane_and_a_blob_does_not():
    z, y, x = np.ogrid[-15:16, -20:21, -20:21]

    def cone(waist):
        width = np.hypot(waist, 0.35 * z)
        return np.exp(-(y**2 + x**2) / (2 * width**2)) / width**2

    narrowed, expected = scaled_psf(cone(1.8), 0.7), cone(1.8 * 0.7)
    np.testing.assert_allclose(narrowed.sum(axis=(1, 2)), expected.sum(axis=(1, 2)), rtol=0.15)
    np.testing.assert_allclose(narrowed, expected, atol=0.05 * expected.max())
    blob, smaller = (np.exp(-(z**2 + y**2 + x**2) / (2 * s**2)) / s**3 for s in (3, 2.1))
    np.testing.assert_allclose(scaled_psf(blob, 0.7), smaller, atol=0.002 * smaller.max())
