"""Measure a PSF from an image of beads or stars."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...arrays import Array
from ...errors import DeconvolutionError, warn
from ...model.varying_psf import VaryingPSF
from ..arguments import Lengths, number, real_array, unit_sum, voxel_size, whole_shape
from ..cleaning import filled, level_and_noise, without_noise
from ..models.shapes import FWHM_PER_SIGMA
from ..tools import crop
from ..widths import by_axis, measure
from . import search
from .bead_size import without_bead
from .boxes import Beads, average_beads, rim_noise
from .star_field import Plane, fit_star_field
from .variation import SOURCES_PER_TERM

_MOST_AVERAGED = 2**25  # voxels of all the beads together
_MANY = 12  # like stars in a plane; with fewer, a neighbour is hard to tell from part of the PSF
_VARYING = {"field": "yx", "depth": "z", "both": "zyx"}


@dataclass(frozen=True)
class BeadPSF:
    """A PSF measured from beads or stars.

    Attributes
    ----------
    psf
        float32, centred, with a sum of 1, on the image's voxels. With `varying`, it is a
        `VaryingPSF` of such kernels, and `fwhm` is that of their mean.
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

    psf: Any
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
    varying: Literal["field", "depth", "both"] | None = None,
) -> BeadPSF:
    """Measure the PSF from beads or stars.

    The points of light are found and judged, freed of their background, aligned to a fraction
    of a voxel and averaged. Neighbours and hot pixels are left out of the average. In a
    plane with many stars, all are fitted at once, so that each is seen without the others.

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
    varying
        Measure a `VaryingPSF`: each voxel is fitted as a polynomial of the beads' positions over
        the ``"field"``, in ``"depth"`` or ``"both"``, of the degree that best predicts a bead that
        is left out. Its positions are indices of `stack`.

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
    diameter = None if bead_diameter is None else number("bead_diameter", bead_diameter)
    letters = _varying_axes(varying, image.ndim)

    found = None
    if image.ndim == 2 and chosen is None:
        found = _from_star_field(image, threshold, saturation, letters)
    found = found or _from_separate_beads(image, threshold, saturation, letters, chosen, sizes)

    def finished(kernel: Array) -> Array:
        if diameter is not None:
            kernel = without_bead(kernel, found.noise, steps, diameter, found.width)
            kernel = without_noise(kernel, rim_noise(kernel))
        return unit_sum(kernel if sizes is None else crop(kernel, tuple(sizes.tolist())))

    psf: Any = found.psf
    if isinstance(psf, VaryingPSF):
        kernels = np.array([finished(k) for k in psf.kernels.reshape(-1, *psf.kernel_shape)])
        counts = psf.kernels.shape[: len(letters)]
        psf = VaryingPSF(kernels.reshape(*counts, *kernels.shape[1:]), **psf.positions)
    else:
        psf = finished(psf)
    return BeadPSF(
        psf,
        None if spacing is None else steps,
        _fwhm(psf.mean() if letters else psf, steps, found.width),
        found.positions,
        tuple(found.verdicts),
    )


@dataclass(frozen=True)
class _Found:
    """A PSF before its size and shape are seen to, with its voxels' noise and its rough width."""

    psf: Array | VaryingPSF
    noise: float
    width: Array
    positions: Array
    verdicts: Array


def _from_star_field(
    image: Array, threshold: float, saturation: float | None, letters: str
) -> _Found | None:
    """Fit all of a plane's stars at once, if they are many or their PSF is to vary."""
    level = search.clipping_level(image) if saturation is None else saturation
    plane = Plane.of(image, image < level, image >= level)
    if (locus := plane.locus()) is None:
        return None
    if not letters and len(locus.positions) < _MANY:
        return None
    degrees = (1, None) if letters else (0, 0)
    if (field := fit_star_field(plane, locus, degrees, faintest=threshold)) is None:
        return None
    if letters:
        _check_spread(field.positions[field.verdicts == search.ACCEPTED], letters, locus.widths)
    listed = field.verdicts != search.SPARE
    width = FWHM_PER_SIGMA * np.sqrt(np.diag(locus.covariance))
    noise = field.error * float(field.mean.max()) / 10  # the wings hold far less than the core
    psf = field.varying or field.mean
    return _Found(psf, noise, width, field.positions[listed], field.verdicts[listed])


def _from_separate_beads(
    image: Array,
    threshold: float,
    saturation: float | None,
    letters: str,
    chosen: Array | None,
    sizes: Array | None,
) -> _Found:
    """Average the beads that stand alone, or those that are `chosen`."""
    spots = search.find_spots(image, threshold, chosen)
    width = spots.width
    halves = np.ceil(5 * width).astype(int) if sizes is None else sizes // 2
    axes = ["zyx"[-image.ndim :].index(letter) for letter in letters]
    if chosen is None:
        positions = spots.positions.copy()
        verdicts = _judged(image, spots, saturation, halves, axes)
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
    if letters and len(used) > most:  # the brightest may all lie in one place
        used = np.random.default_rng(0).permutation(used)
    verdicts[used[most:]], used = search.SPARE, used[:most]

    _level_planes(image, halves, len(spots.positions))
    beads = Beads(image, spots, halves)
    positions[used] = beads.aligned(positions[used])
    stamps, weights, lit = beads.stamps(positions[used])
    if not (lit.any() if chosen is None else lit.all()):
        raise DeconvolutionError(
            f"Nothing stands out at {positions[used[~lit]][0].round(1).tolist()}. "
            f"{'Record' if chosen is None else 'Mark only'} beads that are well above the noise."
        )
    verdicts[used[~lit]], used = search.CROWDED, used[lit]  # its neighbours outshine it
    places = positions[used][:, axes]
    if letters:
        _check_spread(places, letters, width[axes])
    average = average_beads(stamps, weights, places, beads.core, judge=chosen is None)
    verdicts[used[~average.kept]] = search.CLUMP
    if average.mean.max() < 30 * average.noise:
        warn(
            "The beads are so dim that the PSF's wings are lost in the noise. Record brighter or "
            "more beads, or compute the PSF from the optics."
        )
    return _Found(average.psf(letters), average.noise, width, positions, verdicts)


def _varying_axes(varying: Any, dimensions: int) -> str:
    if varying is None:
        return ""
    if not isinstance(varying, str) or varying not in _VARYING:
        raise DeconvolutionError(f"varying is {varying!r}; give 'field', 'depth', 'both' or None.")
    if dimensions == 2 and varying != "field":
        raise DeconvolutionError(
            f"varying is {varying!r}, but a single plane has no depth. Give a stack, or 'field'."
        )
    return _VARYING[varying]


def _check_spread(places: Array, letters: str, width: Array) -> None:
    """Refuse beads that are too few, or too near together, to show a trend along each axis."""
    least = SOURCES_PER_TERM * (1 + len(letters))
    if len(places) < least:
        raise DeconvolutionError(
            f"A PSF that varies along {', '.join(letters)} takes at least {least} usable beads or "
            f"stars, and there are {len(places)}. Record more, or measure a single PSF."
        )
    for letter, span, own in zip(letters, np.ptp(places, axis=0), width, strict=True):
        if span < own:
            raise DeconvolutionError(
                f"The usable beads lie within {span:.1f} voxels of each other along {letter}, so "
                "they cannot show how the PSF varies there. Record beads that are spread out, for "
                "depth in a gel, or measure a single PSF."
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


def _judged(
    image: Array, spots: search.Spots, saturation: float | None, halves: Array, axes: list[int]
) -> Array:
    """The verdicts on the spots; more lenient ones, with a warning, if none would be left."""
    margin = np.minimum(spots.width * np.array([1.5, 3, 3])[-image.ndim :], halves)
    verdicts = search.judge(image, spots, saturation, margin, axes)
    if search.ACCEPTED not in verdicts and search.CROWDED in verdicts:
        verdicts = search.judge(image, spots, saturation, margin, axes, search.APART / 2)
        if search.ACCEPTED in verdicts:
            warn(
                "Every usable bead has a near neighbour, so the PSF's wings are uncertain. Record "
                "sparser beads if you can."
            )
    if search.ACCEPTED not in verdicts and search.EDGE in verdicts:
        verdicts = search.judge(
            image, spots, saturation, np.minimum(0.75 * spots.width, halves), axes
        )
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


def _fwhm(psf: Array, steps: tuple[float, ...], width: Array) -> tuple[float, ...]:
    """The PSF's widths. A finely sampled one is smoothed first, or noise would raise its peak."""
    blur = np.where(width > 8, width / 5, 0)
    smooth = ndimage.gaussian_filter(psf, blur / FWHM_PER_SIGMA)
    return tuple((np.sqrt(np.square(measure(smooth).fwhm) - blur**2) * steps).tolist())
