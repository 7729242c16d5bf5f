import numpy as np
import pytest

from napari_hyperdeconv.kernels.pixels import retarget
from napari_hyperdeconv.kernels.shrink import admm_shrink, shrink, shrink_residual
from napari_hyperdeconv.model.problem import AT_LEAST, MEASURED, MISSING

ONE = np.float32(1)


@pytest.fixture
def vectors():
    rng = np.random.default_rng(0)
    block = rng.uniform(-1, 1, (2, 12)).astype(np.float32)
    block[:, 0] = 0
    return block, rng.uniform(0, 1, 12).astype(np.float32)


def brute_force(block, weights):
    plane = np.stack(np.meshgrid(*[np.linspace(-1, 1, 401)] * 2)).reshape(2, -1)
    costs = [
        weight * np.hypot(*plane) + ((plane - v[:, None]) ** 2).sum(axis=0) / 2
        for v, weight in zip(block.T, weights, strict=True)
    ]
    return plane[:, np.argmin(costs, axis=1)]


def test_shrinkage_minimises_over_the_whole_vector(vectors):
    block, weights = vectors
    expected, kept = brute_force(block, weights), np.empty_like(block)
    shrink(block, 0, weights, ONE, kept)
    np.testing.assert_allclose(block, expected, atol=0.01)
    np.testing.assert_array_equal(kept, block)


def test_admm_shrinks_the_differences_plus_the_finished_multiplier(vectors):
    total, weights = vectors
    step, block = np.float32(1.618), total / 4
    multiplier = total - block
    pending, shrunk = multiplier - step * block, brute_force(total, weights)
    admm_shrink(block, 0, weights, pending, step, step)
    np.testing.assert_allclose(block, shrunk - multiplier, atol=0.01)
    np.testing.assert_allclose(pending, multiplier - step * shrunk, atol=0.02)


def test_the_residual_is_how_far_the_differences_moved(vectors):
    block, weights = vectors
    kept = np.empty_like(block)
    shrink(block.copy(), 0, weights, ONE, kept)
    assert shrink_residual(block.copy(), 0, weights, ONE, kept) < 1e-6
    moved = block.copy()
    moved[:, np.abs(kept).sum(axis=0).argmax()] += [0.3, 0.4]
    assert shrink_residual(moved, 0, weights, ONE, kept) == pytest.approx(0.5, abs=1e-5)
    block[0, 0] = 2
    assert shrink_residual(block, 0, weights, ONE, kept) == pytest.approx(2 - weights[0])


@pytest.mark.parametrize("state", [MISSING, MEASURED, AT_LEAST])
def test_the_data_split_minimises_what_is_known_of_a_pixel(state):
    target, predicted, data = np.random.default_rng(0).uniform(-1, 1, (3, 20)).astype(np.float32)
    z = np.linspace(-4, 4, 8001)[:, None]
    misfit = {MISSING: 0, MEASURED: z - data, AT_LEAST: np.minimum(z - data, 0)}[state]
    multiplier = predicted - target
    best = z[np.argmin(misfit**2 + 0.3 * (z - predicted - multiplier) ** 2, axis=0), 0]
    retarget(target, predicted, data, np.full(20, state, np.uint8), np.float32(0.3), ONE)
    np.testing.assert_allclose(target, best - multiplier, atol=1e-3)
