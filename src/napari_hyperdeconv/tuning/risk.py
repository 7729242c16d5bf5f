"""Stein's unbiased estimate of a restoration's error, from the data alone.

For data ``y = Hx + n`` and any filter ``A``, the error ``|AH(x̂ − x)|²`` is, up to a constant and on
average, ``|A(y − Hx̂)|² + 2⟨An, AH δx̂⟩``, where ``δx̂`` is the estimate's response to the noise.
A second run on data with a little more noise of the same kind measures that response. The probe
carries the fitted variance, colour and PSF error, so all three count; ``A`` undoes the blur as
far as the data reach, so that the figure follows the error of ``x̂`` and not that of ``Hx̂``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels.threads import side_by_side
from ..kernels.transforms.fft import Fourier
from ..model.grid import Grid
from ..model.problem import MEASURED, Problem
from ..solvers.auto.admm import Admm
from ..solvers.auto.method import Auto
from .noise import NoiseFit

_NUDGE = 0.25  # the probe's share of the noise
_SEED = 2009
_HAZE = 0.05  # cycles per pixel
_STEPS_BETWEEN_PULSES = 4


@dataclass(frozen=True)
class Score:
    """The two parts of the risk, in units of one pixel's noise, and the run's last change."""

    misfit: float
    response: float
    change: float

    def risk(self, caution: float) -> float:
        """The estimated error, up to a constant; it is unbiased for a `caution` of 1."""
        return self.misfit + 2 * caution * self.response


class Risk:
    """Scores complete methods on one crop."""

    def __init__(self, crop: Problem, fit: NoiseFit) -> None:
        self.grid = Grid(crop, lean=True)
        self._known = np.True_ if crop.state is None else crop.state[0] == MEASURED
        probe = _probe(crop, fit) * self._known
        self._nudged = self.grid.with_image(crop.image + np.float32(_NUDGE) * probe)
        passed = np.abs(self.grid.transfer[0]) ** 2
        self._emphasis = 1 / (passed + np.float32(fit.spectrum.crossover))
        if len(crop.shape) == 3:
            # Broad haze comes mostly from outside the crop, and says nothing of the prior.
            lateral = sum(np.square(f / _HAZE) for f in self.grid.fourier.frequencies()[1:])
            self._emphasis *= np.square(lateral / (1 + lateral))
        self._probe = self._emphasised(probe)
        self._unit = float(np.mean(probe * self._probe, dtype=float)) or 1.0

    def __call__(self, method: Auto, pulse: Callable[[], None]) -> Score:
        terms = method.terms(self.grid.problem)
        runs = side_by_side(lambda grid: Admm(grid, terms), (self.grid, self._nudged))
        while runs[0].iteration < terms.iterations:
            side_by_side(_advance, runs)
            pulse()
        plain, nudged = side_by_side(_predicted, runs)
        residual = (self.grid.problem.image[0] - plain) * self._known
        misfit = np.sum(residual * self._emphasised(residual), dtype=float)
        response = np.sum(self._probe * (nudged - plain) * self._known, dtype=float) / _NUDGE
        return Score(float(misfit) / self._unit, float(response) / self._unit, runs[0].change)

    def _emphasised(self, values: Array) -> Array:
        """``AᵀA`` applied to values on the frame."""
        fourier, padded = self.grid.fourier, np.zeros(self.grid.shape, np.float32)
        padded[self.grid.frame] = values
        return self.grid.crop(fourier.inverse(fourier.forward(padded) * self._emphasis))


def _advance(run: Admm) -> None:
    for _ in range(min(_STEPS_BETWEEN_PULSES, run.terms.iterations - run.iteration)):
        run.step()


def _predicted(run: Admm) -> Array:
    predicted: Array = run.grid.crop(run.grid.blur(run.scene()[None]))[0]
    return predicted


def _probe(crop: Problem, fit: NoiseFit) -> Array:
    """Noise like the crop's own. It turns with the crop, so that a flip changes no choice."""
    image, noise, fourier = crop.image[0], fit.noise, Fourier(crop.shape)
    signs = np.random.default_rng(_SEED).integers(0, 2, image.shape).astype(np.float32) * 2 - 1
    # A PSF's error sits on the scene's edges, where the prior hardly acts, and a probe is
    # everywhere. So its great power at low frequencies would overstate the harm.
    colour = np.minimum(fit.spectrum.at(fourier.frequencies()), fit.spectrum.effective)
    probe = fourier.inverse(fourier.forward(signs) * np.sqrt(colour))
    for axis, n in enumerate(image.shape):
        profile = image.mean(axis=tuple(a for a in range(image.ndim) if a != axis), dtype=float)
        if profile @ (np.arange(n) - (n - 1) / 2) < 0:
            probe = np.flip(probe, axis)
    span = crop.data_range
    variance = noise.variance(image.astype(float) * span + crop.background)
    # Data without noise are given the least that the fit allows.
    variance += max(noise.effective_sigma**2 / fit.spectrum.effective - noise.sigma**2, 0)
    scaled: Array = (probe * np.sqrt(variance) / span).astype(np.float32)
    return scaled
