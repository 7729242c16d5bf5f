"""A plane's PSF of the right shape and the wrong width."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from ..arrays import Array
from ..kernels.transforms.fft import Fourier, fast_length
from ..model.scaling import scaled_psf
from .camera.free_kernel import detail_noise
from .camera.plane import Plane
from .camera.posterior import log_likelihoods
from .estimate import Estimate
from .pupil.spectrum import Periodogram
from .recording import Recording
from .trial import Trial, clearly_more

_CROP, _WINDOW = 512, 256  # pixels a side, for the spectrum and for the edges
_SCALES = np.geomspace(1 / 1.8, 1.8, 21)  # close enough that a disc's zeros are not stepped over
_USUAL_ERROR = 0.1  # of a given width's logarithm, with tails like Cauchy's
_FOR_SCALE = 4.0  # the gain in log posterior; the drift of a soft scene's spectrum stays below it
_AS_GOOD = 0.7  # a rise in cost that means nothing
_BAND = 1.5  # a PSF's band limit is about this many times the root of its sum of squares
_STEP, _MOST_STEPS = 0.9, 5
_SHARPER_EDGES = 0.02  # nats for each edge pixel
# Points always look sharper than edges do, so among them the trial decides alone, by this gain.
_AMONG_POINTS = 0.012
_OWN_WIDTH = 0.94  # the widest PSF that an image allows leaves its scene no softness of its own


def by_spectrum(recording: Recording, given: Estimate) -> Estimate:
    """The PSF at the width that puts its zeros where the image has them; `given` if they are."""
    scale = _likeliest_scale(recording, given.psf)
    return _rescaled(given, scale, "The PSF does not suit the image's spectrum") if scale else given


def by_edges(
    recording: Recording, found: Estimate, trial: Trial, gain: float
) -> tuple[Estimate, float]:
    """The PSF, narrowed as far as the edges and the trial both call for, and its gain in the trial.

    `gain` is that of `found`. Either judge alone would narrow some right PSFs: the edges those of
    dim scenes, and the trial those of clean and sharp ones.
    """
    plane = Plane.of(recording.crops((_CROP, _CROP))[0].problem).busiest(_WINDOW)
    if not plane.edge_pixels or not plane.contrast:
        return found, gain
    least = gain + _AMONG_POINTS * trial.compact
    best, held, last, sharper = found, gain, found.psf, 0.0
    for scale in _STEP ** np.arange(1, _MOST_STEPS + 1):
        narrower = scaled_psf(found.psf, scale)
        if (more := trial.gain(narrower)) <= gain:
            break
        before, after = log_likelihoods(plane, [last, narrower], detail_noise(plane))
        if after <= before:
            break
        sharper += (after - before) / plane.edge_pixels
        if clearly_more(more, held) and more > least and sharper > _SHARPER_EDGES:
            reason = "The image is sharper than this PSF allows"
            best, held = _rescaled(found, _OWN_WIDTH * float(scale), reason), more
        last, gain = narrower, more
    return best, held


def _likeliest_scale(recording: Recording, start: Array) -> float | None:
    problem = recording.crops((_CROP, _CROP))[0].problem
    roomy = _with_room(start, _SCALES[-1])
    if any(k > n for k, n in zip(start.shape, problem.shape, strict=True)):
        return None
    grid = tuple(fast_length(n + k) for n, k in zip(problem.shape, roomy.shape, strict=True))
    periodogram = Periodogram(problem, grid, (0, _BAND * float(np.linalg.norm(start))))
    if periodogram.riddled:
        return None
    fourier = Fourier(grid)

    def misfit(scale: float) -> float:
        return periodogram.fit(fourier.transfer(scaled_psf(roomy, scale))).cost

    def cost(scale: float) -> float:
        return misfit(scale) + math.log1p((math.log(scale) / _USUAL_ERROR) ** 2)

    costs = [cost(scale) for scale in _SCALES]
    at = int(np.argmin(costs))
    if costs[len(costs) // 2] - costs[at] < _FOR_SCALE or at in (0, len(costs) - 1):
        return None
    bounds, options = _SCALES[[at - 1, at + 1]], {"xatol": 0.005}
    scale = float(optimize.minimize_scalar(cost, bounds=bounds, options=options).x)
    # Zeros that are lost in the noise bound the width from above only.
    return _STEP * scale if misfit(_STEP * scale) < misfit(scale) + _AS_GOOD else scale


def _rescaled(estimate: Estimate, scale: float, reason: str) -> Estimate:
    """The estimate with a PSF of `scale` times its width."""
    psf = scaled_psf(_with_room(estimate.psf, scale), scale)
    verb = "narrowed" if scale < 1 else "widened"
    words = f"{reason}, so it was {verb} to {scale:.0%} of its width."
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
