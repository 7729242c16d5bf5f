import numpy as np
import pytest
from scipy import ndimage

from napari_hyperdeconv import DeconvolutionError, VaryingPSF, psf


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
@pytest.mark.parametrize("size", [(5, 3), (4, 6), (3, 4, 5)])
def test_blur_is_a_convolution_about_half_the_size(boundary, mode, size):
    random = np.random.default_rng(0)
    image, kernel = random.random((11, 13, 17)), random.random(size)
    odd = np.pad(kernel / kernel.sum(), [(0, 1 - n % 2) for n in size])
    expected = ndimage.convolve(image, odd if odd.ndim == 3 else odd[None], mode=mode)
    np.testing.assert_allclose(psf.simulate(image, kernel, boundary=boundary), expected, atol=1e-5)


def test_channels_get_their_own_psf_and_alpha_none():
    image = np.random.default_rng(1).random((20, 22, 4))
    kernels = [psf.gaussian(sigma=s) for s in (1, 2, 3)]
    result = psf.simulate(image, kernels)
    for c, kernel in enumerate(kernels):
        np.testing.assert_allclose(result[..., c], psf.simulate(image[..., c], kernel), atol=1e-5)
    np.testing.assert_allclose(result[..., 3], image[..., 3], atol=1e-7)


def test_camera_noise_has_its_mean_and_variance():
    flat = np.full((300, 300), 400.0)
    for photons in ({"gain": 2}, {"peak_photons": 200}):
        result = psf.simulate(flat, None, noise=10, offset=100, **photons)
        assert result.mean() == pytest.approx(500, abs=0.5)
        assert result.var() == pytest.approx(2 * 400 + 100, rel=0.02)
    first, again, other = (psf.simulate(flat, None, noise=1, seed=s) for s in (5, 5, 6))
    assert (first == again).all()
    assert (first != other).any()


def test_bleed_through_keeps_its_measured_ratio_and_its_dyes_blur():
    kernels = [psf.gaussian(sigma=1), psf.gaussian(sigma=2)]
    dyes = np.zeros((2, 31, 31))
    dyes[0, 15, 15] = 1
    seen = psf.simulate(dyes, psf.cross_channel(kernels, [[1, 0.05], [0.3, 1]]), axes="CYX")
    np.testing.assert_allclose(seen[1], 0.3 * seen[0], atol=1e-7)
    np.testing.assert_allclose(seen[0] / seen[0].sum(), psf.crop(kernels[0], (31, 31)), atol=1e-6)


@pytest.mark.parametrize("matrix", [[[0.8, 0.2], [0.4, 0.6]], [[0.5, 0.5], [0.5, 0.5]]])
def test_rows_that_sum_to_one_are_used_as_they_are(matrix):
    mixed = psf.cross_channel([psf.box(width=3), psf.box(width=5)], matrix)
    np.testing.assert_allclose(mixed.kernels.sum(axis=(2, 3)), matrix, atol=1e-6)


@pytest.mark.parametrize(
    "matrix", [np.eye(3), [[1, -0.1], [0, 1]], [[1, 0], [20, 1]], [[1], [0, 1]]]
)
def test_senseless_bleed_through_is_refused(matrix):
    with pytest.raises(DeconvolutionError, match="bleed-through"):
        psf.cross_channel([psf.box(width=3)] * 2, matrix)


@pytest.mark.parametrize(
    "options", [{"gain": 1, "peak_photons": 5}, {"gain": -1}, {"noise": -1}, {"boundary": "free"}]
)
def test_senseless_options_are_refused(options):
    with pytest.raises(DeconvolutionError):
        psf.simulate(np.ones((9, 9)), None, **options)


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_each_point_is_blurred_by_the_psf_at_its_place(boundary):
    kernels = np.random.default_rng(0).random((2, 2, 5, 7))
    varying, scene = VaryingPSF(kernels, y=[3, 20], x=[0, 25]), np.zeros((24, 30))
    scene[9, 12] = 1
    image = psf.simulate(scene, varying, boundary=boundary)
    np.testing.assert_allclose(image[7:12, 9:16], varying.at((9, 12)), atol=1e-6)
