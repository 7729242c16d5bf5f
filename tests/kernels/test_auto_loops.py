from itertools import combinations

import numpy as np
import pytest
from scipy import ndimage, optimize

from napari_hyperdeconv.kernels import auto_loops as loops
from napari_hyperdeconv.kernels import auto_points as points
from napari_hyperdeconv.kernels import threads

SIZES = [(7, 1, 19), (1, 1, 1), (2, 1, 2), (6, 5, 21), (2, 2, 1), (1, 3, 2)]
SCALES = (0.5, 0.8, 1.0)


def random(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size, np.float32)


def squares(x):
    """|Dx|² and |D²x|², each averaged over the one-sided differences that a pixel has."""

    def step(values, axis, side):
        return SCALES[axis] * (np.roll(values, side, axis) - values)

    x, sides = x.astype(float), (1, -1)
    slope = sum(step(x, a, s) ** 2 / 2 for a in range(3) for s in sides)
    curve = sum(step(step(x, a, 1), a, -1) ** 2 for a in range(3))
    for a, b in combinations(range(3), 2):
        curve += sum(step(step(x, a, s), b, t) ** 2 / 2 for s in sides for t in sides)
    return slope, curve


@pytest.mark.parametrize("size", SIZES)
def test_squares_are_those_of_the_differences(size):
    x, found = random(size), np.empty((2, np.prod(size)), np.float32)
    loops.squares(size, SCALES, x.ravel(), *found, 0, size[0])
    np.testing.assert_allclose(found.reshape(2, *size), squares(x), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("count", [1, 3])
def test_the_split_step_applies_the_adjoint(size, count, monkeypatch):
    """With nothing shrunk it adds DᵀDx, and ⟨y, DᵀDx⟩ follows from the squares of x ± y."""
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    x, y, rhs = random(size), random(size, 1), np.zeros(size, np.float32)
    duals = np.zeros(loops.dual_count(size) * x.size, np.float32)
    stiffness, penalties = np.ones(2 * x.size, np.float32), np.float32([0.7, 0.2, 0, 0])
    with threads.thread_limit(count):
        arguments = SCALES, x.ravel(), duals, stiffness, penalties, (1.0, 1.0, 0.0), rhs.ravel()
        loops.sweep(loops.split_step, size, *arguments)
    products = np.subtract(squares(x + y), squares(x - y)).sum(axis=(1, 2, 3)) / 4
    assert np.vdot(y, rhs) == pytest.approx(products @ penalties[:2], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("size", SIZES)
def test_the_local_mean_is_binomial(size):
    x, found = random(size), np.empty(size, np.float32)
    loops.local_mean(size, x.ravel(), found.ravel(), 0, size[0])
    wide = np.array([1, 4, 6, 4, 1]) / 16
    for axis, taps in enumerate([[0.25, 0.5, 0.25] if size[1] > 1 else wide, wide, wide]):
        x = ndimage.convolve1d(x, taps, axis, mode="wrap")
    np.testing.assert_allclose(found, x, atol=1e-6)


@pytest.mark.parametrize("exponent", [0.3, 1.0, 2.0])
def test_weights_are_exact_over_many_decades(exponent):
    square = np.geomspace(1e-8, 1e10, 200, dtype=np.float32)
    slope, curve = square.copy(), square.copy()
    points.stiffen(slope, curve, square[:0], (0.2, 0.8, 4.0), (1e9, 2e9, 0.1, exponent), 0, 200)
    zeta, weight = 0.2 + 0.6 * square / (square + 4), (square + 0.01) ** (exponent / 2 - 1)
    np.testing.assert_allclose(slope, 1 + 1e9 * zeta * weight, rtol=1e-4)
    np.testing.assert_allclose(curve, 1 + 2e9 * (1 - zeta) * weight, rtol=1e-4)


@pytest.mark.parametrize("gain", [0.0, 0.02, 3.0])
def test_the_data_step_finds_its_root_and_minds_what_is_known(gain):
    t, y = 20 * random((1, 3, 40)), 20 * np.abs(random((1, 3, 40), 1))
    state = np.repeat(np.uint8([0, 1, 2]), 40).reshape(y.shape)
    found = t.copy()
    points.data_step(found, np.zeros_like(t), y, state, (0.0, 1.0, 0.3, gain), (1.0, 1.0, 0.0))

    @np.vectorize
    def root(t, y):
        return optimize.brentq(lambda z: (z - y) / (0.3 + gain * max(z, 0)) + z - t, -200, 200)

    free = (state == 0) | ((state == 2) & (t > y))
    np.testing.assert_allclose((found + t) / 2, np.where(free, t, root(t, y)), atol=1e-3)
