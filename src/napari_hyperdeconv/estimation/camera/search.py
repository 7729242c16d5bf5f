"""The course of a search: fit a free kernel and a profile, choose between them, and check."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ..estimate import Confidence, Estimate, Kind
from ..recording import ProgressCallback, Recording, part_of
from . import kernels, words
from .free_kernel import Fit, detail_noise, fit_kernel
from .plane import Plane
from .posterior import ScenePosterior
from .profiles import DISC, MOFFAT, Profile, fit_profile, nearest_profile

_REGION = 1024  # pixels a side that are read; blurs up to about a sixth of that are found
_FREE_SHARE = 0.65  # of the work
_UPDATES = 12  # of a scene before its likelihood is read
_LEAST_EDGE_PIXELS = 150

# A real blur is never quite even, so kernels of unlike size are compared on pixels so large that
# the longer spans a dozen, and with this share of the contrast left unexplained.
_OUTLINE_LENGTH, _OUTLINE_NOISE = 12, 0.3

# Gains in log likelihood, in nats for each pixel of edge. Each lies between what true kernels
# reached and what kernels fitted to sharp, patterned or smooth scenes did.
_OVER_PROFILE = 0.06  # of a free kernel over the best profile
_FREE_OVER_HALF, _PROFILE_OVER_HALF = 0.15, 0.08  # of a kernel over itself at half the size
_OVER_GIVEN = 0.1  # of a fitted kernel over the one that was given
_SURE = 0.25

_LIKE_PROFILE = 0.3  # the misfit up to which a free kernel is a profile's first guess
_ROUND = 0.18  # and up to which it is called softness, not shake
_SHARP_CORE = 0.65  # the share of light in 3 × 3 pixels from which a kernel is no blur
_SHARP_RADIUS = 1.0  # pixels at half the peak; sharp photographs measure up to this
_LEAST_RADIUS = 0.5  # takes its place where the user says that there is defocus
# A free kernel takes in the scene's own softness, up to a Gaussian of this width. It is taken out
# again, since a kernel that is too thick does far more harm than one that is too thin.
_SCENE_SOFTNESS = 0.55
_GAUSSIAN_SLOPES = 0.77  # mean magnitude over root mean square; it is 0.80 for a Gaussian field


@dataclass(frozen=True, eq=False)
class _Candidate:
    """The best kernel on the fit's pixels, and its profile if it is one."""

    kernel: Array
    profile: Profile | None
    kind: Kind


def find(recording: Recording, kind: Kind | None, progress: ProgressCallback) -> Estimate:
    """The blur of a plane. Where the image does not determine one, the PSF is a single pixel."""

    def no_blur(reason: str) -> Estimate:
        return Estimate(np.ones((1, 1)), kind or "defocus", reason + words.NO_BLUR, "low", False)

    plane = _region(recording)
    if _featureless(plane):
        return no_blur(words.FEATURELESS)
    fit = fit_kernel(plane, None, part_of(progress, 0, _FREE_SHARE))
    if _featureless(fit.plane):
        return no_blur(words.FEATURELESS)
    core = 9 * ndimage.uniform_filter(fit.kernel, 3, mode="constant").max()
    if core > _SHARP_CORE and kind is None:
        return no_blur(words.SHARP)
    free, smooth = _candidates(fit, kind, part_of(progress, _FREE_SHARE, 1))
    if free and (gain := _gain_over_half(fit.plane, free.kernel)) >= _FREE_OVER_HALF:
        return _estimate(recording, fit, free, np.zeros(2), gain)
    assert smooth.profile
    if smooth.profile.radius < (_LEAST_RADIUS if kind == "defocus" else _SHARP_RADIUS):
        return no_blur(words.UNCLEAR)
    gain = _gain_over_half(fit.plane, smooth.kernel)
    # Without edges, a smooth scene and a smooth blur leave the same image.
    cloudy = smooth.profile.family is MOFFAT and _gaussian_field(fit.plane)
    if cloudy or gain < (0 if kind == "defocus" else _PROFILE_OVER_HALF):
        return no_blur(words.UNDETERMINED)
    return _estimate(recording, fit, smooth, np.zeros(2), gain)


def refine(
    recording: Recording, start: Array, kind: Kind | None, progress: ProgressCallback
) -> Estimate:
    """A rough kernel, fitted to a plane; it stays unless the image clearly speaks against it."""
    start = np.pad(start, [(0, 1 - n % 2) for n in start.shape])
    own: Kind = kind or ("defocus" if _nearest(start)[1] < _ROUND else "shake")
    plane = _region(recording)
    if _featureless(plane):
        return Estimate(start, own, words.FEATURELESS + words.KEPT, "low", False)
    fit = fit_kernel(plane, start, part_of(progress, 0, _FREE_SHARE))
    if _featureless(fit.plane):
        return Estimate(start, own, words.FEATURELESS + words.KEPT, "low", False)
    free, smooth = _candidates(fit, kind, part_of(progress, _FREE_SHARE, 1))
    best = free or smooth
    given = kernels.centred(start, 1 / fit.scale)
    softer = ndimage.gaussian_filter(np.pad(given, 2), _SCENE_SOFTNESS)
    gain = _gain(fit.plane, best.kernel, [given, softer], detail_noise(fit.plane))
    if gain < _OVER_GIVEN:
        parameters = {"gain_nats": round(gain, 3)}
        return Estimate(start, own, words.FITS + words.KEPT, "medium", False, parameters)
    return _estimate(recording, fit, best, kernels.offset(start), gain)


def _region(recording: Recording) -> Plane:
    return Plane.of(recording.crops((_REGION, _REGION))[0].problem)


def _featureless(plane: Plane) -> bool:
    return plane.edge_pixels < _LEAST_EDGE_PIXELS


def _gaussian_field(plane: Plane) -> bool:
    slopes = plane.slopes
    return bool((np.abs(slopes).mean(axis=1) > _GAUSSIAN_SLOPES * slopes.std(axis=1)).all())


def _nearest(kernel: Array) -> tuple[Profile, float]:
    return min((nearest_profile(kernel, family) for family in (DISC, MOFFAT)), key=lambda n: n[1])


def _candidates(
    fit: Fit, kind: Kind | None, progress: ProgressCallback
) -> tuple[_Candidate | None, _Candidate]:
    """The free kernel, if it explains the image better than a profile does, and that profile.

    This checks the kernel too: one made of the scene's own pattern loses to a narrow profile.
    """
    profile, misfit = _nearest(fit.kernel)
    if misfit > _LIKE_PROFILE:
        profile = Profile(MOFFAT, np.array([np.log(2 * _SHARP_RADIUS), *MOFFAT.first]))
    profile = fit_profile(fit.plane, profile, progress)
    smooth = _Candidate(profile.kernel(), profile, "defocus")
    needed = 0 if kind == "shake" else _OVER_PROFILE
    if kind == "defocus" or _outline_gain(fit.plane, fit.kernel, smooth.kernel) < needed:
        return None, smooth
    return _Candidate(fit.kernel, None, kind or ("defocus" if misfit < _ROUND else "shake")), smooth


def _gain_over_half(plane: Plane, kernel: Array) -> float:
    """Near 0 if the image leaves the size of its blur open."""
    return _outline_gain(plane, kernel, kernels.centred(kernel, 0.5, np.zeros(2)))


def _outline_gain(plane: Plane, kernel: Array, rival: Array) -> float:
    factor = max(1, max(kernels.extent(kernel)) / _OUTLINE_LENGTH)
    plane = plane.reduced(factor)
    if _featureless(plane):
        return -math.inf
    kernel, rival = (kernels.centred(k, 1 / factor) for k in (kernel, rival))
    return _gain(plane, kernel, [rival], max(plane.noise, _OUTLINE_NOISE * plane.contrast))


def _gain(plane: Plane, kernel: Array, rivals: list[Array], noise: float) -> float:
    """By how much `kernel` explains a plane better than its best rival, in nats an edge pixel."""
    room = [n // 2 for n in plane.values.shape]
    compared = [kernels.within(kernels.centred(k), room) for k in (kernel, *rivals)]
    shape = tuple(np.max([k.shape for k in compared], axis=0).tolist())
    scores = []
    for each in compared:
        scene = ScenePosterior(plane, shape, noise, 1.0)
        scene.update(each, _UPDATES)
        scores.append(scene.log_likelihood())
    return (scores[0] - max(scores[1:])) / plane.edge_pixels


def _estimate(recording: Recording, fit: Fit, best: _Candidate, at: Array, gain: float) -> Estimate:
    """The candidate on the image's own pixels, with its centre of mass at the offset `at`."""
    kernel = best.kernel if best.profile else kernels.thinned(best.kernel, _SCENE_SOFTNESS)
    psf = kernels.centred(kernel, fit.scale, at)
    description, parameters = words.describe(psf, best.kind, best.profile, fit.scale, recording)
    confidence: Confidence = "high" if gain >= _SURE else "medium"
    parameters["gain_nats"] = round(gain, 3)
    return Estimate(psf, best.kind, description, confidence, True, parameters)
