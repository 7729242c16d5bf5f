"""Choose the beads or stars that show the PSF, and combine them.

Many stars in a plane are fitted all at once. Otherwise each is cut out by itself.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import DeconvolutionError, warn
from ...model.varying_psf import VaryingPSF
from ..cleaning import level_and_noise
from ..models.shapes import FWHM_PER_SIGMA
from . import search
from .boxes import Beads, average_beads
from .star_field import Plane, fit_star_field
from .variation import SOURCES_PER_TERM

_MOST_AVERAGED = 2**25  # voxels of all the beads together
_MANY = 12  # like stars in a plane; with fewer, a neighbour is hard to tell from part of the PSF


class NoUsableBeads(DeconvolutionError):
    """Every candidate was rejected. It carries them, so that a user can overrule that."""

    points: Array
    verdicts: tuple[str, ...]


@dataclass(frozen=True)
class Found:
    """A PSF before its size and shape are seen to, with its voxels' noise and its rough width."""

    psf: Array | VaryingPSF
    noise: float
    width: Array
    positions: Array
    verdicts: Array


def from_star_field(
    image: Array, threshold: float, saturation: float | None, letters: str
) -> Found | None:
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
    return Found(psf, noise, width, field.positions[listed], field.verdicts[listed])


def from_separate_beads(
    image: Array,
    threshold: float,
    saturation: float | None,
    letters: str,
    chosen: Array | None,
    sizes: Array | None,
) -> Found:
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
    return Found(average.psf(letters), average.noise, width, positions, verdicts)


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


def _snapped(spots: search.Spots, chosen: Array) -> Array:
    """The peak that each point marks, once. A click may well miss the focus by some planes."""
    slack = np.maximum(spots.width, 2)
    slack[:-2] *= 3
    peaks = np.array([search.nearest_peak(spots.response, point, slack) for point in chosen])
    return np.asarray(peaks[np.sort(np.unique(peaks, axis=0, return_index=True)[1])])


def tally(verdicts: Sequence[str]) -> str:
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
            f"Every candidate was rejected ({tally(list(verdicts))}). Record sparser beads, "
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
