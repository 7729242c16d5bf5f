"""Measure a PSF from an image of beads or stars."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy import ndimage, special

from ...arrays import Array
from ...errors import DeconvolutionError, warn
from ..arguments import Lengths, number, real_array, unit_sum, voxel_size, whole_shape
from ..cleaning import filled, level_and_noise, without_noise
from ..models.shapes import FWHM_PER_SIGMA
from ..widths import by_axis, measure, peak_position, rim
from . import search

_MOST_AVERAGED = 2**25  # voxels of all the beads together
_SPLINE_MARGIN = 4


@dataclass(frozen=True)
class BeadPSF:
    """A PSF measured from beads or stars.

    Attributes
    ----------
    psf
        float32, centred, with a sum of 1, on the image's voxels.
    spacing
        The voxel size that was given, or `None`.
    fwhm
        The PSF's full width at half maximum along each axis, in µm, or else in pixels.
    points
        ``(candidates, axes)``: where each candidate lies, in voxels.
    verdicts
        For each candidate ``"accepted"``, or why not: ``"edge"``, ``"saturated"``, ``"crowded"``
        (a neighbour is too near), ``"clump"`` (too wide, too bright or misshapen),
        ``"too sharp"`` (a hot pixel or cosmic ray) or ``"spare"`` (enough brighter ones).
    """

    psf: Array
    spacing: tuple[float, ...] | None
    fwhm: tuple[float, ...]
    points: Array
    verdicts: tuple[str, ...]

    @property
    def accepted(self) -> Array:
        """For each candidate, whether it went into the PSF."""
        return np.array([verdict == search.ACCEPTED for verdict in self.verdicts])

    def __str__(self) -> str:
        rejected = _tally(self.verdicts)
        return (
            f"Averaged {self.accepted.sum()} of {len(self.points)} candidates"
            + (f" (rejected: {rejected})" if rejected else "")
            + f".\nFWHM: {by_axis(self.fwhm, 'px' if self.spacing is None else 'µm')}"
        )


class NoUsableBeads(DeconvolutionError):
    """Every candidate was rejected. It carries them, so that a user can overrule that."""

    points: Array
    verdicts: tuple[str, ...]


def from_beads(
    stack: ArrayLike,
    spacing: Lengths | None = None,
    *,
    shape: Sequence[int] | None = None,
    bead_diameter: float | None = None,
    points: ArrayLike | None = None,
    saturation: float | None = None,
    threshold: float = 0.1,
) -> BeadPSF:
    """Measure the PSF from beads or stars.

    The points of light are found and judged, freed of their background, aligned to a fraction
    of a voxel and averaged. Neighbours and hot pixels are left out of the average.

    Parameters
    ----------
    stack
        One channel, with the axes ``(z, y, x)`` or ``(y, x)``. One bead is enough.
    spacing
        The voxel size in micrometres. Without it, lengths are in pixels.
    shape
        The PSF's size; by default about 5 widths to each side, as far as the image goes.
    bead_diameter
        Takes the beads' own size out of the PSF, for evenly filled spheres.
    points
        ``(beads, axes)``, in voxels: average these and judge none. Each moves to its nearest peak.
    saturation
        The level at which the camera clips. By default a full scale or a flat top shows it.
    threshold
        Candidates are at least this share as bright as the bright ones.

    Examples
    --------
    >>> found = from_beads(stack, (0.3, 0.108, 0.108), bead_diameter=0.2)  # doctest: +SKIP
    >>> found.psf, found.fwhm  # doctest: +SKIP
    """
    image = _checked_image(stack)
    steps = voxel_size(spacing, image.ndim)
    if number("threshold", threshold, zero=True) > 1:
        raise DeconvolutionError(f"threshold is {threshold:g}; give a share from 0 to 1.")
    if saturation is not None:
        number("saturation", saturation)
    chosen = None if points is None else _checked_points(points, image.shape)
    sizes = None if shape is None else np.array(whole_shape(shape, image.ndim))
    spots = search.find_spots(image, threshold, chosen)
    width = spots.width
    halves = np.ceil(5 * width).astype(int) if sizes is None else sizes // 2

    if chosen is None:
        positions, verdicts = spots.positions.copy(), _judged(image, spots, saturation, halves)
    else:
        positions = _snapped(spots, chosen)
        verdicts = np.full(len(positions), search.ACCEPTED, object)
        if clipped := search.saturated(image, positions, width, saturation).sum():
            warn(f"{clipped} of the chosen beads are saturated, which widens the PSF. Drop them.")
    used = np.flatnonzero(verdicts == search.ACCEPTED)
    if sizes is None:
        room = np.minimum(positions[used], np.array(image.shape) - 1 - positions[used]).max(axis=0)
        halves = np.minimum(halves, np.maximum(np.round(room), 1)).astype(int)
    most = max(10, _MOST_AVERAGED // int(np.prod(2 * halves + 1)))
    verdicts[used[most:]], used = "spare", used[:most]

    _level_planes(image, halves, len(spots.positions))
    beads = _Beads(image, spots, halves)
    positions[used] = beads.aligned(positions[used])
    mean, misfits = beads.averaged(positions[used])
    if (
        chosen is None
        and len(used) >= 5
        and (odd := misfits > max(4 * np.median(misfits), 0.12)).any()
    ):
        verdicts[used[odd]] = search.CLUMP
        mean, _ = beads.averaged(positions[used[~odd]])

    if mean.max() < 30 * _noise(mean):
        warn(
            "The beads are so dim that the PSF's wings are lost in the noise. Record brighter or "
            "more beads, or compute the PSF from the optics."
        )
    if bead_diameter is not None:
        mean = _without_bead(mean, steps, number("bead_diameter", bead_diameter), width)
    psf = without_noise(mean, _noise(mean))
    if sizes is not None:
        psf = psf[tuple(slice(n) for n in sizes)]
    psf = unit_sum(psf)
    return BeadPSF(
        psf,
        None if spacing is None else steps,
        _fwhm(psf, steps, width),
        positions,
        tuple(verdicts),
    )


def _checked_image(stack: ArrayLike) -> Array:
    image = real_array("bead image", stack, np.float32)
    if image.ndim not in (2, 3) or min(image.shape[-2:]) < 5 or min(image.shape) < 3:
        raise DeconvolutionError(
            f"The bead image has shape {image.shape}. Give one channel and one time point, with "
            "the axes (z, y, x) and several planes, or (y, x)."
        )
    bad = ~np.isfinite(image)
    if bad.all() or np.ptp(image := filled(image, bad)) == 0:
        raise DeconvolutionError("The bead image is blank; give one that shows beads or stars.")
    return image


def _checked_points(points: ArrayLike, shape: tuple[int, ...]) -> Array:
    if not np.size(points):
        raise DeconvolutionError("No point is chosen; mark at least one bead.")
    chosen = np.atleast_2d(real_array("list of points", points))
    if chosen.ndim != 2 or chosen.shape[1] != len(shape):
        raise DeconvolutionError(
            f"points has shape {chosen.shape}; give {len(shape)} coordinates for each bead."
        )
    inside = ((chosen >= -0.5) & (chosen < np.array(shape) - 0.5)).all(axis=1)
    if not inside.all():
        raise DeconvolutionError(
            f"The point {chosen[~inside][0].round(1).tolist()} lies outside the image of shape "
            f"{shape}; give positions in voxels, in array order."
        )
    return chosen


def _snapped(spots: search.Spots, chosen: Array) -> Array:
    """The peak that each point marks, once. A click may well miss the focus by some planes."""
    slack = np.maximum(spots.width, 2)
    slack[:-2] *= 3
    peaks = np.array([search.nearest_peak(spots.response, point, slack) for point in chosen])
    return np.asarray(peaks[np.sort(np.unique(peaks, axis=0, return_index=True)[1])])


def _tally(verdicts: Sequence[str]) -> str:
    counts = Counter(verdict for verdict in verdicts if verdict != search.ACCEPTED)
    return ", ".join(f"{count} {reason}" for reason, count in counts.most_common())


def _judged(image: Array, spots: search.Spots, saturation: float | None, halves: Array) -> Array:
    margin = np.minimum(spots.width * np.array([1.5, 3, 3])[-image.ndim :], halves)
    verdicts = search.judge(image, spots, saturation, margin)
    if search.ACCEPTED not in verdicts and search.EDGE in verdicts:
        verdicts = search.judge(image, spots, saturation, np.minimum(0.75 * spots.width, halves))
        if search.ACCEPTED in verdicts:
            warn(
                "Every usable bead lies near the image's edge, so the PSF's wings are cut off. "
                "Record more planes or a wider field if you can."
            )
    if search.ACCEPTED not in verdicts:
        error = NoUsableBeads(
            f"Every candidate was rejected ({_tally(list(verdicts))}). Record sparser beads, "
            "unsaturated and away from the edges, or overrule this with points or saturation."
        )
        error.points, error.verdicts = spots.positions, tuple(verdicts)
        raise error
    return verdicts


def _level_planes(image: Array, halves: Array, count: int) -> None:
    """Take each plane's own background off, if the field is too wide for one bead to fill."""
    boxes = image[0].size / np.prod(2 * halves[1:] + 1)
    if image.ndim == 3 and boxes > (2 if count >= 3 else 8):
        for plane in image:
            plane -= level_and_noise(plane.ravel()[:: 1 + 2 * (plane.size // 200_000)])[0]


def _noise(values: Array) -> float:
    """The noise of an average, from its rim; a smooth halo there does not count."""
    rough = values - ndimage.gaussian_filter(values, 2)
    focus = values.shape[0] // 2
    planes = rough[max(focus - 2, 0) : focus + 3] if values.ndim == 3 else rough[None]
    return level_and_noise(np.concatenate([rim(plane) for plane in planes]))[1]


@dataclass(frozen=True)
class _Beads:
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

    def averaged(self, positions: Array) -> tuple[Array, Array]:
        """The beads' mean, and how far each one's core departs from it, relatively."""
        boxes = np.array([self._alone(position) for position in positions], np.float32)
        core = (slice(None), *search.around(self.halves, self.spots.width))
        light = np.nansum(boxes[core], axis=tuple(range(1, boxes.ndim)), keepdims=True)
        if light.min() <= 0:
            place = positions[light.argmin()].round(1).tolist()
            raise DeconvolutionError(
                f"Nothing stands out at {place}. Mark only beads that are well above the noise."
            )
        boxes /= light
        weights = np.where(np.isnan(boxes), 0, light / light.max())
        if len(boxes) >= 3:
            weights = _robust_weights(boxes)
        total = weights.sum(axis=0, dtype=np.float64)
        mean = (np.nan_to_num(boxes) * weights).sum(axis=0) / np.where(total > 0, total, np.inf)
        errors = np.nan_to_num(boxes[core] - mean[core[1:]]).reshape(len(boxes), -1)
        return mean, np.linalg.norm(errors, axis=1) / np.linalg.norm(mean[core[1:]])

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
        edge = rim(np.where(hidden, np.nan, box))
        if not np.isfinite(edge).any():
            edge = box[box <= np.nanpercentile(box, 25)]
        box -= level_and_noise(edge[np.isfinite(edge)])[0]
        box[..., hidden] = np.nan
        return box


def _robust_weights(boxes: Array) -> Array:
    """Weigh each bead by how well it agrees with the median, and leave out what it alone shows.

    That takes care of dim beads, uneven surroundings, dirt and hot pixels alike.
    """
    weights = np.isfinite(boxes).astype(np.float32)
    middle = np.maximum(np.count_nonzero(weights, axis=0, keepdims=True) - 1, 0) // 2
    median = np.take_along_axis(np.sort(boxes, axis=0), middle, axis=0)[0]
    variances = np.empty(len(boxes))
    for index, box in enumerate(boxes):
        off = box - median
        level, noise = level_and_noise(off[np.isfinite(off)])
        weights[index][off > 6 * noise + np.abs(median)] = 0
        variances[index] = level**2 + noise**2 + (1e-6 * np.nanmax(median)) ** 2
    shares = np.minimum(np.sort(variances)[2] / variances, 1)  # no bead or pair decides alone
    weights *= shares.reshape(-1, *[1] * median.ndim)
    return weights


def _fwhm(psf: Array, steps: tuple[float, ...], width: Array) -> tuple[float, ...]:
    """The PSF's widths. A finely sampled one is smoothed first, or noise would raise its peak."""
    blur = np.where(width > 8, width / 5, 0)
    smooth = ndimage.gaussian_filter(psf, blur / FWHM_PER_SIGMA)
    return tuple((np.sqrt(np.square(measure(smooth).fwhm) - blur**2) * steps).tolist())


def _shifted(values: Array, axis: int, shift: float) -> Array:
    """`values` read `shift` further along `axis`, through a quintic spline."""
    distance = np.abs(np.arange(-3, 4) - shift)
    taps = sum(w * np.maximum(k - distance, 0) ** 5 for k, w in ((3, 1), (2, -6), (1, 15))) / 120
    spline = ndimage.spline_filter1d(values, 5, axis, mode="mirror")
    return np.asarray(ndimage.correlate1d(spline, taps, axis, mode="mirror"))


def _without_bead(mean: Array, steps: tuple[float, ...], diameter: float, width: Array) -> Array:
    """Divide the spectrum by a filled sphere's, as far as the noise allows."""
    narrowest = float((width * steps).min())
    if diameter > 1.25 * narrowest:
        raise DeconvolutionError(
            f"bead_diameter is {diameter:g}, but the beads look only {narrowest:.3g} wide. Give it "
            "in the unit of the spacing (0.2 for 200 nm); beads this large hide the PSF."
        )
    margins = [(m, m) for m in np.ceil(2 * width).astype(int)]
    padded = np.pad(mean, margins, "edge")
    lines = [np.fft.fftfreq(n, step) for n, step in zip(padded.shape, steps, strict=True)]
    lines[-1] = np.fft.rfftfreq(padded.shape[-1], steps[-1])
    u = np.pi * diameter * np.sqrt(sum(f**2 for f in np.ix_(*lines))) + 1e-9
    sphere = 3 * special.spherical_jn(1, u) / u
    # Wiener's filter, which expects a PSF as bright as the bead and, to be safe, much narrower.
    sigmas = width * steps / FWHM_PER_SIGMA
    decay = sum((np.pi * s * f) ** 2 for s, f in zip(sigmas, np.ix_(*lines), strict=True))
    signal = (mean.max() * width.prod()) ** 2 * np.exp(-np.minimum(decay, 100))
    doubt = np.maximum(_noise(mean) ** 2 * mean.size / signal, 0.02**2)
    spectrum = scipy.fft.rfftn(padded) * sphere / (sphere**2 + doubt)
    return np.asarray(
        scipy.fft.irfftn(spectrum, padded.shape)[tuple(slice(m, -m) for m, _ in margins)]
    )
