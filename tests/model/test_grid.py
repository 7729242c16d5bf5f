import numpy as np
import pytest
from scipy import signal

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.grid import Grid
from napari_hyperdeconv.model.margins import as_part_of, grid_shape, in_focus
from napari_hyperdeconv.model.problem import MEASURED, MISSING, Problem


def grid(shape, psf, boundary="free", **options):
    image = np.random.default_rng(0).random((1, *shape), np.float32)
    psf = np.float32(psf / psf.sum())[None]
    return Grid(Problem(image, psf, (1.0,) * len(shape), boundary), **options)


@pytest.mark.parametrize(("shape", "kernel"), [((21, 30), (5, 8)), ((6, 9, 11), (3, 5, 4))])
def test_on_a_free_grid_the_blur_does_not_wrap(shape, kernel):
    laid = grid(shape, np.random.default_rng(1).uniform(0.5, 1, kernel))
    image, psf = laid.problem.image, laid.problem.psf[0]
    alone = np.where(laid.state == MEASURED, laid.data, np.float32(0))
    window = tuple(slice(k // 2, k // 2 + n) for k, n in zip(kernel, shape, strict=True))
    expected = signal.convolve(image[0], psf)[window]
    np.testing.assert_allclose(laid.crop(laid.blur(alone))[0], expected, atol=1e-5)


def test_a_free_margin_is_unknown_and_continues_each_face():
    laid = grid((20, 24), np.ones((5, 5)))
    image = laid.problem.image
    assert np.count_nonzero(laid.state != MISSING) == image.size
    np.testing.assert_array_equal(laid.crop(laid.data), image)
    np.testing.assert_allclose(laid.data[0, :20, 24], image[0, :, -1], atol=1e-6)
    np.testing.assert_allclose(laid.data[0, :20, -1], image[0, :, 0], atol=1e-6)


def test_a_mirrored_margin_is_measured():
    laid = grid((20, 24), np.ones((5, 5)), "reflect")
    around = np.roll(laid.data, (2, 2), (1, 2))[0, :24, :28]
    np.testing.assert_array_equal(around, np.pad(laid.problem.image[0], 2, "symmetric"))
    assert np.count_nonzero(laid.state == MEASURED) == around.size


def test_a_lopsided_psf_cannot_be_mirrored():
    with pytest.warns(hd.DeconvolutionWarning, match="symmetric"):
        assert not grid((20, 24), np.tri(5), "reflect").mirrored


def test_sides_share_the_margin_for_faint_wings_only_where_their_own_would_cost_much():
    psf = np.full((21, 81, 81), 1e-4)
    psf[10, 40, 40] = 1
    assert grid_shape((30, 100, 100), psf, "free") == (40, 192, 192)
    assert grid_shape((390, 100, 100), psf, "free") == (400, 140, 140)
    assert grid_shape((30, 100, 100), psf, "periodic") == (30, 100, 100)
    assert grid_shape((30, 100, 100), psf, "free", "shared") == (40, 140, 140)
    assert in_focus((30, 100, 100), (40, 140, 140), psf) == ((0, -8, -8), (40, 116, 116))
    hazy = np.pad(np.full((1, 1, 1), 1e4), [(1, 1), (0, 0), (250, 250)], constant_values=10)
    assert grid_shape((8, 1, 300), hazy, "free", "shared") == (14, 1, 432)
    with as_part_of((390, 100, 100)):
        assert grid_shape((30, 60, 100), psf, "free") == (40, 100, 140)


@pytest.mark.parametrize("planes", [61, 62])
def test_a_psf_far_deeper_than_the_stack_blurs_it_alike_on_a_smaller_grid(planes):
    psf = np.random.default_rng(1).uniform(0.01, 0.02, (planes, 3, 3))
    psf[planes // 2, 1, 1] = 1
    wide, shared = (grid((5, 8, 9), psf, margins=margins) for margins in ("wide", "shared"))
    assert shared.shape[0] < wide.shape[0] / 2
    blurred = [laid.blur(laid.padded(laid.problem.image, 0)) for laid in (wide, shared)]
    np.testing.assert_allclose(shared.crop(blurred[1]), wide.crop(blurred[0]), atol=1e-6)
    assert blurred[1].sum() == pytest.approx(wide.problem.image.sum(), rel=1e-5)
