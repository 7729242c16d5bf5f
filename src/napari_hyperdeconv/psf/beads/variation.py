"""Fit each voxel of a PSF as a polynomial of position, from the images of many point sources.

A *stamp* is one source's image, centred and divided by its flux. Stamps come as one array
``(sources, *kernel)``, with the inverse of their variances as weights in another.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from ...arrays import Array, Window
from ...model.varying_psf import VaryingPSF

SOURCES_PER_TERM = 3  # fewer leave no way to tell an outlier from the trend
_HIGHEST_DEGREE = 4  # aberrations grow with the square of the radius, and blur with their square
_SIGNIFICANT = 3.0  # standard errors by which a higher degree must predict left-out stamps better
_NOISE_DRAWS = 4  # enough once their power is smoothed over a neighbourhood
_SCALES = (1.0, 2.0, 4.0, 8.0)  # of the Gaussians that split a kernel into bands, in voxels
_NOISE_MARGIN = 3.0  # a band's local power seldom passes this many times its mean by chance
_MOST_LEVERAGE = 0.95  # keeps a source that decides a term alone from dividing by zero


@dataclass(frozen=True)
class Polynomials:
    """Polynomials of position that are orthonormal over the sources. The first is 1."""

    low: Array
    high: Array
    powers: Array
    mixing: Array

    @classmethod
    def over(cls, positions: Array, weights: Array, degree: int) -> "Polynomials":
        """Up to a total `degree`, for `positions` of shape ``(sources, axes)``."""
        powers = _powers(positions.shape[1], degree)
        low, high = positions.min(axis=0), positions.max(axis=0)
        terms = cls(low, high, powers, np.eye(len(powers)))(positions)
        gram = terms.T @ (terms * weights[:, None]) / weights.sum()
        gram[1:, 1:] += 1e-6 * np.eye(len(powers) - 1)  # sources may lie on a line
        return cls(low, high, powers, np.linalg.inv(np.linalg.cholesky(gram)).T)

    @property
    def degree(self) -> int:
        """The highest total degree."""
        return int(self.powers[-1].sum())

    def __call__(self, positions: Array) -> Array:
        """``(positions, terms)``, constant beyond the outermost sources."""
        unit = (2 * (positions - self.low) / np.maximum(self.high - self.low, 1) - 1).clip(-1, 1)
        return np.asarray((unit[:, None] ** self.powers).prod(axis=2) @ self.mixing)


def _powers(axes: int, degree: int) -> Array:
    every = product(range(degree + 1), repeat=axes)
    return np.array(sorted((p for p in every if sum(p) <= degree), key=sum))


def robust_trend(values: Array, positions: Array, wanted: Array) -> Array:
    """At `wanted`, the parabola through `values` of least absolute error; less for few values."""
    enough = (
        d for d in (2, 1) if len(values) >= SOURCES_PER_TERM * len(_powers(wanted.shape[1], d))
    )
    basis = Polynomials.over(positions, np.ones(len(values)), next(enough, 0))
    terms, columns = basis(positions), values.reshape(len(values), -1)
    weights = np.ones(columns.shape)
    for _ in range(10):
        coefficients, residuals, _, _ = _regression(columns, weights, terms)
        weights = 1 / (np.abs(residuals) + 0.1 * np.abs(residuals).mean() + 1e-12)
    return np.asarray(basis(wanted) @ coefficients).reshape(-1, *values.shape[1:])


def _regression(stamps: Array, weights: Array, terms: Array) -> tuple[Array, Array, Array, Array]:
    """For flattened stamps: the coefficients, residuals, leverages and inverse normal matrices."""
    count = terms.shape[1]
    pairs = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
    normal = (weights.T @ pairs).reshape(-1, count, count)
    ridge = 1e-6 * normal[:, :1, :1] + 1e-12 * normal[:, 0, 0].max()  # for voxels that few show
    inverse = np.linalg.inv(normal + ridge * np.eye(count))
    coefficients = np.einsum("mkl,lm->km", inverse, terms.T @ (weights * stamps))
    leverage = np.minimum(weights * (pairs @ inverse.reshape(len(inverse), -1).T), _MOST_LEVERAGE)
    return coefficients, stamps - terms @ coefficients, leverage, inverse


def regress(stamps: Array, weights: Array, terms: Array) -> tuple[Array, Array]:
    """Each term's kernel by least squares, and some draws ``(draws, terms, *kernel)`` of its error.

    The draws refit the residuals with random signs (the wild bootstrap), so they hold whatever
    the stamps disagree by: noise, also where neighbouring pixels share it, and faint neighbours.
    """
    shape = (terms.shape[1], *stamps.shape[1:])
    stamps, weights = stamps.reshape(len(terms), -1), weights.reshape(len(terms), -1)
    coefficients, residuals, leverage, inverse = _regression(stamps, weights, terms)
    residuals *= weights / np.sqrt(1 - leverage)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_NOISE_DRAWS, len(terms)))
    draws = [np.einsum("mkl,lm->km", inverse, (terms.T * s) @ residuals) for s in signs]
    return coefficients.reshape(shape), np.reshape(draws, (-1, *shape))


def best_polynomials(
    stamps: Array, weights: Array, positions: Array, core: Window, degrees: tuple[int, int | None]
) -> Polynomials:
    """The polynomials, within the limits `degrees`, that best predict the core of a left-out stamp.

    A higher degree must do clearly better over the sources, so a few odd ones cannot bring it in.
    """
    stamps, weights = (a[(slice(None), *core)].reshape(len(a), -1) for a in (stamps, weights))
    shares = weights.sum(axis=1)
    least, most = degrees
    best, best_errors = Polynomials.over(positions, shares, least), None
    for degree in range(least, (_HIGHEST_DEGREE if most is None else most) + 1):
        basis = Polynomials.over(positions, shares, degree)
        if len(stamps) < SOURCES_PER_TERM * len(basis.powers):
            break
        _, residuals, leverage, _ = _regression(stamps, weights, basis(positions))
        errors = np.log((weights * (residuals / (1 - leverage)) ** 2).sum(axis=1) + 1e-30)
        if best_errors is not None:
            gains = best_errors - errors
            if not gains.mean() > _SIGNIFICANT * gains.std(ddof=1) / np.sqrt(len(gains)):
                continue
        best, best_errors = basis, errors
    return best


def significant_part(values: Array, errors: Array) -> Array:
    """`values` without what draws of their `errors` could account for.

    It is Wiener's filter in each band of scales, with the powers measured locally.
    """
    rest, kept = np.concatenate([values[None], errors]), np.zeros(values.shape)
    axes = tuple(range(1, rest.ndim))
    for scale in (*_SCALES, None):
        smooth = ndimage.gaussian_filter(rest, scale, axes=axes) if scale else np.zeros(1)
        band, rest = rest - smooth, smooth
        signal, noise = (
            ndimage.gaussian_filter(power, 1 + (scale or _SCALES[-1]))
            for power in (band[0] ** 2, (band[1:] ** 2).mean(axis=0))
        )
        noise = np.maximum(noise, np.median(noise))  # few draws leave holes in it
        kept += band[0] * np.maximum(1 - _NOISE_MARGIN * noise / np.maximum(signal, 1e-60), 0)
    return kept


def on_a_grid(basis: Polynomials, kernels: Array, positions: Array, letters: str) -> VaryingPSF:
    """The fit at a grid of positions that spans the sources, along the axes `letters`.

    Polynomials run wild where no source holds them, as in an empty corner. A node there takes the
    kernel of the nearest place towards the middle that is as well determined as some source's.
    """
    count = 2 * min(basis.degree, 3) + 1
    lines = [
        np.linspace(a, b, count if b - a >= 1 else 1)
        for a, b in zip(basis.low, basis.high, strict=True)
    ]
    nodes, middle = np.array(list(product(*lines))), positions.mean(axis=0)
    terms = basis(positions)
    inverse = np.linalg.pinv(terms.T @ terms)

    def leverage(places: Array) -> Array:
        return np.asarray(((basis(places) @ inverse) * basis(places)).sum(axis=1))

    limit = 2 * leverage(positions).max()
    for _ in range(40):
        loose = leverage(nodes) > limit
        nodes[loose] += 0.03 * (middle - nodes[loose])
    grid = np.maximum(np.tensordot(basis(nodes), kernels, 1), 0)
    shape = (*map(len, lines), *kernels.shape[1:])
    return VaryingPSF(grid.reshape(shape), **dict(zip(letters, lines, strict=True)))
