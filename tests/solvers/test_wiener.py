import numpy as np
import pytest
from scipy import ndimage, sparse
from skimage import restoration

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.problem import MEASURED, Problem


def test_on_a_periodic_frame_it_is_the_filter_of_scikit_image(small, as_published):
    image, psf = small((12, 10))
    restored = hd.deconvolve(image, psf, hd.Wiener(data_weight=50), **as_published).restored
    np.testing.assert_allclose(
        restored, restoration.wiener(image, psf, 0.02, clip=False), atol=1e-5
    )


@pytest.mark.parametrize("order", [0, 1, 2])
def test_with_a_free_margin_it_solves_the_least_squares_problem(order, small, algebra):
    image, psf = small((10, 9))
    method = hd.Wiener(data_weight=0.5, order=order, tolerance=3e-6, max_iterations=3000)
    solver = method.start(Problem(np.float32([image]), np.float32([psf]), (1.5, 1)))
    list(solver.steps())
    grid = solver.grid
    seen, slopes = grid.state.ravel() == MEASURED, algebra.slopes(grid.shape, (1.5, 1))
    blur = algebra.blur(grid.shape, psf)[seen]
    prior = [[sparse.eye_array(seen.size)], slopes, algebra.bends(slopes)][order]
    normal = 0.5 * (blur.T @ blur) + sum(matrix.T @ matrix for matrix in prior)
    best = np.linalg.solve(normal.toarray(), 0.5 * (blur.T @ image.ravel()))
    assert solver.converged
    np.testing.assert_allclose(solver.scene().ravel()[seen], best[seen], atol=1e-3)


def test_the_default_weight_follows_the_process_that_made_the_scene():
    rng, psf = np.random.default_rng(0), np.outer(*[[1, 2, 1]] * 2) / 16
    waves = (2 * np.sin(np.pi * np.fft.fftfreq(128))) ** 2
    roughness = np.maximum(waves[:, None] + waves, 1e-3)
    scene = np.fft.ifft2(np.fft.fft2(rng.normal(0, 5, (128, 128))) / roughness**0.5).real
    image = rng.normal(ndimage.convolve(scene, psf), 1)[:100, :100]
    noise = {"read_noise": 1, "gain": 0, "dark_level": 0, "sigma": 1, "effective_sigma": 1}
    settings = hd.tune(image, psf, hd.Wiener(order=1), noise=noise, data_range=50)
    assert settings["method"][0]["data_weight"] == pytest.approx(25 / 2, rel=0.15)
