"""The course of a search: fit a free kernel and a profile, choose between them, and check."""

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...likelihood import kernels
from ...likelihood.plane import Plane
from ..estimate import Confidence, Estimate, Kind
from ..recording import ProgressCallback, Recording, part_of
from . import words
from .comparison import gain_in_detail, gain_in_outline
from .free_kernel import Fit, fit_kernel, without_scene_softness
from .profiles import DISC, MOFFAT, Profile, fit_profile, nearest_profile

_REGION = 1024  # pixels a side that are read; blurs up to about a sixth of that are found
_FREE_SHARE, _FITTED_SHARE = 0.65, 0.85  # of the work, when the kernel and the profile are done

# Gains in log likelihood, in nats for each edge pixel. Each lies between what true kernels
# reached and what kernels fitted to sharp, patterned or smooth scenes did.
_OVER_PROFILE = 0.06  # of a free kernel over the best profile
_OVER_PROFILE_UNEVEN = 0.15  # the same in outline, if it loses in detail, as uneven shake does
_OVER_HALF, _OUTLINE_OVER_HALF = 0.08, 0.18  # of a kernel over itself at half the size
_OVER_GIVEN = 0.1  # of a fitted kernel over the one that was given
_SURE = 0.25  # of either of the last two, for high confidence

_LIKE_PROFILE = 0.3  # the misfit up to which a free kernel is a profile's first guess
_ROUND = 0.18  # and up to which it is called softness, not shake
_SHARP_CORE = 0.65  # the share of light in 3 × 3 pixels from which a kernel is no blur
_SPIKE = 0.77  # the same for its square; a shake that dwells in one place reaches 0.65
_HALO = 0.35  # the share of light off its bright parts from which a kernel is no camera's path
_RINGS = 0.15  # a lens's diffraction rings alone hold more than this share there
_SHARP_RADIUS = 1.0  # pixels at half the peak; sharp photographs measure up to this
_LEAST_RADIUS = 0.5  # takes its place where the user says that there is defocus
_USUAL_RADIUS = 2.5  # of the blurs on which the gains were measured
_GAUSSIAN_SLOPES = 0.78  # mean magnitude over root mean square; it is 0.80 for a Gaussian field
_SCENE_SOFTNESS = 0.55  # pixels: the Gaussian that a photograph's scene may have of its own
_SOFT_SCENES = (_SCENE_SOFTNESS, 0.8, 1.1)  # and those by which a right PSF may seem too narrow


def find(recording: Recording, kind: Kind | None, progress: ProgressCallback) -> Estimate:
    """The blur of a plane. Where the image does not determine one, the PSF is a single pixel."""

    def no_blur(reason: str) -> Estimate:
        said = f"{words.REASONS[reason]}, so the PSF is one pixel, and restoring only lowers noise."
        return Estimate(np.ones((1, 1)), kind or "defocus", said, "low", False, {"reason": reason})

    if (fit := _free_fit(recording, None, progress)) is None:
        return no_blur("featureless")
    if kind is None and kernels.core_share(fit.kernel) > _SHARP_CORE:
        return no_blur("sharp")
    profile, centre = _profile_fit(fit, progress), np.zeros(2)
    if kind != "defocus" and (gain := _support(fit, profile, named=kind == "shake")):
        return _estimate(recording, fit, None, kind, centre, gain)
    if profile.radius < (_LEAST_RADIUS if kind == "defocus" else _SHARP_RADIUS):
        return no_blur("unclear")
    gain = gain_in_detail(fit.plane, profile.kernel(), _halved(profile.kernel()))
    # A smooth scene and a smooth blur can leave the same image, but no scene imitates a disc.
    if not profile.is_crisp_disc:
        # A wider blur spreads the same evidence over more pixels of edge.
        needed = _OVER_HALF * np.clip(_USUAL_RADIUS / profile.radius, 0.5, 1)
        if _gaussian_field(fit.plane) or gain < (0 if kind == "defocus" else needed):
            return no_blur("smooth")
    return _estimate(recording, fit, profile, "defocus", centre, gain)


def refine(
    recording: Recording, start: Array, kind: Kind | None, progress: ProgressCallback
) -> Estimate:
    """A rough kernel, fitted to a plane; it stays unless the image clearly speaks against it."""
    start = np.pad(start, [(0, 1 - n % 2) for n in start.shape])

    def kept(reason: str, confidence: Confidence) -> Estimate:
        said = f"{words.REASONS[reason]}, so the PSF was kept as given."
        return Estimate(start, kind or _kind_of(start), said, confidence, False, {"reason": reason})

    if (fit := _free_fit(recording, start, progress)) is None:
        return kept("featureless", "low")
    profile = _profile_fit(fit, progress)
    needed = {None: _OVER_PROFILE, "shake": 0}.get(kind, np.inf)
    free = gain_in_detail(fit.plane, fit.kernel, profile.kernel()) > needed
    if not free and profile.radius * fit.scale < _SHARP_RADIUS:  # as compression's blocks make it
        return kept("unclear", "low")
    given = kernels.centred(start, 1 / fit.scale)
    softer = [ndimage.gaussian_filter(np.pad(given, 4), width) for width in _SOFT_SCENES]
    gain = gain_in_detail(fit.plane, fit.kernel if free else profile.kernel(), given, *softer)
    if gain < _OVER_GIVEN:
        return kept("fits", "medium")
    if free:
        return _estimate(recording, fit, None, kind, kernels.offset(start), gain)
    return _estimate(recording, fit, profile, "defocus", kernels.offset(start), gain)


def is_path(kernel: Array) -> bool:
    """Whether a kernel is a moving camera's, which a badly aberrated lens could imitate."""
    return kernels.halo_share(kernel) < _RINGS and _nearest(kernel)[1] >= _ROUND


def _support(fit: Fit, profile: Profile, *, named: bool) -> float:
    """The free kernel's gain over its own half, or 0 if it fails its checks.

    One that is made of the scene's own pattern is a spike in a faint skirt, or it loses to the
    profile, to a sharp scene or to its half. For shake that the user has `named`, any lead will do.
    """
    plane, kernel, half = fit.plane, fit.kernel, _halved(fit.kernel)
    if not named and kernels.core_share(kernel**2) > _SPIKE:
        return 0.0
    if (gain := gain_in_detail(plane, kernel, half)) <= 0:
        return 0.0
    demand = 0 if named else 1
    rivals = profile.kernel(), ndimage.gaussian_filter(np.pad([[1.0]], 3), _SCENE_SOFTNESS)
    lead = gain_in_detail(plane, kernel, *rivals)
    if gain > demand * _OVER_HALF and lead > demand * _OVER_PROFILE:
        return gain
    needed = _OVER_PROFILE if lead > 0 else _OVER_PROFILE_UNEVEN
    if gain_in_outline(plane, kernel, *rivals) > demand * needed:
        gain = gain_in_outline(plane, kernel, half)
        return gain if gain > demand * _OUTLINE_OVER_HALF else 0.0
    return 0.0


def _free_fit(recording: Recording, start: Array | None, progress: ProgressCallback) -> Fit | None:
    """`None` if the image is featureless."""
    plane = Plane.of(recording.crops((_REGION, _REGION))[0].problem)
    if plane.featureless:
        return None
    fit = fit_kernel(plane, start, part_of(progress, 0, _FREE_SHARE))
    return None if fit.plane.featureless else fit


def _profile_fit(fit: Fit, progress: ProgressCallback) -> Profile:
    profile, misfit = _nearest(fit.kernel)
    if misfit > _LIKE_PROFILE:
        profile = Profile(MOFFAT, np.array([np.log(2 * _SHARP_RADIUS), *MOFFAT.first]))
    elif profile.family is MOFFAT:  # the free kernel's penalty has cut its wings off
        profile = Profile(MOFFAT, np.append(profile.parameters[:-1], MOFFAT.first[-1]))
    return fit_profile(fit.plane, profile, part_of(progress, _FREE_SHARE, _FITTED_SHARE))


def _nearest(kernel: Array) -> tuple[Profile, float]:
    return min((nearest_profile(kernel, family) for family in (DISC, MOFFAT)), key=lambda n: n[1])


def _kind_of(kernel: Array) -> Kind:
    soft = kernels.halo_share(kernel) > _HALO or _nearest(kernel)[1] < _ROUND
    return "defocus" if soft else "shake"


def _halved(kernel: Array) -> Array:
    return kernels.centred(kernel, 0.5, np.zeros(2))


def _gaussian_field(plane: Plane) -> bool:
    slopes = plane.slopes
    return bool(np.mean(np.abs(slopes).mean(axis=1) / slopes.std(axis=1)) > _GAUSSIAN_SLOPES)


def _estimate(
    recording: Recording,
    fit: Fit,
    profile: Profile | None,
    kind: Kind | None,
    offset: Array,
    gain: float,
) -> Estimate:
    """The profile, or else the free kernel, on the image's pixels and with its mass at `offset`."""
    psf = kernels.centred(profile.kernel() if profile else fit.kernel, fit.scale, offset)
    if profile is None:
        psf = without_scene_softness(psf, fit.scale)
    kind = kind or _kind_of(fit.kernel)
    description, parameters = words.describe(psf, kind, profile, fit.scale, recording)
    parameters["gain_nats"] = round(gain, 3)
    return Estimate(psf, kind, description, "high" if gain >= _SURE else "medium", True, parameters)
