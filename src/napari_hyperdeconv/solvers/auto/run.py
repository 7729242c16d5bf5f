"""One run of the automatic method: the data made ready, the iteration, and the last touches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ...arrays import Array
from ...errors import warn
from ...model.grid import Grid
from ...model.margins import Margins
from ...model.noise import Noise
from ...model.problem import Problem
from ..base import Solver, Step
from . import noise_map
from .admm import Admm
from .flaws import sharp_flaws
from .light import return_broad_light, return_light
from .sky import local_sky
from .terms import Terms

# A run has settled when an iteration moves it by less than this share of its whole correction.
SETTLED = 0.01
# The count of iterations comes from one crop, and other parts of the image may take a bit longer.
_CONVERGED = 2.5 * SETTLED
_FAR_BELOW = 10  # noise levels


@dataclass(frozen=True)
class Treatment:
    """What is done to the data around the iteration. Levels are in the image's units.

    Attributes
    ----------
    returns_light
        Whether a last step gives each source back the light that the prior took.
    guarded
        Whether flaws lose their weight and are left as they were, and broad light is kept.
    glare_level
        Light above it loses its weight, as far as the PSF spreads it.
    """

    noise: Noise
    sky_level: float
    returns_light: bool
    guarded: bool
    uneven_noise: bool
    sky_floor: bool
    glare_level: float | None


class Prepared:
    """A problem as the iteration gets it.

    Attributes
    ----------
    problem
        With a `sky_floor`, its sky is made level.
    sky
        What that took off.
    variance_scale
        The factor on each pixel's noise variance.
    flaws
        The part of that factor which is due to steps and spikes.
    """

    def __init__(self, problem: Problem, treatment: Treatment) -> None:
        span, noise = problem.data_range, treatment.noise
        dark = (noise.dark_level - problem.background) / span
        level = (treatment.sky_level - problem.background) / span
        read, gain = (noise.read_noise / span) ** 2, noise.gain / span
        # A photon's own height is the least step that noise makes.
        read = max(read + gain * max(level - dark, 0), gain**2)

        def variance(light: Array) -> Array:
            return np.asarray(read + gain * np.maximum(light - level, 0))

        self.problem, self.sky, self.flaws = problem, None, None
        uneven = noise_map.uneven_noise(problem, variance) if treatment.uneven_noise else None
        maps = [uneven]
        if treatment.guarded:
            self.flaws = sharp_flaws(problem, variance, uneven)
            maps += [self.flaws, noise_map.hidden_wings(problem, variance)]
        if treatment.glare_level is not None:
            bright = (treatment.glare_level - problem.background) / span
            maps.append(noise_map.glare(problem, variance, bright))
        scales = [scale for scale in maps if scale is not None]
        self.variance_scale = reduce(np.maximum, scales) if scales else None
        if treatment.sky_floor:
            self.sky = local_sky(problem.image, problem.psf) - np.float32(level)
            self.problem = replace(problem, image=problem.image - self.sky)

    def start(self, grid: Grid, terms: Terms) -> Admm:
        """The iteration, on a grid of `problem`."""
        admm = Admm(grid, terms)
        admm.variance_scale = self.variance_scale
        return admm


class Run(Solver):
    """The solver that `Auto` starts."""

    def __init__(
        self, problem: Problem, terms: Terms, treatment: Treatment, margins: Margins
    ) -> None:
        self._problem, self._treatment = problem, treatment
        self._prepared = prepared = Prepared(problem, treatment)
        self.grid = self._levelled = Grid(prepared.problem, margins=margins)
        self._admm = prepared.start(self._levelled, terms)
        self._sky: Array | None = None
        if prepared.sky is not None:
            self._sky = self._levelled.with_image(prepared.sky).continued()
            self.grid = self._levelled.with_image(problem.image)
        self._finished: Array | None = None

    def steps(self) -> Iterator[Step]:
        admm = self._admm
        while admm.iteration < admm.terms.iterations:
            admm.step()
            if admm.iteration == admm.terms.iterations:
                self._finish()
            yield Step(admm.iteration / admm.terms.iterations, {"change": admm.change})

    def _finish(self) -> None:
        problem, terms, treatment = self._problem, self._admm.terms, self._treatment
        self._admm.release()
        self.converged = self._admm.change <= _CONVERGED
        scene = self._admm.scene()[None]
        floor = -math.inf if terms.floor is None else terms.level + terms.floor * terms.unit
        sky = (treatment.sky_level - problem.background) / problem.data_range
        if treatment.returns_light:
            return_light(self._levelled, scene, max(sky, floor), terms.unit)
        if treatment.guarded and treatment.noise.gain and self._sky is None:
            return_broad_light(self._levelled, scene, floor, terms.unit)
        if self._sky is not None:
            scene += self._sky
        elif float(problem.image.min()) < floor - _FAR_BELOW * terms.unit:
            warn(
                f"Some pixels lie far below the dark level of {treatment.noise.dark_level:g}, and "
                "the result is held at or above it. If they are real, use Auto(positive=False)."
            )
        if (flaws := self._prepared.flaws) is not None:
            flawed = flaws > 1
            self.grid.crop(scene)[0][flawed] = problem.image[0][flawed]
        self._finished = scene

    def scene(self) -> Array:
        if self._finished is not None:
            return self._finished
        scene = self._admm.scene()[None]
        return scene if self._sky is None else scene + self._sky

    def zeta(self) -> Array:
        return self._admm.zeta()[None]
