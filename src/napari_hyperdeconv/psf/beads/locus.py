"""Find the stellar locus: the one size and shape that a field's point sources share.

Galaxies, cells and the details of a photograph each have a shape of their own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ..models.shapes import FWHM_PER_SIGMA
from .sky import pixel_noise, smoothed_noise

_BINNINGS = (1, 2, 4, 8)  # between them they cover widths from 1.2 to 45 pixels
_HALF = 5  # of the stamp that is fitted, in binned pixels
_NARROWEST, _WIDEST = 0.3, 2.4  # Gaussian sigmas that such a stamp can measure
_SMOOTHING = 1.2  # the matched filter for the middle of that range
_PEAKS = 60  # the highest at each binning
_DETECTED = 6.0  # standard deviations
_LEAST_EXPLAINED = 0.7  # of a stamp's variance beyond noise; a Gaussian explains that of a ring
_ALIKE = 0.2  # distance between logarithms of shapes: about 20% in width, or 40% in elongation
FEWEST_STARS = 4  # fewer blobs can be alike by chance


@dataclass(frozen=True)
class Locus:
    """The bright blobs that are alike.

    Attributes
    ----------
    positions, covariance
        Where they lie, and the Gaussian that they have in common, in pixels.
    share
        Their part of all the bright peaks at their own scale.
    """

    positions: Array
    covariance: Array
    share: float

    @property
    def widths(self) -> Array:
        """The full widths at half maximum along the short and the long axis."""
        return np.asarray(FWHM_PER_SIGMA * np.sqrt(np.linalg.eigvalsh(self.covariance)))


def find_locus(light: Array, usable: Array) -> Locus | None:
    """The narrowest large group of like blobs in `light`, an image less its sky."""
    groups = []
    for binning in _BINNINGS:
        if min(light.shape) <= 2 * _HALF + 1:
            break
        if group := _largest_group(light, usable, binning):
            groups.append(group)
        rows, columns = (n // 2 * 2 for n in light.shape)
        quarters = [(slice(i, rows, 2), slice(j, columns, 2)) for i in (0, 1) for j in (0, 1)]
        light = np.sum([light[q] for q in quarters], axis=0) / 4
        usable = np.all([usable[q] for q in quarters], axis=0)
    most = max((len(group.positions) for group in groups), default=0)
    return next((group for group in groups if len(group.positions) >= most / 2), None)


def _largest_group(light: Array, usable: Array, binning: int) -> Locus | None:
    smooth = ndimage.gaussian_filter(light, _SMOOTHING, truncate=3)
    response = smooth - ndimage.uniform_filter(smooth, 2 * _HALF - 1)
    noise = pixel_noise(light, usable)
    peaks = local_maxima(response, _DETECTED * smoothed_noise(response, usable, noise, _SMOOTHING))
    peaks = peaks[((peaks >= _HALF) & (peaks < np.array(light.shape) - _HALF)).all(axis=1)]
    peaks = peaks[boxes(usable, peaks, 1).all(axis=(1, 2))][:_PEAKS]
    if len(peaks) < FEWEST_STARS:
        return None
    offsets, covariances, explained = _fit_gaussians(
        boxes(light, peaks, _HALF), boxes(usable, peaks, _HALF), noise
    )
    variances, vectors = np.linalg.eigh(covariances)
    fits = (explained > _LEAST_EXPLAINED) & (np.abs(offsets).max(axis=1) < 2)
    fits &= (variances[:, 0] > _NARROWEST**2) & (variances.prod(axis=1) < _WIDEST**4)
    fits &= variances[:, 1] < _HALF**2
    if fits.sum() < FEWEST_STARS:
        return None
    logarithms = (vectors[fits] * np.log(variances[fits])[:, None] / 2) @ vectors[fits].swapaxes(
        1, 2
    )
    alike = np.linalg.norm(logarithms[:, None] - logarithms, axis=(2, 3)) < _ALIKE * np.sqrt(2)
    # Nothing is narrower than a star, so a smaller group wins if it is the narrower.
    sizes, counts = np.trace(logarithms, axis1=1, axis2=2), alike.sum(axis=1)
    members = alike[np.where(counts >= 0.5 * counts.max(), sizes, np.inf).argmin()]
    middle = np.median(logarithms[members], axis=0)
    members = np.linalg.norm(logarithms - middle, axis=(1, 2)) < _ALIKE * np.sqrt(2)
    if members.sum() < FEWEST_STARS:
        return None
    return Locus(
        ((peaks + offsets)[fits][members] + 0.5) * binning - 0.5,
        np.median(covariances[fits][members], axis=0) * binning**2,
        float(members.sum() / len(peaks)),
    )


def local_maxima(response: Array, least: float) -> Array:
    """The indices of the peaks above `least`, highest first. The outermost pixels are none."""
    inner = response[1:-1, 1:-1]
    high = (inner > max(least, 1e-4 * inner.max())) & (inner > response[1:-1, :-2])
    peaks = np.argwhere(high & (inner >= response[1:-1, 2:]) & (inner > response[:-2, 1:-1])) + 1
    heights = response[tuple(peaks.T)]
    top = heights >= boxes(response, peaks, 1).max(axis=(1, 2))
    return np.asarray(peaks[top][np.argsort(-heights[top], kind="stable")])


def boxes(image: Array, middles: Array, half: int) -> Array:
    """The squares about the indices `middles`, which all lie inside `image`."""
    line = np.arange(-half, half + 1)
    return np.asarray(image[middles[:, :1, None] + line[:, None], middles[:, 1:, None] + line])


def _fit_gaussians(stamps: Array, usable: Array, noise: float) -> tuple[Array, Array, Array]:
    """Each stamp's centre and covariance as a Gaussian on a pedestal, and the share it explains."""
    y, x = np.indices(stamps.shape[1:]).reshape(2, -1) - _HALF
    # Neighbours at the stamp's rim count little.
    roots = usable.reshape(len(stamps), -1) * np.exp(-(y**2 + x**2) / (2 * _HALF**2))
    data = stamps.reshape(len(stamps), -1).astype(float)
    scale = np.maximum(np.ptp(data, axis=1, keepdims=True), 1e-30)
    data = (data - np.median(data, axis=1, keepdims=True)) / scale
    # Height, pedestal, centre, and the triangular root of the inverse covariance.
    values = np.tile([0.8, 0, 0, 0, 0.7, 0, 0.7], (len(data), 1))
    for _ in range(12):
        height, pedestal, cy, cx, a, b, c = values.T[..., None]
        u, v = a * (y - cy) + b * (x - cx), c * (x - cx)
        bell = np.exp(-(u**2 + v**2) / 2)
        residuals = roots * (data - height * bell - pedestal)
        slopes = (u * a, u * b + v * c, -u * (y - cy), -u * (x - cx), -v * (x - cx))
        columns = [bell, np.ones_like(bell), *(height * bell * slope for slope in slopes)]
        jacobian = np.stack(columns, axis=1) * roots[:, None]
        normal = jacobian @ jacobian.swapaxes(1, 2) + 0.01 * np.eye(7)
        values += np.linalg.solve(normal, jacobian @ residuals[..., None])[..., 0].clip(-0.3, 0.3)
    *_, a, b, c = values.T
    inverse = np.array([[a * a, a * b], [a * b, b * b + c * c]]).transpose(2, 0, 1)
    level = (roots**2 * data).sum(axis=1, keepdims=True) / (roots**2).sum(axis=1, keepdims=True)
    chance = ((roots * noise / scale) ** 2).sum(axis=1)
    whole = np.maximum(((roots * (data - level)) ** 2).sum(axis=1) - chance, 1e-12)
    explained = (1 - ((residuals**2).sum(axis=1) - chance) / whole) * (values[:, 0] > 0)
    return values[:, 2:4], np.linalg.inv(inverse + 1e-6 * np.eye(2)), explained
