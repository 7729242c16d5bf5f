"""Fit a given PSF's pupil to the image."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array, Shape
from ...psf.pupil.imager import Imager
from ...psf.pupil.lens import NARROWEST, pupil_of
from ...psf.pupil.matching import Match, match
from ...psf.pupil.model import Pupil
from ...psf.pupil.words import figures, in_words
from ..estimate import Confidence, Estimate
from ..recording import ProgressCallback, Recording, part_of
from .depth import trend
from .planes import fit_plane
from .search import Found, Search
from .stacks import fit_stack

_MOST_MISFIT = 0.15  # of an array that a pupil is said to describe
_CLOSE = 0.01
_EXACT = 0.045  # the misfit up to which the pupil's own PSF replaces the array
# A pupil that is this dark at its rim, or blurred over this share of its first dark ring, only
# imitates some other shape, such as a Gaussian.
_DARKEST_RIM, _MOST_BLUR = -1.0, 0.4
_PLANE_CROP, _STACK_CROP = 512, 96  # pixels a side
_CONE_WIDTH = 81  # pixels; a narrower window hides whether the steepest rays are there
_SURE, _FAIRLY_SURE = 0.07, 0.2  # the PSF's likely error


def refine(recording: Recording, start: Array, progress: ProgressCallback) -> list[Estimate]:
    """The PSF `start`, fitted with ever more freedom; nothing if it is not a pupil's PSF."""
    known = pupil_of(recording.optics, recording.spacing)
    given = match(start, known, aspect_of(recording), part_of(progress, 0, 0.15))
    if given is None or not _is_lens(given):
        return []
    search = search_for(recording, given.pupil, start.shape)
    if search.periodogram.riddled:
        words = "Too much of the image is clipped or missing to fit the PSF, so it was kept."
        return [Estimate(start, "fluorescence", words, "low", changed=False)]
    centred = search.placed(
        given.pupil.having({"y": 0, "x": 0, "z": given.pupil.z - _plane(start)})
    )
    moves = {axis: getattr(given.pupil, axis) - getattr(centred, axis) for axis in "zyx"}

    def psf_of(pupil: Pupil) -> Array:
        """With its peak where the given PSF has it, so that the image does not shift."""
        pupil = search.placed(pupil)
        moved = pupil.having({axis: getattr(pupil, axis) + move for axis, move in moves.items()})
        return _in_place_of(start, given, moved)

    def estimate_of(found: Found) -> Estimate:
        pupil = found.pupil if found.supported else centred
        values = figures(pupil, recording.spacing, recording.optics, start.ndim)
        values["aperture_ratio"] = round(pupil.aperture / centred.aperture, 3)
        if not found.supported:
            words = "The image gives no reason to change the PSF, so it was kept as given."
            return Estimate(start, "fluorescence", words, confidence(found), False, values)
        words = f"The pupil was fitted to the image. {in_words(values, recording.optics)}"
        if abs(values["aperture_ratio"] - 1) > 0.03:
            words += f" The aperture is {values['aperture_ratio']:.0%} of the given PSF's."
        estimate = Estimate(None, "fluorescence", words, confidence(found), True, values)
        return with_psf(estimate, recording, search, pupil, psf_of, part_of(progress, 0.75, 1))

    fitting = part_of(progress, 0.15, 0.75)
    if start.ndim == 2:
        return [estimate_of(found) for found in fit_plane(search, centred, fitting)]
    return [estimate_of(fit_stack(search, centred, fitting))]


def with_psf(
    estimate: Estimate,
    recording: Recording,
    search: Search,
    pupil: Pupil,
    psf_of: Callable[[Pupil], Array],
    progress: ProgressCallback,
) -> Estimate:
    """The estimate with the pupil's PSF, which varies with depth if a stack clearly shows that."""
    if len(recording.shape) == 2 or not (line := trend(recording, search, pupil, progress)):
        return replace(estimate, psf=psf_of(pupil))
    ends = [figures(line.at(z), None, None, 3)["spherical_rad"] for z in (0, recording.shape[0])]
    return replace(
        estimate,
        psf=line.varying(psf_of),
        description=f"{estimate.description} {line.in_words()}",
        parameters=estimate.parameters | {"spherical_first_and_last_plane_rad": ends},
    )


def search_for(recording: Recording, pupil: Pupil, largest: Shape) -> Search:
    """A search on the recording's best crop, with PSFs that hold the core of this pupil's."""
    width = 2 * max(24, math.ceil(4 * pupil.first_zero)) + 1
    crop: Shape = (_PLANE_CROP,) * 2
    shape: Shape = (width, width)
    if len(largest) == 3:
        depth = 32 if pupil.band_limits[0] > 0.2 else 48  # finer steps need more planes
        side = min(max(_STACK_CROP, width), 2 * _STACK_CROP)
        if pupil.pinhole is None:
            width = max(width, _CONE_WIDTH)
        crop, shape = (depth, side, side), (depth + 1, width, width)
    best = recording.crops(crop)[0]
    shape = tuple(
        min(a, b, 2 * n - 1) for a, b, n in zip(shape, largest, best.problem.shape, strict=True)
    )
    return Search(best, shape, pupil.band_limits)


def aspect_of(recording: Recording) -> float:
    """A pixel's height over its width."""
    return recording.spacing[-2] / recording.spacing[-1] if recording.spacing else 1.0


def confidence(found: Found) -> Confidence:
    """How sure a fit is, in a word."""
    return "high" if found.error < _SURE else "medium" if found.error < _FAIRLY_SURE else "low"


def _plane(psf: Array) -> int:
    """How many planes the brightest one lies from the centre."""
    return int(psf.max(axis=(1, 2)).argmax()) - len(psf) // 2 if psf.ndim == 3 else 0


def _is_lens(given: Match) -> bool:
    """Whether the array is a lens's PSF on pixels fine enough to show it."""
    pupil = given.pupil
    return (
        given.misfit < _MOST_MISFIT
        and pupil.first_zero > NARROWEST
        and pupil.apodisation > _DARKEST_RIM
        and pupil.blur - 1 / 12 < (_MOST_BLUR * pupil.first_zero) ** 2
        # In one plane, enough aberrations imitate any streak, though never closely.
        and (pupil.focus_rate > 0 or pupil.defocus == 0 or given.misfit < _CLOSE)
    )


def _in_place_of(start: Array, given: Match, pupil: Pupil) -> Array:
    """The pupil's PSF, with whatever `start` holds beyond its own pupil's."""
    psf = Imager(pupil, start.shape).psf(pupil)
    if given.misfit > _EXACT:
        before = Imager(given.pupil, start.shape).psf(given.pupil)
        # Aberrations spread the remainder as they do the rest.
        share = min(1.0, float(np.linalg.norm(psf) / np.linalg.norm(before)))
        psf = np.maximum(psf + share * (start - before), 0)
    return np.asarray(psf / psf.sum(), np.float32)
