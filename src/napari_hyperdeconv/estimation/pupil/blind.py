"""A microscope's PSF from its image alone."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import DeconvolutionError, collect_warnings
from ...psf.models.metadata import from_optics
from ...psf.pupil.imager import Imager
from ...psf.pupil.lens import SCANNING, shape_for
from ...psf.pupil.model import Pupil
from ...psf.pupil.words import figures, in_words
from ..estimate import Estimate
from ..recording import ProgressCallback, Recording, part_of
from .planes import with_wavefront
from .refining import aspect_of, confidence, search_for, with_psf
from .search import Found, Prior, Search
from .stacks import fit_stack

_USUAL = Pupil(radius=0.2, focus_rate=3.0, sine_squared=0.75)  # an oil lens, sampled as advised
_PIXEL = 1 / 12  # the variance that a pixel's own width adds
_LEAST_PLANES = 5  # fewer show no cone
# The band limit lies beyond the last frequency that stands out of the noise: by these factors.
_BEYOND = np.geomspace(0.9, 2.4, 15)
_USUALLY_BEYOND = 1.25
_SHARP = 0.46  # cycles a pixel: with detail up to here, a plane shows no band limit
_NARROWER = (1.0, 1.08, 1.17, 1.27, 1.4)
_AS_GOOD, _TOLD_APART = 1.0, 3.0  # rises in cost: one that means nothing, and one that counts
_FOR_SCANNING = 5.0  # the gain that a scanning microscope's further freedom must bring
_WEAK = 12.0  # the least gain over no blur at all, in a band limit that is believed


def find(recording: Recording, progress: ProgressCallback) -> list[Estimate]:
    """The PSF of a fluorescence plane or stack; a plane's with ever more aberrations."""
    ndim = len(recording.shape)
    if ndim == 3 and recording.shape[0] < _LEAST_PLANES:
        return [_nothing(ndim, "The stack has too few planes to show its PSF")]
    largest = tuple(2 * n - 1 for n in recording.shape)
    periodogram = search_for(recording, _USUAL, largest).periodogram
    if periodogram.riddled:
        return [_nothing(ndim, "Too much of the image is clipped or missing to show its PSF")]
    if not (reach := periodogram.reach()):
        return [_nothing(ndim, "The image shows no detail above its noise")]
    if ndim == 2 and reach > _SHARP:
        return [_nothing(ndim, "The image holds detail down to its pixels")]
    usual = replace(_USUAL, aspect=aspect_of(recording), blur=_PIXEL)
    rough = usual.having({"radius": _USUALLY_BEYOND * reach / 2})
    search = search_for(recording, rough, largest)
    fitting, rest = part_of(progress, 0, 0.8), part_of(progress, 0.8, 1)
    if ndim == 2:
        fits = _plane(search, rough, fitting)
    else:
        fits = [_stack(search, rough, recording, fitting)]
    return [_estimate(recording, search, found, rest) for found in fits]


def _estimate(
    recording: Recording, search: Search, found: Found, progress: ProgressCallback
) -> Estimate:
    ndim = len(recording.shape)
    values = figures(found.pupil, recording.spacing, recording.optics, ndim)
    kind = "A lens's blur" if ndim == 2 else "A widefield microscope's blur"
    if found.pupil.pinhole is not None:
        kind = "The blur of a microscope that sections optically, as a confocal does,"
    words = f"{kind} was found. {in_words(values, recording.optics)}"
    if not found.supported:
        words += " The image hardly shows its band limit, so a narrow PSF was taken."
    shape = shape_for(found.pupil, recording.shape)

    def psf_of(pupil: Pupil) -> Array:
        return Imager(pupil, shape).psf(search.placed(pupil))

    sure = confidence(found) if found.supported else "low"
    estimate = Estimate(None, "fluorescence", words, sure, True, values)
    return with_psf(estimate, recording, search, found.pupil, psf_of, progress)


def stated(recording: Recording) -> Array | None:
    """The PSF of the recording's optics; `None` if they are incomplete, or have no model."""
    optics, shape = recording.optics, recording.shape
    if optics is None or not optics.numerical_aperture:
        return None
    if optics.immersion_index is None and len(shape) == 2:  # in focus it hardly matters
        optics = replace(optics, immersion_index=1.0 if optics.numerical_aperture < 1 else 1.515)
    try:
        with collect_warnings(quiet=True):
            return np.asarray(from_optics(optics, recording.spacing, len(shape), image_shape=shape))
    except DeconvolutionError:
        return None


def _nothing(ndim: int, reason: str) -> Estimate:
    words = f"{reason}, so no blur was assumed."
    return Estimate(np.ones((1,) * ndim, np.float32), "fluorescence", words, "low", False)


def _plane(search: Search, rough: Pupil, progress: ProgressCallback) -> list[Found]:
    """The narrowest PSF that the spectrum admits, and then its wavefront."""
    prior = Prior(rough, {"aperture": 0.25})
    trials = [rough.having({"aperture": factor / _USUALLY_BEYOND}) for factor in _BEYOND]
    costs = np.array([search.cost(trial, prior) for trial in trials])
    plain, cost = search.by_spectrum(trials[int(costs.argmin())], prior, 8)
    progress(0.3)
    # A band limit shows as a cost that rises on the narrow side too.
    if costs[-1] - prior.cost(trials[-1]) - cost < _TOLD_APART:
        narrow = trials[int(np.flatnonzero(costs < costs.min() + _AS_GOOD)[-1])]
        return [replace(plain, pupil=narrow, supported=False)]
    return with_wavefront(
        search, plain, cost, replace(prior, centre=plain.pupil), part_of(progress, 0.3, 1)
    )


def _stack(search: Search, rough: Pupil, recording: Recording, progress: ProgressCallback) -> Found:
    """The kind of microscope and its size from the spectrum, and then the wavefront."""
    # A pinhole of one Airy unit passes detail about half as fine again as its pupil does.
    scanning = rough.having({"radius": rough.radius / 1.5, "pinhole": 0.46 / rough.radius})
    stated = recording.optics and recording.optics.modality
    kinds = [rough] * (stated not in (*SCANNING, "light-sheet")) + [scanning] * (
        stated != "widefield"
    )
    fits = []
    for number, kind in enumerate(kinds, 1):
        found, cost = _sized(search, kind, recording)
        fits.append((cost + _FOR_SCANNING * (kind.pinhole is not None), found.pupil))
        progress(0.35 * number / len(kinds))
    cost, pupil = min(fits, key=lambda fit: fit[0])
    pupil = _narrowest(search, _opened(pupil))
    found = fit_stack(search, pupil, part_of(progress, 0.35, 1), _lens_scales(pupil))
    point = np.ones((1, 1, 1), np.float32)
    return replace(found, supported=search.spectral_cost(point) - cost > _WEAK)


def _sized(search: Search, rough: Pupil, recording: Recording) -> tuple[Found, float]:
    """Scan the cone's angle and the band limit in turns, and descend from the best."""
    spacing = recording.spacing
    if spacing is None:
        cones = [(steps, _USUAL.sine_squared) for steps in np.geomspace(0.6, 8, 9)]
    else:
        cones = [(spacing[0] / spacing[-1], s) for s in (0.05, 0.12, 0.25, 0.42, 0.6, 0.75, 0.88)]

    def pupil(factor: float, cone: tuple[float, float]) -> Pupil:
        radius, (plane_step, squared) = rough.radius * factor / _USUALLY_BEYOND, cone
        rate = 2 * math.pi * radius * plane_step * math.sqrt(squared)
        return rough.having({"radius": radius, "focus_rate": rate, "sine_squared": squared})

    def cost(factor: float, cone: tuple[float, float]) -> float:
        return search.spectral_cost(search.psf(pupil(factor, cone)))

    cone = min(cones, key=lambda cone: cost(_USUALLY_BEYOND, cone))
    factor = min(_BEYOND[::2], key=lambda factor: cost(factor, cone))
    best = pupil(factor, min(cones, key=lambda cone: cost(factor, cone)))
    return search.by_spectrum(best, Prior(best, {"aperture": 0.1, **_lens_scales(best)}), 4)


def _narrowest(search: Search, pupil: Pupil) -> Pupil:
    """The highest band limit, with the same cone, that explains the spectrum about as well."""
    trials = [
        pupil.having({"radius": f * pupil.radius, "focus_rate": f * pupil.focus_rate})
        for f in _NARROWER
    ]
    costs = np.array([search.spectral_cost(search.psf(trial)) for trial in trials])
    return trials[int(np.flatnonzero(costs < costs.min() + _TOLD_APART)[-1])]


def _lens_scales(pupil: Pupil) -> dict[str, float]:
    scales = {"focus_rate": 0.15 * pupil.focus_rate, "sine_squared": 0.08}
    return scales if pupil.pinhole is None else scales | {"pinhole": 0.3 * pupil.pinhole}


def _opened(pupil: Pupil) -> Pupil:
    """The same pupil, with its aperture taken for the whole."""
    share = pupil.aperture
    scaled = {name: getattr(pupil, name) * share**2 for name in ("focus_rate", "sine_squared")}
    return pupil.having(scaled | {"radius": pupil.radius * share, "aperture": 1})
