import numpy as np
import pytest
from scipy import sparse

import napari_hyperdeconv as hd

EXACT = {"data_weight": 200, "last_penalty": 4096, "tolerance": 3e-5, "max_iterations": 3000}
SHAPE = (9, 8)


def assert_optimal(restored, best, objective):
    assert objective(restored) == pytest.approx(objective(best), rel=3e-3)
    np.testing.assert_allclose(restored.ravel(), best, atol=0.01)


def over_channels(matrices, count):
    return [sparse.kron(np.eye(count)[[c]], m) for m in matrices for c in range(count)]


@pytest.mark.parametrize(("shape", "spacing"), [(SHAPE, (1, 1)), ((4, 5, 4), (2, 1, 1))])
@pytest.mark.parametrize("higher_order", [False, True])
@pytest.mark.parametrize("admm", [0, 300])
def test_it_reaches_the_optimum(shape, spacing, higher_order, admm, small, algebra, as_published):
    image, psf = small(shape)
    group = algebra.slopes(shape, spacing)
    group += algebra.bends(group) if higher_order else []
    method = hd.TotalVariation(higher_order=higher_order, admm_iterations=admm, **EXACT)
    result = hd.deconvolve(image, psf, method, spacing=spacing, **as_published)
    assert result.zeta is None
    assert_optimal(
        result.restored, *algebra.minimise(algebra.blur(shape, psf), image, 200, [(1, group)])
    )


def test_mirrored_faces_reach_the_neumann_optimum(small, algebra, as_published):
    image, psf = small(SHAPE)[0], np.outer([1, 3, 1], [1, 2, 4, 2, 1]) / 50
    options = {**as_published, "boundary": "reflect"}
    result = hd.deconvolve(image, psf, hd.TotalVariation(**EXACT), **options)
    blur, slopes = algebra.blur(SHAPE, psf, "reflect"), algebra.slopes(SHAPE, mode="reflect")
    assert_optimal(result.restored, *algebra.minimise(blur, image, 200, [(1, slopes)]))
    residual = image.ravel() - blur @ result.restored.ravel()
    np.testing.assert_allclose(result.residual.ravel(), residual, atol=1e-5)


@pytest.mark.parametrize("admm", [0, 500])
def test_masked_and_saturated_pixels_reach_their_optimum(admm, small, algebra, as_published):
    image, psf = small(SHAPE)
    image, mask = np.minimum(image, 0.7), np.random.default_rng(0).random(SHAPE) > 0.15
    options = {**as_published, "mask": mask, "saturation": 0.7}
    method = hd.TotalVariation(admm_iterations=admm, **EXACT)
    restored = hd.deconvolve(image, psf, method, **options).restored
    problem = algebra.blur(SHAPE, psf), image, 200, [(1, algebra.slopes(SHAPE))]
    best, objective = algebra.minimise(*problem, None, mask.ravel(), image.ravel() >= 0.7)
    assert objective(restored) == pytest.approx(objective(best), rel=5e-3)


@pytest.mark.parametrize(
    "mixing",
    [np.eye(2), [[0.8, 0.2], [0.3, 0.7]], np.full((3, 3), 1 / 3), np.eye(4) * 0.6 + 0.1],
    ids=["within", "across", "singular", "four"],
)
def test_coupled_channels_reach_the_optimum(mixing, small, algebra, as_published):
    count, shape = len(mixing), (7, 6)
    kernels = [
        [mixing[i][j] * small(shape, i * 9 + j)[1] for j in range(count)] for i in range(count)
    ]
    blur = sparse.block_array([[algebra.blur(shape, k) for k in row] for row in kernels])
    image = (blur @ np.ravel([small(shape, c)[0] for c in range(count)])).reshape(count, *shape)
    within = mixing[0][1] == 0
    psf = [kernels[c][c] for c in range(count)] if within else hd.CrossChannelPSF(kernels)
    result = hd.deconvolve(image, psf, hd.TotalVariation(**EXACT), axes="CYX", **as_published)
    group = over_channels(algebra.slopes(shape), count)
    best, objective = algebra.minimise(blur, image, 200, [(1, group)])
    assert objective(result.restored) == pytest.approx(objective(best), rel=3e-3)
    if np.linalg.matrix_rank(mixing) == 1:
        np.testing.assert_allclose(result.restored.mean(axis=(1, 2)), image.mean(), atol=1e-4)


def test_weighted_tv_reaches_the_optimum_for_the_weights_it_shows(small, algebra, as_published):
    image, psf = small(SHAPE)
    plain = hd.deconvolve(image, psf, hd.TotalVariation(**EXACT), **as_published).restored
    result = hd.deconvolve(
        image, psf, hd.TotalVariation(edge_weighting=15, **EXACT), **as_published
    )
    slopes = algebra.slopes(SHAPE)
    gamma = 1 / (1 + 15 * algebra.lengths(slopes, plain))
    np.testing.assert_allclose(result.zeta.ravel(), gamma, atol=1e-4)
    groups = [(gamma / gamma.mean(), slopes)]
    assert_optimal(result.restored, *algebra.minimise(algebra.blur(SHAPE, psf), image, 200, groups))


def test_each_penalty_is_left_as_soon_as_its_residual_is_small(small, as_published):
    method = hd.TotalVariation(data_weight=200, tolerance=0.01)
    history = hd.deconvolve(*small((20, 20)), method, **as_published).report["history"]
    assert [row["beta"] for row in history if row["residual"] <= 0.01] == [2**k for k in range(8)]
    assert len(history) > 8
