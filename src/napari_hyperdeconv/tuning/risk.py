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
from ..solvers.auto.run import Prepared
from .noise import NoiseFit
from .scene_spectrum import SceneFit

_NUDGE = 0.25  # the probe's share of the noise: small enough to be linear, and far above rounding
_SEED = 2009
_HAZE = 0.05  # cycles per pixel, below which a stack's light comes mostly from outside the crop
_STEPS_BETWEEN_REPORTS = 4
_MOST_SCALE = 50.0  # of a pixel's variance; one with more is as good as unmeasured


@dataclass(frozen=True, eq=False)
class Score:
    """A trial's outcome.

    Attributes
    ----------
    misfit, response
        The two parts of the risk, as shares of the data's own noise.
    change
        The last iteration's.
    restored
        The crop, in the problem's units.
    """

    misfit: float
    response: float
    change: float
    restored: Array

    def risk(self, caution: float) -> float:
        """The estimated error, up to a constant; it is unbiased for a `caution` of 1."""
        return self.misfit + 2 * caution * self.response


class Risk:
    """Scores complete methods on one crop. They share the `treatment` of the first."""

    def __init__(self, crop: Problem, method: Auto, fit: NoiseFit, scene: SceneFit) -> None:
        self.prepared = prepared = Prepared(crop, method.treatment())
        self.grid = Grid(prepared.problem, margins="narrow")
        self.known = np.ones(crop.shape, bool) if crop.state is None else crop.state[0] == MEASURED
        probe = _probe(crop, fit, scene)
        if (scale := prepared.variance_scale) is not None:
            self.known &= scale < _MOST_SCALE
            probe *= np.sqrt(scale)
        probe *= self.known
        self._nudged = self.grid.with_image(prepared.problem.image + np.float32(_NUDGE) * probe)
        passed = np.abs(self.grid.transfer[0]) ** 2
        self._emphasis = 1 / (passed + np.float32(scene.noise_to_signal))
        if len(crop.shape) == 3:
            lateral = sum(np.square(f / _HAZE) for f in self.grid.fourier.frequencies()[1:])
            self._emphasis *= np.square(lateral / (1 + lateral))
        self._probe = self._emphasised(probe) * self.known
        self._unit = float(np.sum(probe * self._probe, dtype=float)) or 1.0

    def start(self, method: Auto, grid: Grid | None = None) -> Admm:
        """The iteration on the crop."""
        return self.prepared.start(grid or self.grid, method.terms(self.grid.problem))

    def __call__(self, method: Auto, progress: Callable[[], None]) -> Score:
        runs = side_by_side(lambda grid: self.start(method, grid), (self.grid, self._nudged))
        while runs[0].iteration < runs[0].terms.iterations:
            side_by_side(_advance, runs)
            progress()
        plain, nudged = side_by_side(Admm.predicted, runs)
        residual = (self.grid.problem.image[0] - plain) * self.known
        misfit = np.sum(residual * self._emphasised(residual), dtype=float) / self._unit
        response = np.sum(self._probe * (nudged - plain), dtype=float) / (_NUDGE * self._unit)
        restored = self.grid.crop(runs[0].scene())
        return Score(float(misfit), float(response), runs[0].change, restored)

    def _emphasised(self, values: Array) -> Array:
        """``AᵀA`` applied to values on the frame."""
        fourier, padded = self.grid.fourier, np.zeros(self.grid.shape, np.float32)
        padded[self.grid.frame] = values
        return self.grid.crop(fourier.inverse(fourier.forward(padded) * self._emphasis))


def _advance(run: Admm) -> None:
    for _ in range(min(_STEPS_BETWEEN_REPORTS, run.terms.iterations - run.iteration)):
        run.step()


def _probe(crop: Problem, fit: NoiseFit, scene: SceneFit) -> Array:
    """Noise like the crop's own. It turns with the crop, so that a flip changes no choice."""
    image, noise, fourier = crop.image[0], fit.noise, Fourier(crop.shape)
    probe = np.random.default_rng(_SEED).integers(0, 2, image.shape).astype(np.float32) * 2 - 1
    probe = fourier.inverse(fourier.forward(probe) * np.sqrt(fit.colour.at(fourier.frequencies())))
    for axis, n in enumerate(image.shape):
        profile = image.mean(axis=tuple(a for a in range(image.ndim) if a != axis), dtype=float)
        if profile @ (np.arange(n) - (n - 1) / 2) < 0:
            probe = np.flip(probe, axis)
    span = crop.data_range
    variance = scene.excess * noise.variance(image.astype(float) * span + crop.background)
    # Data without noise are given the least that the fit allows.
    variance += max(noise.effective_sigma**2 - scene.excess * noise.sigma**2, 0)
    scaled: Array = (probe * np.sqrt(variance) / span).astype(np.float32)
    return scaled
