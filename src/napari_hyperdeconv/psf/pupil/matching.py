"""The pupil whose PSF is most like a given array."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ..widths import half_widths, peak_position
from .imager import Imager
from .model import ZERNIKE, Pupil

_REACH = 6.0  # the part that is compared, in widths at half maximum from the peak
_FAINT = 0.01  # of the peak: dimmer voxels weigh as if this bright, brighter ones like photons
_AS_STATED = 0.06  # a misfit up to which the stated optics are taken to be the array's
_GOOD_ENOUGH = 0.045  # a misfit at which no further terms or starts are tried
_WORTHWHILE = 0.8  # a model with more terms must cut the misfit to this share
_TRIAL_STEPS, _STEPS = 4, 25
_PRIOR = 1e-5  # the cost of one scale's change, which holds the values that the array leaves open
_OIL = 0.75  # the squared sine that is tried first
# Widths at half maximum without aberrations: in pixels times the band limit, and in planes times
# the phase that a plane adds at the rim.
_LATERAL_WIDTH, _AXIAL_WIDTH = 1.03, 5.57


@dataclass(frozen=True)
class Match:
    """A pupil, with its offset from the array's centre, and the share of the array it misses."""

    pupil: Pupil
    misfit: float


def match(
    psf: Array,
    known: Pupil | None = None,
    aspect: float = 1.0,
    progress: Callable[[float], None] = lambda done: None,
) -> Match | None:
    """Fit a pupil to a PSF of two or three axes; `None` if the array is no spot at all.

    `known` is the pupil that the optics call for. Round, unaberrated pupils are tried first,
    so that a computed PSF is matched quickly and with no terms that it does not have.
    """
    peak = peak_position(ndimage.gaussian_filter(psf.astype(float), 0.5))
    widths = half_widths(psf.astype(float), peak)
    if min(psf.shape) < 3 or not np.isfinite(widths[-2:]).all():
        return None
    widths = np.nan_to_num(widths, nan=len(psf))
    target = _Target(psf, peak, widths)
    offset = dict(zip("zyx"[-psf.ndim :], target.peak, strict=True))
    best = None
    if known is not None:
        best = _best(target, [known.having(offset)], False, lambda done: progress(done / 2))
    if best is None or best.misfit > _AS_STATED:
        guesses = [guess.having(offset) for guess in _guesses(widths, aspect)]
        free = _best(target, guesses, True, lambda done: progress((1 + done) / 2))
        best = free if best is None or free.misfit < _WORTHWHILE * best.misfit else best
    moved = zip("zyx"[-psf.ndim :], target.origin, strict=True)
    return replace(best, pupil=best.pupil.having({a: getattr(best.pupil, a) + o for a, o in moved}))


def _best(
    target: "_Target", guesses: list[Pupil], unknown_lens: bool, progress: Callable[[float], None]
) -> Match:
    """The fit from the most promising guess, with aberrations if they are worthwhile."""
    ndim = len(target.shape)
    plain = [target.fitted(g, _round_scales(g, ndim, unknown_lens), _TRIAL_STEPS) for g in guesses]
    first = min(plain, key=lambda found: found.misfit).pupil
    scales = _round_scales(first, ndim, unknown_lens)
    best = target.fitted(first, scales, _STEPS)
    if best.misfit <= _GOOD_ENOUGH:
        return best
    trials, starts = [], list(_aberrated(first, ndim, unknown_lens))
    scales |= _wavefront_scales(ndim)
    if not unknown_lens:
        scales["aperture"] = 0.03
    for number, start in enumerate(starts, 1):
        progress(number / (len(starts) + 2))
        trials.append(target.fitted(target.aligned(start), scales, _TRIAL_STEPS))
    aberrated = target.fitted(min(trials, key=lambda found: found.misfit).pupil, scales, _STEPS)
    return aberrated if aberrated.misfit < _WORTHWHILE * best.misfit else best


class _Target:
    """The middle of a PSF, and least squares against it."""

    def __init__(self, psf: Array, peak: Array, widths: Array) -> None:
        middle = np.round(peak).astype(int)
        room = np.maximum(middle, np.array(psf.shape) - 1 - middle)
        halves = np.minimum(np.ceil(_REACH * np.maximum(widths, 2)).astype(int), room)
        padded = np.pad(psf / psf.max(), [(h, h) for h in halves], constant_values=np.nan)
        values = padded[tuple(slice(m, m + 2 * h + 1) for m, h in zip(middle, halves, strict=True))]
        self.shape = values.shape
        self.origin = middle - np.array(psf.shape) // 2
        self.peak = peak - middle
        self._inside = np.isfinite(values).ravel()
        self._values = values.ravel()[self._inside].astype(np.float32)
        smooth = ndimage.uniform_filter(np.nan_to_num(values), 3).ravel()[self._inside]
        self._weights = ((smooth.clip(0) + _FAINT) ** -0.5).astype(np.float32)

    def aligned(self, pupil: Pupil) -> Pupil:
        return Imager(pupil, self.shape).placed(pupil, self.peak)

    def fitted(self, pupil: Pupil, scales: Mapping[str, float], steps: int) -> Match:
        """Levenberg and Marquardt's method, with the brightness solved for at each point."""
        imager, wanted, damping = Imager(pupil, self.shape), self._values * self._weights, 1e-3
        total, travelled = float(wanted @ wanted), np.zeros(len(scales))

        def weighed(psf: Array) -> Array:
            return np.asarray(psf.ravel()[self._inside] * self._weights)

        def cost_of(model: Array, away: Array) -> float:
            return _unexplained(model, wanted) ** 2 + _PRIOR * float(away @ away)

        for _ in range(steps):
            psf, changes = imager.derivatives(pupil, scales)
            model, jacobian = weighed(psf), np.array([weighed(change) for change in changes])
            jacobian -= np.outer(jacobian @ model / (model @ model), model)
            gain = float(model @ wanted / (model @ model))
            hessian = (jacobian @ jacobian.T).astype(float) * gain**2 / total
            gradient = gain * (jacobian @ (gain * model - wanted)) / total + _PRIOR * travelled
            cost = cost_of(model, travelled)
            for _ in range(6):
                damped = hessian + np.diag(damping * np.diag(hessian) + _PRIOR)
                step = pupil.newton_step(scales, gradient, damped)
                step /= max(1, np.abs(step).max() / 2)
                trial = pupil.stepped(scales, step)
                new_cost = cost_of(weighed(imager.psf(trial)), travelled + step)
                if new_cost < cost:
                    pupil, travelled, damping = trial, travelled + step, damping / 5
                    break
                damping *= 10
            if new_cost > 0.99 * cost:
                break
        return Match(pupil, _unexplained(imager.psf(pupil).ravel()[self._inside], self._values))


def _unexplained(model: Array, values: Array) -> float:
    """The norm of what the best multiple of `model` leaves of `values`, over their own."""
    left = values - model * (model @ values / (model @ model))
    return float(np.linalg.norm(left) / np.linalg.norm(values))


def _guesses(widths: Array, aspect: float) -> Iterator[Pupil]:
    """Pupils without aberrations whose PSFs are about as wide as the target."""
    radius = _LATERAL_WIDTH / math.sqrt(widths[-1] * widths[-2] * aspect) / 2
    wide = Pupil(radius, sine_squared=_OIL, aspect=aspect)
    if len(widths) == 2:
        yield wide
        return
    wide = wide.having({"focus_rate": _AXIAL_WIDTH / widths[0] * (1 + math.sqrt(1 - _OIL))})
    yield wide
    yield wide.having({"sheet": 2 / widths[0] ** 2, "focus_rate": 0.8 * wide.focus_rate})
    narrowed = {"radius": 0.85 * radius, "focus_rate": 0.8 * wide.focus_rate}
    yield wide.having(narrowed | {"pinhole": widths[-1] / 2})


def _round_scales(pupil: Pupil, ndim: int, unknown_lens: bool) -> dict[str, float]:
    """The values of a round, unaberrated pupil, each with a change that would not surprise."""
    width = pupil.first_zero
    scales = {"y": 1.0, "x": 1.0, "apodisation": 0.3, "blur": 0.02 * width**2}
    if unknown_lens:
        scales["radius"] = 0.1 * pupil.radius
    if ndim == 3:
        scales |= {"z": 1.0, "axial_blur": 0.2}
        if unknown_lens:
            scales |= {"focus_rate": 0.2 * pupil.focus_rate, "sine_squared": 0.2}
    if pupil.sheet:
        scales["sheet"] = 0.4 * pupil.sheet
    if pupil.pinhole is not None:
        scales["pinhole"] = 0.2 * width
    return scales


def _wavefront_scales(ndim: int) -> dict[str, float]:
    scales = {name: 0.8 / order for name, (order, _) in ZERNIKE.items()}
    if ndim == 3:
        del scales["defocus"]  # it is the offset along z
        scales["mismatch"] = 0.5
    return scales


def _aberrated(pupil: Pupil, ndim: int, unknown_lens: bool) -> Iterator[Pupil]:
    """Starts for a fit with aberrations, which widen a PSF as a smaller pupil would."""
    sharp = pupil.having({"blur": 0, "axial_blur": 0, "apodisation": 0})
    if ndim == 3:
        yield pupil
        if unknown_lens:
            wider = {"radius": 1.1 * pupil.radius, "focus_rate": 1.3 * pupil.focus_rate}
            sharp = sharp.having(wider | {"sine_squared": _OIL})
        yield from (sharp.having({"mismatch": mismatch}) for mismatch in (-0.8, 0.8))
        return
    # In one plane, a term and its negative give the same PSF, so none grows from exactly 0.
    for factor, defocus, spherical in (
        (1.0, 0.2, 0.1),
        (1.0, 0.1, -0.3),
        (1 + 0.2 * unknown_lens, 0.6, 0.0),
    ):
        values = {"radius": factor * pupil.radius, "defocus": defocus, "spherical": spherical}
        yield sharp.having(values)
