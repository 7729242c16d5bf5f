"""The smooth profile that stands for a star's image where noise hides it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from ...arrays import Array

_HALO_POWER = 1.5  # light that an aperture's edge diffracts falls as the cube of the radius
_STEEPEST, _FLATTEST = 100.0, 1.5  # Moffat's beta: as good as a Gaussian, and the halo's own
_USUAL, _USUAL_SPREAD = 0.2, 0.1  # 1 / beta where the wings are lost; Kolmogorov's is 0.21
_USUAL_HALO = 0.03  # of the peak, likewise
_LEAST_ERROR = 0.02  # of each value: the profile is to follow the wings, not the core's details


@dataclass(frozen=True)
class Profile:
    """An elliptical Moffat function with a halo, on the kernel's pixels."""

    values: Array
    pedestal: float
    centre: Array


def fit_profile(kernel: Array, variance: Array, covariance: Array) -> Profile:
    """Fit `kernel`, starting from the Gaussian of this `covariance`, with a free pedestal."""
    half = len(kernel) // 2
    y, x = np.indices(kernel.shape).reshape(2, -1) - half
    # By the brightest pixel near, or a diffraction pattern's dark rings would count the most.
    envelope = ndimage.maximum_filter(ndimage.gaussian_filter(kernel, 1), 5)
    errors = np.sqrt(variance + (_LEAST_ERROR * envelope) ** 2 + (1e-6 * kernel.max()) ** 2).ravel()
    target = kernel.ravel() / errors

    def parts(shape: Array) -> tuple[Array, Array]:
        dy, dx, a, b, c, inverse_beta = shape
        square = ((y - dy) * a + (x - dx) * b) ** 2 + ((x - dx) * c) ** 2
        moffat = (1 + square * inverse_beta / 2) ** (-1 / inverse_beta)
        terms = np.stack([moffat, (1 + square / 3) ** -_HALO_POWER, np.ones(len(y))], axis=1)
        design = terms / errors[:, None]
        gram, right = design.T @ design, design.T @ target
        gram[1, 1] += (_USUAL_HALO * kernel.max()) ** -2
        heights = np.linalg.lstsq(gram, right, rcond=None)[0]
        if heights[:2].min() < 0:
            kept = [int(heights[:2].argmax()), 2]
            heights = np.zeros(3)
            heights[kept] = np.linalg.lstsq(gram[np.ix_(kept, kept)], right[kept], rcond=None)[0]
        return terms, heights

    def residuals(shape: Array) -> Array:
        terms, heights = parts(shape)
        priors = heights[1] / (_USUAL_HALO * kernel.max()), (shape[5] - _USUAL) / _USUAL_SPREAD
        return np.append(terms @ heights / errors - target, priors)

    (a, _), (b, c) = np.linalg.cholesky(np.linalg.inv(covariance))
    low = [-half / 2, -half / 2, a / 3, -np.inf, c / 3, 1 / _STEEPEST]
    high = [half / 2, half / 2, 3 * a, np.inf, 3 * c, 1 / _FLATTEST]
    start = [0, 0, a, b, c, _USUAL]
    shape = optimize.least_squares(residuals, start, bounds=(low, high), ftol=1e-3, max_nfev=15).x
    terms, heights = parts(shape)
    return Profile((terms[:, :2] @ heights[:2]).reshape(kernel.shape), heights[2], shape[:2])
