from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, sparse

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.grid import Grid
from napari_hyperdeconv.model.problem import Problem
from napari_hyperdeconv.solvers.auto.admm import Admm, Terms


@pytest.mark.parametrize(
    ("shape", "lengths"), [((12, 14), (1.0, 1.0)), ((5, 6, 8), (2.0, 1.0, 1.0))]
)
@pytest.mark.parametrize(("gain", "floor"), [(0.0, None), (0.05, 12.0)])
def test_a_convex_case_reaches_the_optimum(algebra, small, shape, lengths, gain, floor):
    image, psf = small(shape)
    y, blur, ahead = image.ravel() / 0.02, algebra.blur(shape, psf), algebra.slopes(shape, lengths)
    sides = [(d, d.T) for d in ahead]
    slopes = [d / 2**0.5 for pair in sides for d in pair]
    bends = [d.T @ d for d in ahead]
    bends += [a @ b / 2**0.5 for p, q in combinations(sides, 2) for a in p for b in q]
    stacks = [(0.8 * 0.3, sparse.vstack(slopes)), (0.8 * 0.7, sparse.vstack(bends))]

    def objective(x):
        z = blur @ x
        variance = 0.5 + gain * z
        value = (z - y) @ (z - y)
        if gain:
            value = np.sum(z - (y + 0.5 / gain) * np.log(variance)) / gain
        slope = blur.T @ ((z - y) / variance)
        for weight, stack in stacks:
            parts = (stack @ x).reshape(-1, y.size)
            size = np.sqrt((parts**2).sum(axis=0) + 0.5**2)
            value += weight * size.sum()
            slope += weight * (stack.T @ (parts / size).ravel())
        return value, slope

    limits, options = [(floor, None)] * y.size, {"ftol": 1e-15, "gtol": 1e-8}
    best = optimize.minimize(objective, y, jac=True, bounds=limits, options=options).x

    terms = Terms(
        level=0.0,
        unit=0.02,
        floor=floor,
        variance=(0.5, gain),
        light=(1.0, 0.0, 0.0),
        weight=0.8,
        band=(0.3, 0.3, 1.0),
        softness=0.5,
        exponent=1.0,
        penalties=(0.01, 0.02, 0.02 if floor else 0.0, 0.3),
        lengths=lengths,
        iterations=400,
    )
    problem = Problem(np.float32(image)[None], np.float32(psf)[None], lengths, "periodic")
    run = Admm(Grid(problem), terms)
    for _ in range(terms.iterations):
        run.step()
    assert floor is None or (best == floor).any()
    np.testing.assert_allclose(run.scene().ravel() / 0.02, best, atol=0.02)


def test_sixteen_bits_on_a_large_grid_change_next_to_nothing(small, monkeypatch):
    image, psf = small((8, 20, 24))
    whole = hd.deconvolve(image, psf)
    monkeypatch.setattr("napari_hyperdeconv.solvers.auto.admm.PACKED_FROM", 0)
    packed = hd.deconvolve(image, psf, **whole.report["settings"])
    error = np.abs(packed.restored - whole.restored).max() / np.ptp(whole.restored)
    assert 0 < error < 1e-3


@pytest.mark.parametrize("boundary", ["free", "reflect"])
def test_a_pixel_of_vast_variance_is_as_good_as_missing(boundary):
    image = np.random.default_rng(0).random((1, 14, 16), np.float32)
    psf = np.float32(np.outer([1, 2, 1], [1, 2, 1]) / 16)[None]
    state = np.uint8(image < 0.8)
    problem = Problem(image, psf, (1.0, 1.0), boundary)
    terms = Terms(
        0, 0.02, None, (1, 0.0), (1, 0, 0), 0.8, (0.3, 0.3, 1.0), 0.5, 1, (0.1,) * 4, (1, 1), 9
    )
    masked, doubted = Admm(Grid(replace(problem, state=state)), terms), Admm(Grid(problem), terms)
    doubted.variance_scale = np.where(state[0], 1, 1e9)
    for _ in range(terms.iterations):
        masked.step(), doubted.step()
    np.testing.assert_allclose(doubted.predicted(), masked.predicted(), atol=1e-4)
