import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.kernels import threads
from napari_hyperdeconv.kernels.transforms.fft import Fourier
from napari_hyperdeconv.model.blur import Convolution
from napari_hyperdeconv.model.varying_blur import VaryingConvolution, working_size

# The grid, the frame, a kernel's shape, and the positions. Some axes are cut and some stay whole.
CASES = {
    "field": ((48, 60), (40, 50), (3, 4), {"y": [0, 9, 20.5, 30, 39], "x": [-4, 9, 20, 33, 70]}),
    "periodic": ((21, 45), (21, 45), (5, 3), {"x": [0, 10, 20, 30, 44]}),
    "depth": ((14, 10, 12), (9, 7, 8), (17, 5, 3), {"z": [0, 4, 8]}),
    "all": ((6, 8, 48), (4, 6, 44), (3, 3, 3), {"z": [0, 3], "y": [1, 4], "x": range(0, 44, 9)}),
}
each_case = pytest.mark.parametrize(
    ("shape", "frame", "kernel", "places"), CASES.values(), ids=CASES
)


def random(shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


def psf_of(kernel, places):
    return hd.VaryingPSF(random((*map(len, places.values()), *kernel)) ** 4, **places)


@each_case
def test_each_source_is_spread_by_the_kernel_at_its_place(shape, frame, kernel, places):
    psf, scene = psf_of(kernel, places), random(shape, 1)
    expected = np.zeros(shape)
    for axis, (n, f) in enumerate(zip(shape, frame, strict=True)):
        # In the middle of the margin the last kernel may fade into the first.
        np.moveaxis(scene, axis, 0)[f + (n - f) // 3 : n - (n - f) // 3] = 0
    for index in np.ndindex(shape):
        # The far half of the margin lies before the frame.
        place = [
            i - n * (i >= n - (n - f) // 2) for i, n, f in zip(index, shape, frame, strict=True)
        ]
        lit = [
            (i + np.arange(k) - k // 2) % n for i, k, n in zip(index, kernel, shape, strict=True)
        ]
        np.add.at(expected, np.ix_(*lit), scene[index] * psf.at(place))
    blurred = scene[None].copy()
    VaryingConvolution(psf, shape, frame).forward(blurred, blurred)
    np.testing.assert_allclose(blurred[0], expected, atol=1e-5)
    assert blurred.sum(dtype=float) == pytest.approx(scene.sum(dtype=float), rel=1e-6)


@each_case
def test_the_adjoint_on_several_threads_and_channels(shape, frame, kernel, places, monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    blur = VaryingConvolution(psf_of(kernel, places), shape, frame)
    x, y = random((2, *shape), 1) - 0.5, random((2, *shape), 2) - 0.5
    with threads.thread_limit(3):
        there, back = blur.forward(x, np.empty_like(x)), blur.adjoint(y, np.empty_like(y))
    assert np.vdot(there, y) == pytest.approx(np.vdot(x, back), abs=1e-4)
    for _ in range(20):
        x /= np.linalg.norm(x)
        blur.adjoint(blur.forward(x, x), x)
    assert np.linalg.norm(x) <= blur.squared_norm()


@each_case
def test_equal_kernels_are_a_convolution(shape, frame, kernel, places):
    one, fourier = random(kernel) / random(kernel).sum(), Fourier(shape)
    psf = hd.VaryingPSF(np.broadcast_to(one, (*map(len, places.values()), *kernel)), **places)
    blurs = VaryingConvolution(psf, shape, frame), Convolution(fourier, fourier.transfer(one[None]))
    x = random((1, *shape), 1)
    np.testing.assert_allclose(*(blur.forward(x, np.empty_like(x)) for blur in blurs), atol=1e-5)
    np.testing.assert_allclose(*(blur.power_bound() for blur in blurs), atol=1e-5)


def test_a_field_of_81_kernels_takes_a_few_grids_of_memory():
    places = {"y": np.linspace(0, 1999, 9), "x": np.linspace(0, 1999, 9)}
    assert working_size(psf_of((15, 15), places), (2048, 2048), (2000, 2000)) < 4 * 2048**2


def spot(sigma, shift=0):
    line = np.exp(-0.5 * (np.arange(-12, 13) / sigma) ** 2)
    return np.outer(line, np.roll(line, shift))


@pytest.mark.parametrize(
    ("kernels", "places", "frame"),
    [
        ([spot(1.5), spot(3)], {"x": [0, 63]}, (48, 64)),
        ([spot(1.5), spot(3)], {"x": [20, 21]}, (30, 40)),
        ([spot(1, 6), spot(1, -6)], {"x": [14, 26]}, (30, 40)),
        ([spot(1.5), spot(3)] * 7, {"y": range(0, 28, 2)}, (30, 40)),
        ([[spot(1.5), spot(3)], [spot(3), spot(1.5)]], {"y": [9, 10], "x": [20, 21]}, (30, 40)),
        (random((3, 3, 9, 9)) ** 9, {"y": [0, 9, 29], "x": [5, 20, 30]}, (30, 40)),
    ],
    ids=["periodic", "jump", "converging", "alternating", "chequered", "speckled"],
)
def test_the_diagonal_bound_holds_where_the_psf_changes_abruptly(kernels, places, frame):
    """Power iteration on M^-½ HᵀH M^-½, with H cut to the frame."""
    fourier, x = Fourier((48, 64)), random((1, 48, 64)) - 0.5
    blur = VaryingConvolution(hd.VaryingPSF(kernels, **places), fourier.shape, frame)
    scale = (blur.power_bound() + 1e-7) ** -0.5
    for _ in range(30):
        x = fourier.inverse(fourier.forward(x / np.linalg.norm(x)) * scale)
        blur.forward(x, x)
        x[:, frame[0] :], x[..., frame[1] :] = 0, 0
        x = fourier.inverse(fourier.forward(blur.adjoint(x, x)) * scale)
    assert 0.4 < np.linalg.norm(x) < 1.01
