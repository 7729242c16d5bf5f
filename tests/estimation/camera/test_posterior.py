import numpy as np
import pytest
from scipy import ndimage, signal

import napari_hyperdeconv as hd
from napari_hyperdeconv.estimation.camera.profiles import DISC, MOFFAT, nearest_profile
from napari_hyperdeconv.likelihood import kernels
from napari_hyperdeconv.likelihood.plane import Plane
from napari_hyperdeconv.likelihood.posterior import Quadratic, ScenePosterior
from napari_hyperdeconv.model.problem import Problem


def plane_of(image):
    return Plane.of(Problem(np.float32(image)[None], np.ones((1, 1, 1)), (1, 1)))


def posterior(plane, kernel):
    scene = ScenePosterior(plane, (17, 17), 0.008, 1.0)
    scene.update(kernel, 15)
    return scene


def test_the_true_kernel_is_likelier_than_none_or_its_mirror_image(studio):
    true = studio.shake()
    plane = plane_of(studio.photograph(studio.scene(96), true))
    rivals = np.ones((1, 1)), true[::-1, ::-1], ndimage.gaussian_filter(true, 1.5)
    best = posterior(plane, true).log_likelihood()
    assert all(posterior(plane, rival).log_likelihood() < best - 100 for rival in rivals)


@pytest.mark.parametrize(("sigma", "sign"), [(1.0, 1), (2.6, -1)])
def test_the_slope_leads_towards_the_true_width(studio, sigma, sign):
    def gaussian(width):
        return ndimage.gaussian_filter(np.pad([[1.0]], 8), width)

    plane = plane_of(studio.photograph(studio.scene(96), gaussian(1.8)))
    slope = posterior(plane, gaussian(sigma)).quadratic().slope
    assert sign * np.sum(slope * (gaussian(sigma + 0.01) - gaussian(sigma))) > 0


def test_the_curvature_is_a_convolution_that_does_not_wrap():
    random = np.random.default_rng(0)
    pattern, step = random.normal(size=(2, 5, 7))
    lags = signal.correlate(pattern, pattern)
    model = Quadratic(np.zeros((5, 7)), lags)
    assert np.allclose(model.curvature(step), signal.convolve(step, lags, "same"), atol=1e-3)
    assert np.sum(step * model.curvature(step)) <= model.largest_curvature * np.sum(step**2)


def test_a_reduced_plane_knows_its_noise_and_keeps_its_place():
    noisy = plane_of(np.random.default_rng(0).normal(0, 0.1, (200, 200)))
    assert noisy.noise == pytest.approx(0.1, rel=0.08)
    assert noisy.reduced(2.83).noise == pytest.approx(noisy.reduced(2.83).values.std(), rel=0.1)
    ramp = plane_of(np.indices((40, 40))[1]).reduced(2).values
    assert np.allclose(ramp[5, 3:-3], 2 * np.arange(3, 17) + 0.5, atol=1e-3)


def test_the_busiest_window_prefers_corners_to_stronger_stripes(studio):
    stripes = np.tile(np.sin(np.arange(96) / 2), (96, 1))
    window = plane_of(np.hstack([stripes, studio.scene(96) + 5])).busiest(64).values
    assert np.median(window) > 4


def test_thinning_undoes_a_gaussian_and_centring_keeps_an_offset(studio):
    true = studio.shake()
    thick = ndimage.gaussian_filter(true, 0.6)
    assert np.abs(kernels.thinned(thick, 0.6) - true).sum() < 0.3 * np.abs(thick - true).sum()
    moved = kernels.centred(thick, 2, np.array([1.25, -3]))
    assert kernels.offset(moved) == pytest.approx([1.25, -3], abs=0.03)
    assert kernels.covariance(moved) == pytest.approx(4 * kernels.covariance(thick), abs=0.6)


def test_each_family_recognises_its_own(studio):
    for family, other, kernel in (
        (DISC, MOFFAT, hd.psf.disc(radius=4)),
        (MOFFAT, DISC, hd.psf.moffat((31, 31), fwhm=8, beta=4)),
    ):
        profile, misfit = nearest_profile(kernel, family)
        assert profile.radius == pytest.approx(4, rel=0.03)
        assert misfit < 0.03 < nearest_profile(kernel, other)[1]
        assert nearest_profile(studio.shake(), family)[1] > 0.4
