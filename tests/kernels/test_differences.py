import numpy as np
import pytest

from napari_hyperdeconv.kernels import differences, threads
from napari_hyperdeconv.kernels.differences import Differences, curvature, gradient, hessian
from napari_hyperdeconv.kernels.transforms.cosine import Cosine
from napari_hyperdeconv.kernels.transforms.fft import Fourier

SHAPES = [(7, 9), (1, 6), (5, 1), (2, 2), (1, 1), (4, 5, 6), (1, 3, 4), (3, 1, 2)]
SPACING = (2.5, 1.0, 1.5)


def random(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def apply(operator, image):
    out = np.empty((operator.count * len(image), image[0].size), np.float32)

    def step(block, first):
        out[:, first : first + block.shape[1]] = block

    operator.sweep(image, step, None)
    return out


def adjoint(operator, field, shape):
    def step(block, first):
        block[...] = field[:, first : first + block.shape[1]]

    out = np.zeros(shape, np.float32)
    operator.sweep(np.zeros(shape, np.float32), step, out)
    return out


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("stencils", [gradient, curvature, hessian])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_adjoint_is_the_transpose(shape, stencils, mirrored):
    operator = Differences(shape, stencils(shape, SPACING), mirrored)
    image = random(0, 2, *shape)
    forward = apply(operator, image)
    field = random(1, *forward.shape)
    back = adjoint(operator, field, image.shape)
    assert np.vdot(forward, field) == pytest.approx(np.vdot(image, back), abs=1e-3)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("transform", [Fourier, Cosine])
@pytest.mark.parametrize(("stencils", "power"), [(gradient, 1), (curvature, 2)])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_normal_operator_is_a_power_of_the_laplacian(
    shape, stencils, power, transform, symmetric
):
    operator = Differences(shape, stencils(shape, SPACING, symmetric), transform is Cosine)
    image, out, fourier = random(0, 1, *shape), np.zeros((1, *shape), np.float32), transform(shape)
    operator.sweep(image, lambda block, first: None, out)
    steps = zip(fourier.frequencies(), SPACING, strict=False)
    laplacian = sum((2 * np.sin(np.pi * f) / step) ** 2 for f, step in steps)
    expected = fourier.inverse(fourier.forward(image) * laplacian**power)
    np.testing.assert_allclose(out, expected, atol=1e-4)


def test_gradients_are_forward_differences_over_the_voxel_size():
    image = random(0, 1, 4, 5, 6)
    found = apply(Differences((4, 5, 6), gradient((4, 5, 6), SPACING)), image)
    for axis, step in enumerate(SPACING):
        expected = (np.roll(image[0], -1, axis) - image[0]) / step
        np.testing.assert_allclose(found[axis], expected.ravel(), atol=1e-6)


@pytest.mark.parametrize("shape", [(23, 8), (7, 4, 5), (3, 4, 5), (1, 9, 5)])
def test_threads_and_blocks_do_not_change_a_sweep(shape, monkeypatch):
    operator = Differences(shape, gradient(shape, SPACING) + curvature(shape, SPACING))
    image = random(0, 2, *shape)

    def sweep():
        out = np.zeros_like(image)
        sizes = operator.sweep(image, lambda block, first: np.tanh(block, out=block).shape[1], out)
        assert sum(sizes) == image[0].size
        return out

    expected = sweep()
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    monkeypatch.setattr(differences, "_BLOCK", 200)
    with threads.thread_limit(3):
        np.testing.assert_allclose(sweep(), expected, atol=1e-5)
