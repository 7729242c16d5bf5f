"""Which estimator a recording goes to.

Stars show their PSF directly, so they come first. A stack, or a plane with known optics, is a
microscope's. Any other plane is judged by its edges. A grey one goes on to the pupil's fit if they
look sharp, or if things shine on a dark ground and they show neither shake nor a plain disc.

Whatever is fitted from a given PSF replaces it only by way of `trial`.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import DeconvolutionError
from ..model.varying_psf import VaryingPSF
from . import camera, pupil, stars, width
from .estimate import Estimate, Kind
from .recording import ProgressCallback, Recording, part_of
from .trial import Trial, kernel_of

_STARS_SHARE = 0.05  # of the progress; most images are turned away at once
_EDGES_SHARE = 0.5  # where the pupil's fit may follow
_FIT_SHARE = 0.75  # the rest goes to trials
_MANY_STARS = 15  # up to ten spots of a wing or a cell have passed for stars
_DETAIL_SKEW = 1.2  # lit scenes have as much dark detail as bright, and stay below 0.9
_LIGHT_SKEW = 0.5  # most pixels are darker than the mean
_PHOTON_NOISE = 1.4  # the brightest fifth's over the darkest's; a photograph's gamma levels it
_PLAIN_DISC = 6.0  # pixels across from which a disc cannot be taken for an Airy pattern's core


def find(recording: Recording, kind: Kind | None, progress: ProgressCallback) -> Estimate:
    """The PSF of a recording that comes with none."""
    if len(recording.shape) == 3 or kind == "fluorescence":
        return _of_microscope(recording, progress)
    if kind == "stars":
        return stars.find(recording, progress, named=True) or _no_stars()
    if kind is not None:
        return camera.find(recording, kind, progress)
    rest = part_of(progress, _STARS_SHARE, 1)
    if found := stars.find(recording, part_of(progress, 0, _STARS_SHARE)):
        return _of_stars(recording, found, rest)
    if recording.optics:
        return _of_microscope(recording, rest)
    if recording.colour:
        return camera.find(recording, None, rest)
    return _of_grey_plane(recording, rest)


def refine(
    recording: Recording, start: Array, kind: Kind | None, progress: ProgressCallback
) -> Estimate:
    """The PSF `start`, or a fitted one that a trial restoration bears out."""
    fits = _fits(recording, start, kind, part_of(progress, 0, _FIT_SHARE))
    return _borne_out(recording, _kept(start, fits[-1]), fits, part_of(progress, _FIT_SHARE, 1))


def _fits(
    recording: Recording, start: Array, kind: Kind | None, progress: ProgressCallback
) -> list[Estimate]:
    """What the estimators make of `start`, the simplest change first."""
    if len(recording.shape) == 3:
        words = "The PSF is not like a microscope's, so it was kept as given."
        kept = Estimate(start, "fluorescence", words, "low", changed=False)
        return pupil.refine(recording, start, progress) or [kept]
    if kind == "stars":
        return [stars.refine(recording, start, progress, named=True) or _no_stars()]
    starry = None if kind else stars.refine(recording, start, part_of(progress, 0, _STARS_SHARE))
    if starry and isinstance(starry.psf, VaryingPSF):
        return [starry]
    rest = part_of(progress, _STARS_SHARE, 1)
    if kind == "shake" or (kind is None and camera.is_path(start)):
        return [*width.thinner_paths(start), starry or camera.refine(recording, start, kind, rest)]
    # A pupil has fewer unknowns than the stars' mean image, so it is the surer where it applies.
    if kind != "defocus" and (pupils := pupil.refine(recording, start, rest)):
        return pupils
    fit = starry or camera.refine(recording, start, "defocus" if kind == "defocus" else None, rest)
    return [width.by_spectrum(recording, _kept(start, fit)), fit]


def _borne_out(
    recording: Recording, first: Estimate, fits: list[Estimate], progress: ProgressCallback
) -> Estimate:
    """The last fit that clearly does better in a trial than all before it, or else `first`."""
    planar, last = len(recording.shape) == 2, [first, *fits][-1]
    # No one kernel stands for those of a field of stars, which show them directly.
    if planar and isinstance(last.psf, VaryingPSF):
        return last
    if not (planar or last.changed):
        return first
    trial = Trial(recording, first.psf, [kernel_of(fit) for fit in fits], progress)
    chosen, held = first, 0.0
    for place, fit in enumerate(fits or [replace(first, changed=False)]):
        if better := fit.changed and trial.clearly_more(gain := trial.gain(kernel_of(fit)), held):
            chosen, held = fit, gain
        # A new shape must also beat the old one at its best width.
        if planar and "shake" not in (fit.kind, chosen.kind) and (better or place == 0):
            chosen, held = width.by_edges(recording, chosen, trial, held)
    return chosen


def _kept(start: Array, fit: Estimate) -> Estimate:
    """`start` as it is, in the words of the fit if that left it so."""
    words = "No fitted PSF restored the image clearly better, so the PSF was kept as given."
    return Estimate(start, fit.kind, words, "medium", False) if fit.changed else fit


def _of_stars(recording: Recording, found: Estimate, progress: ProgressCallback) -> Estimate:
    """The stars' PSF, unless they are a few spots in a scene of other things.

    Those may be alike by chance and have a size, so a narrower blur in the edges comes first.
    """
    if found.parameters["stars"] >= _MANY_STARS or isinstance(found.psf, VaryingPSF):
        return found
    narrowed = width.of_few_spots(found)  # under too wide a PSF, any scene turns to points
    if Trial(recording, narrowed.psf, [], part_of(progress, 0, _STARS_SHARE)).compact:
        return found
    edges = camera.find(recording, None, part_of(progress, _STARS_SHARE, 1))
    narrower = edges.changed and np.linalg.norm(edges.psf) > np.linalg.norm(found.psf)
    return edges if narrower else narrowed


def _of_microscope(recording: Recording, progress: ProgressCallback) -> Estimate:
    """The PSF of the stated optics, fitted to the image; if they are incomplete, a pupil's."""
    fitting, judging = part_of(progress, 0, _FIT_SHARE), part_of(progress, _FIT_SHARE, 1)
    if (start := pupil.stated(recording)) is None:
        plain, *aberrated = pupil.find(recording, fitting)
        return _borne_out(recording, plain, aberrated, judging) if aberrated else plain
    if not (fits := pupil.refine(recording, start, fitting)):
        words = "The PSF of the stated optics was taken; the pixels are too coarse to fit it."
        return Estimate(start, "fluorescence", words, "medium")
    fitted = _borne_out(recording, _kept(start, fits[-1]), fits, judging)
    words = "The PSF of the stated optics was taken, since the image does not speak against it."
    return fitted if fitted.changed else replace(fitted, description=words, changed=True)


def _of_grey_plane(recording: Recording, progress: ProgressCallback) -> Estimate:
    """What the edges show, or a lens's blur if the spectrum shows one that restores better."""
    found = camera.find(recording, None, part_of(progress, 0, _EDGES_SHARE))
    reason = found.parameters.get("reason")
    # Thin bright lines can look sharp under a blur whose band limit is plain to see.
    sharp = reason in ("sharp", "unclear")
    if found.kind == "shake" or reason == "featureless" or not (sharp or _luminous(recording)):
        return found
    enough = ("high",) if sharp else ("high", "medium")
    plain_disc = found.parameters.get("diameter_px", 0) >= _PLAIN_DISC
    rivals = [width.of_soft_scene(recording, found)] if found.changed else []
    if not plain_disc:
        lenses = pupil.find(recording, part_of(progress, _EDGES_SHARE, _FIT_SHARE))
        rivals += [width.of_doubtful_lens(recording, e) for e in lenses if e.confidence in enough]
    if not rivals:
        return found
    return _borne_out(recording, rivals[0], rivals[1:], part_of(progress, _FIT_SHARE, 1))


def _no_stars() -> Estimate:
    raise DeconvolutionError(
        "The image shows too few stars to take a PSF from. Leave the kind of blur to be told from "
        "the image, or give a PSF."
    )


def _luminous(recording: Recording) -> bool:
    """Whether things shine on a dark ground, by their detail or by their photon noise."""
    values = recording.crops((512, 512))[0].problem.image[0].astype(float)
    light = ndimage.gaussian_filter(values, 1.5)
    if _skewed(light - ndimage.gaussian_filter(values, 6), _DETAIL_SKEW):
        return True
    noise = np.abs(np.diff(np.diff(values, 2, axis=0), 2, axis=1))
    order = np.argsort(light[1:-1, 1:-1], axis=None, kind="stable")
    dark, *_, bright = (part.mean() for part in np.array_split(noise.ravel()[order], 5))
    return bright > _PHOTON_NOISE * dark and _skewed(light - light.mean(), _LIGHT_SKEW)


def _skewed(deviations: Array, skew: float) -> bool:
    return bool(np.mean(deviations**3) > skew * np.mean(deviations**2) ** 1.5)
