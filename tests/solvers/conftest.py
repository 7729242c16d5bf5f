"""Small problems written out as matrices, and a general optimiser to solve them."""

import warnings
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage, optimize, sparse


def _matrix(shape, operator):
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    return sparse.csr_array(np.array([operator(image).ravel() for image in basis]).T)


def _blur(shape, psf, mode="wrap"):
    return _matrix(shape, lambda image: ndimage.convolve(image, psf, mode=mode))


def _slopes(shape, spacing=(1, 1, 1), mode="wrap"):
    def along(axis):
        return _matrix(shape, lambda image: ndimage.correlate1d(image, [0, -1, 1], axis, mode=mode))

    return [along(axis) / spacing[axis] for axis in range(len(shape))]


def _bends(slopes):
    """All entries of the Hessian, the mixed ones twice."""
    return [-a.T @ a if a is b else a @ b for a, b in product(slopes, repeat=2)]


def _lengths(group, x):
    return np.sqrt(sum((matrix @ np.ravel(x)) ** 2 for matrix in group))


def _minimise(blur, data, weight, groups, bounds=None, measured=1, at_least=False):
    """Minimise ``weight/2 · |blur x − data|² + Σ weights · |group x|`` by L-BFGS-B.

    Returns the minimiser and the objective.
    """
    stacks = [(weights, sparse.vstack(group).tocsr(), len(group)) for weights, group in groups]
    stacks = [(weights, stack, stack.T.tocsr(), count) for weights, stack, count in stacks]
    back = blur.T.tocsr()

    def objective(x, rounding):
        misfit = blur @ x - np.ravel(data)
        misfit = np.where(at_least, np.minimum(misfit, 0), misfit) * measured
        value, slope = weight / 2 * misfit @ misfit, weight * (back @ misfit)
        for weights, stack, transposed, count in stacks:
            parts = (stack @ x).reshape(count, -1)
            size = np.sqrt((parts**2).sum(axis=0) + rounding**2)
            value += np.sum(weights * size)
            slope += transposed @ (weights * parts / size).ravel()
        return value, slope

    x = np.ravel(data).astype(float)
    limits = optimize.Bounds(*bounds) if bounds else None
    options = {"maxiter": 1000, "ftol": 1e-13, "gtol": 1e-9}
    for rounding in (1e-2, 1e-3, 1e-4, 1e-5):
        x = optimize.minimize(
            objective, x, (rounding,), "L-BFGS-B", True, bounds=limits, options=options
        ).x
    return x, lambda x: objective(np.ravel(x).astype(float), 1e-12)[0]


@pytest.fixture(autouse=True)
def _tiny_psfs_are_meant():
    warnings.filterwarnings("ignore", "The PSF.* is cut off")


@pytest.fixture(scope="session")
def algebra():
    return SimpleNamespace(
        blur=_blur, slopes=_slopes, bends=_bends, lengths=_lengths, minimise=_minimise
    )


@pytest.fixture(scope="session")
def small():
    """Makes a noisy periodic blur of blocks on a ramp, under a lopsided PSF."""

    def make(shape, seed=0):
        rng = np.random.default_rng(seed)
        hills = ndimage.gaussian_filter(rng.normal(size=shape), 1.5, mode="wrap")
        truth = 0.1 + 0.6 * (hills > np.median(hills)) + np.linspace(0, 0.2, shape[-1])
        psf = rng.random((3,) * len(shape)) ** 2
        psf[(1,) * len(shape)] += 1
        psf /= psf.sum()
        image = ndimage.convolve(truth, psf, mode="wrap") + rng.normal(0, 0.02, shape)
        return image, psf

    return make


@pytest.fixture(scope="session")
def as_published():
    """The options under which a method is its paper's algorithm, and no pixel is left out."""
    return {"boundary": "periodic", "data_range": 1, "saturation": False, "hot_pixels": False}
