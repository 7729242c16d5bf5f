import numpy as np
import pytest
from scipy import ndimage

from napari_hyperdeconv.kernels.transforms.cosine import Cosine, is_even


@pytest.mark.parametrize(("shape", "size"), [((8, 11), (3, 5)), ((3, 6, 7), (5, 3, 3))])
def test_an_even_kernel_is_diagonal_under_mirrored_faces(shape, size):
    rng, cosine = np.random.default_rng(0), Cosine(shape)
    image, psf = rng.random(shape, np.float32), rng.random(size, np.float32)
    for axis in range(psf.ndim):
        psf = psf + np.flip(psf, axis)
    blurred = cosine.inverse(cosine.forward(image[None]) * cosine.transfer(psf[None]))
    np.testing.assert_allclose(blurred[0], ndimage.convolve(image, psf, mode="reflect"), rtol=1e-5)


def test_evenness_is_about_the_centre_and_along_each_axis():
    assert is_even(np.ones((2, 3, 5)), 2)
    assert is_even(np.pad(np.ones((3, 3)), (1, 0)), 2)
    assert not is_even(np.ones((4, 3)), 2)
    assert not is_even(np.eye(3), 2)
