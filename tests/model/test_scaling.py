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
