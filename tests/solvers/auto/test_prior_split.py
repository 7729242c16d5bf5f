from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import ndimage

from napari_hyperdeconv.kernels import threads
from napari_hyperdeconv.solvers.auto.admm import Terms
from napari_hyperdeconv.solvers.auto.data_split import layered
from napari_hyperdeconv.solvers.auto.prior_split import PriorSplit

SHAPES = [(7, 19), (1, 1), (2, 2), (6, 5, 21), (2, 2, 1), (1, 3, 2)]
LENGTHS = (2.0, 1.25, 1.0)
PENALTIES = np.float32([0.7, 0.2, 0, 0])


def random(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def terms_for(shape, weight=0.0):
    """A quadratic prior, half of it on the gradient."""
    lengths = LENGTHS[-len(shape) :]
    return Terms(0, 1, None, (1, 0), (1, 0, 0), weight, (0.5, 0.5, 1.0), 1, 2, (1,) * 4, lengths, 1)


def split_of(x, first=None, box=None, packed=False):
    split = PriorSplit(x.shape, first or (0,) * x.ndim, box or x.shape, packed=packed)
    split.take(layered(x), 0, layered(x)[:0], terms_for(x.shape))
    return split


def squares(x):
    """|Dx|² and |D²x|², each averaged over the one-sided differences that a pixel has."""

    def step(values, axis, side):
        return (np.roll(values, side, axis) - values) / LENGTHS[axis - x.ndim]

    x, sides, axes = x.astype(float), (1, -1), range(x.ndim)
    slope = sum(step(x, a, s) ** 2 / 2 for a in axes for s in sides)
    curve = sum(step(step(x, a, 1), a, -1) ** 2 for a in axes)
    for a, b in combinations(axes, 2):
        curve += sum(step(step(x, a, s), b, t) ** 2 / 2 for s in sides for t in sides)
    return slope, curve


def pull(split, terms, shape, penalties=PENALTIES):
    rhs = np.zeros(shape, np.float32)
    split.reweight(terms, penalties)
    split.step(terms, penalties, (1.0, 1.0, 0.0), rhs)
    return rhs


@pytest.mark.parametrize("shape", SHAPES)
def test_the_curvature_is_the_hessians_square_over_the_binomial_mean(shape):
    x, terms = np.abs(random(shape)), terms_for(shape)
    curve, light = squares(x)[1], x
    np.testing.assert_allclose(split_of(x).curvature(terms, shape), curve, rtol=1e-4, atol=1e-5)
    wide = np.array([1, 4, 6, 4, 1]) / 16
    for axis, taps in enumerate([[0.25, 0.5, 0.25], wide, wide][-x.ndim :]):
        light = ndimage.convolve1d(light, taps, axis, mode="wrap")
    found = split_of(x).curvature(replace(terms, light=(0.1, 1.0, 1.0)), shape)
    np.testing.assert_allclose(found, curve / (0.1 + light), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [1, 3])
def test_the_step_applies_the_adjoint(shape, count, monkeypatch):
    """With nothing shrunk it adds DᵀDx, and ⟨y, DᵀDx⟩ follows from the squares of x ± y."""
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    x, y = random(shape), random(shape, 1)
    with threads.thread_limit(count):
        rhs = pull(split_of(x, packed=count > 1), terms_for(shape), shape)
    products = np.subtract(squares(x + y), squares(x - y)).reshape(2, -1).sum(axis=1) / 4
    assert np.vdot(y, rhs) == pytest.approx(products @ PENALTIES[:2], rel=1e-4, abs=1e-4)


def test_a_box_acts_as_the_whole_grid_inside_and_not_at_all_far_outside():
    x = random((12, 13, 20))
    terms = replace(terms_for(x.shape, 0.3), exponent=0.8, light=(1.0, 0.5, 1.0))
    whole = pull(split_of(x), terms, x.shape)
    boxed = pull(split_of(x, (-2, -1, -3), (7, 8, 12)), terms, x.shape)
    inside = np.ix_(range(-1, 4), range(6), range(-2, 8))
    np.testing.assert_allclose(boxed[inside], whole[inside], atol=1e-5)
    assert not any(far.any() for far in (boxed[6:9], boxed[:, 8:11], boxed[..., 10:16]))
