"""A plane's PSF of the right shape and the wrong width."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from ..arrays import Array, Shape
from ..kernels.transforms.fft import Fourier, fast_length
from ..likelihood.kernels import thinned
from ..likelihood.plane import Plane
from ..model.scaling import scaled_psf
from ..psf.models.shapes import disc
from .camera.comparison import gain_in_detail
from .estimate import Estimate
from .pupil.spectrum import Periodogram
from .recording import Recording
from .trial import Trial

_CROP, _WINDOW = 512, 256  # pixels a side, for the spectrum and for the edges
_SCALES = np.geomspace(1 / 1.8, 1.8, 21)  # close enough that a disc's zeros are not stepped over
_USUAL_ERROR = 0.1  # of a given width's logarithm, with tails like Cauchy's
_FOR_SCALE = 4.0  # the gain in log posterior; the drift of a soft scene's spectrum stays below it
_SOFTNESSES = (0.4, 0.6, 0.8, 1.0, 1.25)  # pixels: Gaussians that scenes have of their own
_AS_GOOD = 0.7  # a rise in cost that means nothing
_NO_DISC = 2.0  # the lead of a lens over a disc; where the blur is a disc, it stays under 1
_BAND = 1.5  # a PSF's band limit is about this many times the root of its sum of squares
_STEP, _MOST_STEPS = 0.9, 5
_LEVELS_OFF = 0.15  # a step that adds under this share of the gain has passed the true width
_SHARPER_EDGES = 0.02  # nats for each edge pixel
_THINNINGS = (0.9, 0.6)  # pixels; the thinner comes first, and so wins a tie
_OF_SOFT_SCENES = 0.85  # the edges in micrographs suggest a blur 1 to 1.4 times as wide as it is
_OF_SPOTS = 0.7  # right if they are as wide as the blur itself
_OWN_WIDTH = 0.94  # the widest PSF that an image allows leaves its scene no softness of its own


def by_spectrum(recording: Recording, given: Estimate) -> Estimate:
    """The PSF at the width that puts its zeros where the image has them; `given` if they are."""
    scale = _likeliest_scale(recording, given.psf)
    reason = "The image's spectrum calls for another width"
    return _rescaled(given, scale, reason) if scale else given


def by_edges(
    recording: Recording, found: Estimate, trial: Trial, gain: float
) -> tuple[Estimate, float]:
    """The PSF, narrowed as far as the edges and the trial both call for, and its gain in the trial.

    `gain` is that of `found`. Either judge alone would narrow some right PSFs: the edges those of
    dim scenes, and the trial those of clean and sharp ones. Points mislead both.
    """
    if trial.compact:
        return found, gain
    plane = Plane.of(recording.crops((_CROP, _CROP))[0].problem).busiest(_WINDOW)
    halves = plane.halves()  # both must agree, or one bright spot would decide
    if not all(half.edge_pixels and half.contrast for half in halves):
        return found, gain
    best, held, last, latest, sharper = found, gain, found.psf, gain, 0.0
    for scale in _STEP ** np.arange(1, _MOST_STEPS + 1):
        narrower = scaled_psf(found.psf, scale)
        more = trial.gain(narrower)
        if more - latest <= max(_LEVELS_OFF * (more - gain), 0):
            break
        rises = [gain_in_detail(half, narrower, last) for half in halves]
        if min(rises) <= 0:
            break
        sharper += float(np.mean(rises))
        if trial.clearly_more(more, gain) and sharper > _SHARPER_EDGES:
            reason = "The image is too sharp for so wide a blur"
            best, held = _rescaled(found, _OWN_WIDTH * float(scale), reason), more
        last, latest = narrower, more
    return best, held


def thinner_paths(start: Array) -> list[Estimate]:
    """A camera's path, drawn more finely. Its many zeros let the trial alone judge that."""
    return [
        Estimate(
            thinned(start, sigma),
            "shake",
            f"The kernel was thicker than the shake, so a Gaussian of sigma {sigma} px was taken "
            "out of it.",
            "medium",
            parameters={"thinned_sigma_px": sigma},
        )
        for sigma in _THINNINGS
    ]


def of_soft_scene(recording: Recording, found: Estimate) -> Estimate:
    """A PSF that was read off the edges of things that shine, less what those add themselves."""
    if (scaled := by_spectrum(recording, found)) is not found:
        return scaled
    return _rescaled(found, _OF_SOFT_SCENES, "Things that shine have soft edges of their own")


def of_few_spots(found: Estimate) -> Estimate:
    """The image of a few spots, less the size that they may have."""
    return _rescaled(found, _OF_SPOTS, "A few spots among other things need not be points")


def of_doubtful_lens(recording: Recording, lens: Estimate) -> Estimate:
    """A lens's PSF, narrowed unless the spectrum tells its band limit from a disc's first zero.

    A disc with that zero is far narrower.
    """
    if (misfit := _spectral_misfit(recording, lens.psf, lens.psf.shape)) is None:
        return lens
    radii = lens.parameters["first_zero_px"] / 2 * np.array([0.95, 1, 1.05])
    if min(misfit(disc(radius=radius)) for radius in radii) > misfit(lens.psf) + _NO_DISC:
        return lens
    return _rescaled(lens, _OF_SOFT_SCENES, "A narrower defocus would leave a like spectrum")


def _spectral_misfit(
    recording: Recording, like: Array, largest: Shape
) -> Callable[[Array], float] | None:
    """The cost of the best crop's spectrum under any PSF; `None` if the crop has none to show."""
    problem = recording.crops((_CROP, _CROP))[0].problem
    grid = tuple(fast_length(n + k) for n, k in zip(problem.shape, largest, strict=True))
    periodogram = Periodogram(problem, grid, (0, _BAND * float(np.linalg.norm(like))))
    fourier = Fourier(grid)
    return None if periodogram.riddled else lambda psf: periodogram.fit(fourier.transfer(psf)).cost


def _likeliest_scale(recording: Recording, start: Array) -> float | None:
    roomy = _with_room(start, _SCALES[-1])
    if (of_psf := _spectral_misfit(recording, start, roomy.shape)) is None:
        return None

    def misfit(scale: float) -> float:
        return of_psf(scaled_psf(roomy, scale))

    def cost(scale: float) -> float:
        return misfit(scale) + math.log1p((math.log(scale) / _USUAL_ERROR) ** 2)

    costs = [cost(scale) for scale in _SCALES]
    at = int(np.argmin(costs))
    given = costs[len(costs) // 2]
    if _SCALES[at] > 1:  # a wider PSF must also beat the given one on a soft scene
        given = min(given, *(of_psf(ndimage.gaussian_filter(roomy, s)) for s in _SOFTNESSES))
    if given - costs[at] < _FOR_SCALE or at in (0, len(costs) - 1):
        return None
    bounds, options = _SCALES[[at - 1, at + 1]], {"xatol": 0.005}
    scale = float(optimize.minimize_scalar(cost, bounds=bounds, options=options).x)
    # Zeros that are lost in the noise bound the width from above only.
    return _STEP * scale if misfit(_STEP * scale) < misfit(scale) + _AS_GOOD else scale


def _rescaled(estimate: Estimate, scale: float, reason: str) -> Estimate:
    """The estimate with a PSF of `scale` times its width."""
    psf = scaled_psf(_with_room(estimate.psf, scale), scale)
    verb = "narrowed" if scale < 1 else "widened"
    words = f"{reason}, so the PSF was {verb} to {scale:.0%} of its width."
    if not estimate.changed:
        return Estimate(psf, estimate.kind, words, "medium", True, {"width_ratio": round(scale, 3)})
    ratio = round(scale * estimate.parameters.get("width_ratio", 1), 3)
    return replace(
        estimate,
        psf=psf,
        description=f"{estimate.description} {words}",
        confidence="low" if estimate.confidence == "low" else "medium",
        parameters=estimate.parameters | {"width_ratio": ratio},
    )


def _with_room(psf: Array, scale: float) -> Array:
    return np.pad(psf, [(math.ceil(max(scale - 1, 0) * n / 2),) * 2 for n in psf.shape])
