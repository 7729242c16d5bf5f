"""Cut separate beads out of a plane or a stack, aligned and freed of their background."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array, Window
from ...model.varying_psf import VaryingPSF
from ..cleaning import level_and_noise, without_noise
from ..widths import peak_position, rim
from . import search, variation

_SPLINE_MARGIN = 4  # voxels; a quintic spline reads three to each side
_UNSEEN = 0.1  # the weight of a guess, beside that of a measured voxel
_LEAST_MISFIT = 0.12  # relative; good beads differ by this much through their size and focus


@dataclass(frozen=True)
class Beads:
    """Cuts boxes of `halves` voxels to each side out of an image, at any position."""

    image: Array
    spots: search.Spots
    halves: Array

    def cut(self, position: Array, halves: Array) -> Array:
        """The box about `position`, with NaN where it leaves the image."""
        middle, reach = np.round(position).astype(int), halves + _SPLINE_MARGIN
        lines = [np.arange(m - r, m + r + 1) for m, r in zip(middle, reach, strict=True)]
        kept = [line.clip(0, n - 1) for line, n in zip(lines, self.image.shape, strict=True)]
        box = self.image[np.ix_(*kept)].astype(np.float64)
        for axis, shift in enumerate(position - middle):
            box = _shifted(box, axis, shift)
        for axis, (line, within) in enumerate(zip(lines, kept, strict=True)):
            np.moveaxis(box, axis, 0)[line != within] = np.nan
        return np.asarray(box[(slice(_SPLINE_MARGIN, -_SPLINE_MARGIN),) * box.ndim])

    def aligned(self, positions: Array) -> Array:
        """The positions at which the beads' cores agree best, centred on their mean's peak."""
        halves = np.ceil(1.2 * self.spots.width).astype(int)
        positions = positions.copy()
        blur = np.maximum(self.spots.width - 5, 0) / 5  # a broad top is flat enough for noise
        for _ in range(3):
            cores = np.array([self.cut(position, halves) for position in positions])
            cores = np.where(np.isnan(cores), np.nanmin(cores), cores)
            template = cores.mean(axis=0)
            # To first order, core = a · template − a · shift · ∇template + background.
            terms = [template, *np.gradient(template), np.ones_like(template)]
            design = np.stack([term.ravel() for term in terms], axis=1)
            fit = np.linalg.lstsq(design, cores.reshape(len(cores), -1).T, rcond=None)[0]
            positions -= (fit[1:-1] / np.where(fit[0] > 0, fit[0], np.inf)).T.clip(-0.5, 0.5)
            smooth = ndimage.gaussian_filter(template, blur, mode="nearest")
            positions += peak_position(smooth) - halves
        return np.asarray(positions.clip(0, np.array(self.image.shape) - 1))

    def stamps(self, positions: Array) -> tuple[Array, Array, Array]:
        """The beads' boxes over their light, their voxels' weights, and which beads have light."""
        boxes = np.array([self._alone(position) for position in positions], np.float32)
        light = np.nansum(
            boxes[(slice(None), *self.core)], axis=tuple(range(1, boxes.ndim)), keepdims=True
        )
        lit = light.ravel() > 0
        boxes, light = boxes[lit] / light[lit], light[lit]
        weights = np.where(np.isnan(boxes), 0, light / light.max(initial=0))
        return boxes, weights, lit

    @property
    def core(self) -> Window:
        """The part of a box within one width of its middle."""
        return search.around(self.halves, self.spots.width)

    def _alone(self, position: Array) -> Array:
        """A bead's box less its background, with NaN where a neighbour outshines it."""
        box, spots = self.cut(position, self.halves), self.spots
        grid = np.indices(box.shape[-2:]) - self.halves[-2:, None, None]
        y, x = grid / spots.width[-2:, None, None]
        own = spots.response[tuple(np.round(position).astype(int))]
        apart = ((spots.positions - position) / spots.width)[:, -2:]
        near = (np.abs(apart) < self.halves[-2:] / spots.width[-2:] + 4).all(axis=1)
        near &= np.hypot(*apart.T) > 1.5
        hidden = np.zeros(y.shape, bool)
        for (dy, dx), height in zip(apart[near], spots.heights[near], strict=True):
            # The wings of a PSF fall off about as the cube of the distance.
            hidden |= height * np.hypot(y, x) ** 3 > own * np.hypot(y - dy, x - dx) ** 3
        hidden &= np.hypot(y, x) > 1.5
        box[..., hidden] = np.nan
        edge = rim(box)
        if np.isfinite(edge).mean() < 0.25:  # neighbours hide it; take the furthest that is seen
            focus = box if box.ndim == 2 else box[max(len(box) // 2 - 2, 0) : len(box) // 2 + 3]
            radius = np.broadcast_to(np.hypot(y, x), focus.shape)[np.isfinite(focus)]
            edge = focus[np.isfinite(focus)][radius >= np.percentile(radius, 70)]
        box -= level_and_noise(edge[np.isfinite(edge)])[0]
        return box


@dataclass(frozen=True)
class Average:
    """The mean of the beads that are `kept`, its voxels' noise, and the trends about it.

    A voxel that fewer beads show has a `precision` under 1, and `noise` over that as its own.
    """

    mean: Array
    noise: float
    precision: Array
    kept: Array
    places: Array
    basis: variation.Polynomials | None
    trends: list[Array]

    def psf(self, letters: str) -> Array | VaryingPSF:
        """The mean without its noise; where it varies along the axes `letters`, at a grid."""
        mean = without_noise(self.mean * self.precision, self.noise)
        mean *= (self.precision > 0) / np.maximum(self.precision, 1e-6)
        if self.basis is None:
            return np.asarray(mean)
        kernels = np.array([mean, *(trend * (mean > 0) for trend in self.trends)])
        return variation.on_a_grid(self.basis, kernels, self.places, letters)


def average_beads(
    stamps: Array, weights: Array, places: Array, core: Window, *, judge: bool
) -> Average:
    """Average `stamps`, or fit them as a function of `places` if those have any axis.

    With `judge`, beads whose cores are unlike the fit are left out.
    """
    kept = np.ones(len(stamps), bool)
    if len(stamps) >= 3:
        weights = _robust_weights(stamps)
    values, inner = np.nan_to_num(stamps), (slice(None), *core)
    for last in (False, True):
        weights[~kept] = 0
        total = weights.sum(axis=0, dtype=float)
        mean = (values * weights).sum(axis=0) / np.where(total > 0, total, np.inf)
        basis, terms, kernels = None, np.ones((len(stamps), 1)), mean[None]
        if places.shape[1]:
            # Where a bead is not seen it is taken for the mean, or the trend would run wild.
            unseen = np.isnan(stamps)
            values = np.where(unseen, mean.astype(np.float32), values)
            usual = weights.max(axis=tuple(range(1, weights.ndim)), keepdims=True)
            weights = np.where(unseen, _UNSEEN * usual, weights)
            basis = variation.best_polynomials(
                values[kept], weights[kept], places[kept], core, (1, None)
            )
            terms = basis(places)
            kernels, errors = variation.regress(values, weights, terms)
        if last:
            break
        if basis is not None:  # the beads at both ends depart from the median by right
            weights = _robust_weights(stamps, np.tensordot(terms, kernels, 1))
        off = np.nan_to_num(stamps[inner] - np.tensordot(terms, kernels[inner], 1))
        misfits = np.linalg.norm(off.reshape(len(off), -1), axis=1) / np.linalg.norm(
            kernels[0][core]
        )
        if judge and len(stamps) >= 5:
            kept = misfits <= max(4 * np.median(misfits), _LEAST_MISFIT)
    trends = [variation.significant_part(kernels[k], errors[:, k]) for k in range(1, len(kernels))]
    precision = np.sqrt(np.minimum(total / np.percentile(total[total > 0], 25), 1))
    noise = rim_noise(kernels[0], total > 0)
    return Average(kernels[0], noise, precision, kept, places[kept], basis, trends)


def _robust_weights(boxes: Array, expected: Array | None = None) -> Array:
    """Weigh each bead by how well it agrees with the rest, and leave out what it alone shows.

    That takes care of dim beads, uneven surroundings, dirt and hot pixels alike. `expected`
    holds what each box should be, where that is not their median.
    """
    weights = np.isfinite(boxes).astype(np.float32)
    middle = np.maximum(np.count_nonzero(weights, axis=0, keepdims=True) - 1, 0) // 2
    median = np.take_along_axis(np.sort(boxes, axis=0), middle, axis=0)[0]
    variances = np.empty(len(boxes))
    for index, box in enumerate(boxes):
        own = median if expected is None else expected[index]
        off = box - own
        level, noise = level_and_noise(off[np.isfinite(off)])
        weights[index][off > 6 * noise + np.abs(own)] = 0
        variances[index] = level**2 + noise**2 + (1e-6 * np.nanmax(median)) ** 2
    shares = np.minimum(np.sort(variances)[2] / variances, 1)  # no bead or pair decides alone
    weights *= shares.reshape(-1, *[1] * median.ndim)
    return weights


def rim_noise(values: Array, seen: Array | None = None) -> float:
    """The noise of an average, from its rim; a smooth halo there does not count."""
    rough = values - ndimage.gaussian_filter(values, 2)
    if seen is not None:
        rough[~seen] = np.nan
    focus = values.shape[0] // 2
    planes = rough[max(focus - 2, 0) : focus + 3] if values.ndim == 3 else rough[None]
    sides = np.concatenate([rim(plane) for plane in planes])
    if np.isnan(sides).mean() > 0.5:
        sides = planes
    return level_and_noise(sides[np.isfinite(sides)])[1]


def _shifted(values: Array, axis: int, shift: float) -> Array:
    """`values` read `shift` further along `axis`, through a quintic spline."""
    distance = np.abs(np.arange(-3, 4) - shift)
    taps = sum(w * np.maximum(k - distance, 0) ** 5 for k, w in ((3, 1), (2, -6), (1, 15))) / 120
    spline = ndimage.spline_filter1d(values, 5, axis, mode="mirror")
    return np.asarray(ndimage.correlate1d(spline, taps, axis, mode="mirror"))
