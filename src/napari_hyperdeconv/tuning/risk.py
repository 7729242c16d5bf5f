"""Stein's unbiased estimate of a restoration's error, from the data alone.

For data ``y = Hx + n`` and any filter ``A``, the error ``|AH(x̂ − x)|²`` is, up to a constant and on
average, ``|A(y − Hx̂)|² + 2⟨An, AH δx̂⟩``, where ``δx̂`` is the estimate's response to the noise.
A second run on data with a little more noise of the same kind measures that response. The probe
carries the fitted variance, colour and PSF error, so all three count; ``A`` undoes the blur as
far as the data reach, so that the figure follows the error of ``x̂`` and not that of ``Hx̂``.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..kernels.threads import side_by_side
from ..kernels.transforms.fft import Fourier
from ..model.grid import Grid
from ..model.noise import Noise
from ..model.problem import MEASURED, Problem
from ..solvers.auto.admm import Admm
from ..solvers.auto.method import Auto
from ..solvers.auto.run import Prepared
from .colour import Colour
from .noise import NoiseFit
from .scene_spectrum import SceneFit

_NUDGE = 0.25  # the probe's share of the noise: small enough to be linear, and far above rounding
_SEED = 2009
_HAZE = 0.05  # cycles per pixel, below which a stack's light comes mostly from outside the crop
_STEPS_BETWEEN_REPORTS = 4
_PLACES = 8  # along each side of a crop, between which two trials' difference is averaged
# The cost of following the noise is raised by this factor, since too little noise is a far worse
# mistake than too much.
CAUTION = 1.08
_MOST_SCALE = 50.0  # of a pixel's variance; one with more is as good as unmeasured


@dataclass(frozen=True, eq=False)
class Score:
    """A trial's outcome.

    Attributes
    ----------
    misfits, responses
        The two parts of the risk, as shares of the data's own noise, for each place in the crop.
    chi_squared
        The mean of the squared residual over the noise's variance, in which dark parts count too.
    change
        The last iteration's.
    """

    misfits: Array
    responses: Array
    chi_squared: float
    change: float

    def risk(self, caution: float = CAUTION) -> float:
        """The estimated error, up to a constant; it is unbiased for a `caution` of 1."""
        return float(self.misfits.sum() + 2 * caution * self.responses.sum())

    def lead_over(self, other: "Score") -> float:
        """How much less its risk is, in standard errors. One place alone gives at most 1."""
        leads = other.misfits - self.misfits + 2 * CAUTION * (other.responses - self.responses)
        return float(leads.mean() * math.sqrt(leads.size) / (leads.std() or math.inf))


class Risk:
    """Scores complete methods on one crop. They share the `treatment` of the first."""

    def __init__(self, crop: Problem, method: Auto, fit: NoiseFit, scene: SceneFit) -> None:
        self.prepared = prepared = Prepared(crop, method.treatment())
        self.grid = Grid(prepared.problem, margins="narrow")
        self.known = np.ones(crop.shape, bool) if crop.state is None else crop.state[0] == MEASURED
        self._variance = _variance(crop, fit.noise, scene)
        if (scale := prepared.variance_scale) is not None:
            self.known &= scale < _MOST_SCALE
            self._variance *= scale
        probe = _probe(crop, fit.colour) * np.sqrt(self._variance) * self.known
        self._nudged = self.grid.with_image(prepared.problem.image + np.float32(_NUDGE) * probe)
        passed = np.abs(self.grid.transfer[0]) ** 2
        emphasis = 1 / (passed + np.float32(scene.noise_to_signal))
        if len(crop.shape) == 3:
            lateral = sum(np.square(f / _HAZE) for f in self.grid.fourier.frequencies()[1:])
            emphasis *= np.square(lateral / (1 + lateral))
        self._emphasised = partial(_filtered, self.grid, emphasis)
        self._probe = self._emphasised(probe) * self.known
        self._unit = float(np.sum(probe * self._probe, dtype=float)) or 1.0
        self._made_of = crop, method, fit, scene

    @property
    def image(self) -> Array:
        """The crop as the iteration gets it."""
        return np.asarray(self.grid.problem.image[0])

    def on(self, crop: Problem, method: Auto) -> "Risk":
        """The same for another crop or treatment, with the fits of this one."""
        return Risk(crop, method, *self._made_of[2:])

    def narrowed(self, scale: float) -> "Risk":
        """The same with a narrower PSF, weighed like this one."""
        crop, method = self._made_of[:2]
        other = self.on(replace(method, psf_scale=scale).narrowed(crop), method)
        other.weigh_like(self)
        return other

    def weigh_like(self, other: "Risk") -> None:
        """Measure errors as `other` does, on the same crop, so that the two can be compared."""
        self._emphasised, self._probe, self._unit = other._emphasised, other._probe, other._unit

    def start(self, method: Auto, grid: Grid | None = None) -> Admm:
        """The iteration on the crop."""
        return self.prepared.start(grid or self.grid, method.terms(self.grid.problem))

    def run(self, method: Auto, progress: Callable[[], None]) -> Admm:
        """The iteration on the crop, at its end."""
        run = self.start(method)
        while run.iteration < run.terms.iterations:
            run.step()
            progress()
        return run

    def restored(self, method: Auto, progress: Callable[[], None]) -> Array:
        return self.grid.crop(self.run(method, progress).scene())

    def __call__(self, method: Auto, progress: Callable[[], None]) -> Score:
        runs = side_by_side(lambda grid: self.start(method, grid), (self.grid, self._nudged))
        while runs[0].iteration < runs[0].terms.iterations:
            side_by_side(_advance, runs)
            progress()
        plain, nudged = side_by_side(Admm.predicted, runs)
        residual = (self.image - plain) * self.known
        misfits = _by_place(residual * self._emphasised(residual)) / self._unit
        responses = _by_place(self._probe * (nudged - plain)) / (_NUDGE * self._unit)
        chi_squared = np.sum(residual**2 / self._variance, dtype=float) / max(self.known.sum(), 1)
        return Score(misfits, responses, float(chi_squared), runs[0].change)


def _by_place(values: Array) -> Array:
    sums = values.reshape(-1, *values.shape[-2:]).sum(axis=0, dtype=float)
    for axis, n in enumerate(sums.shape):
        sums = np.add.reduceat(sums, np.unique(np.arange(_PLACES) * n // _PLACES), axis)
    return np.asarray(sums.ravel())


def _filtered(grid: Grid, gains: Array, values: Array) -> Array:
    """A filter on the grid, applied to values on the frame."""
    padded = np.zeros(grid.shape, np.float32)
    padded[grid.frame] = values
    return grid.crop(grid.fourier.inverse(grid.fourier.forward(padded) * gains))


def _advance(run: Admm) -> None:
    for _ in range(min(_STEPS_BETWEEN_REPORTS, run.terms.iterations - run.iteration)):
        run.step()


def _probe(crop: Problem, colour: Colour) -> Array:
    """Noise of this colour. It turns with the crop, so that a flip changes no choice."""
    image, fourier = crop.image[0], Fourier(crop.shape)
    probe = np.random.default_rng(_SEED).integers(0, 2, image.shape).astype(np.float32) * 2 - 1
    probe = fourier.inverse(fourier.forward(probe) * np.sqrt(colour.at(fourier.frequencies())))
    for axis, n in enumerate(image.shape):
        profile = image.mean(axis=tuple(a for a in range(image.ndim) if a != axis), dtype=float)
        if profile @ (np.arange(n) - (n - 1) / 2) < 0:
            probe = np.flip(probe, axis)
    return probe


def _variance(crop: Problem, noise: Noise, scene: SceneFit) -> Array:
    """Of each pixel's error, in the problem's units."""
    span = crop.data_range
    variance = scene.excess * noise.variance(crop.image[0].astype(float) * span + crop.background)
    # Data without noise are given the least that the fit allows.
    variance += max(noise.effective_sigma**2 - scene.excess * noise.sigma**2, 0)
    return np.asarray(np.maximum(variance, 1e-3 * noise.effective_sigma**2) / span**2, np.float32)
