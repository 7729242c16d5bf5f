"""The search that completes `Auto`: a shape of prior, its weight, and how long to iterate."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Shape
from ..model.problem import Problem
from ..solvers.auto.admm import Admm
from ..solvers.auto.method import Auto
from ..solvers.auto.run import SETTLED
from . import priors
from .noise import NoiseFit
from .priors import Prior
from .risk import Risk, Score
from .scene_spectrum import SceneFit

_STEP = math.log(2.0)  # between the weights that are tried
_MOST_STEPS = 4  # from the usual weight
_USUAL_TRIALS = 6  # of a whole search, for the progress
# The risk's cost for following the noise is raised by this factor, since too little noise is a far
# worse mistake than too much.
_CAUTION = 1.08
# Of the noise, a good fit leaves unexplained about what it does not follow. Any more is error that
# no fit can tell from the scene, such as a camera's fixed pattern, and adds this much caution.
_DISTRUST, _MOST_DISTRUST = 2.5, 0.6
_PILOT_ITERATIONS, _MOST_ITERATIONS = 10, 120
_ITERATIONS = {(2, False): 20, (3, False): 24, (2, True): 32, (3, True): 36}  # by compactness
# The usual count suffices down to this noise-to-signal ratio and up to this share of rim.
_USUAL_RATIO, _USUAL_RIM = 0.015, 0.08


class Search:
    """Completes a method whose noise is set. What the user has set is kept, and costs nothing."""

    def __init__(
        self,
        method: Auto,
        crop: Problem,
        fit: NoiseFit,
        scene: SceneFit,
        progress: Callable[[float], None],
    ) -> None:
        self._given, self._crop, self._scene, self._progress = method, crop, scene, progress
        self._scores: dict[Auto, Score] = {}
        self._risk = Risk(crop, method, fit, scene)
        dimensions = len(crop.shape)
        self._pilot = self._first_restoration()
        restored = self._risk.grid.crop(self._pilot.scene())
        compact = priors.compactness(restored, crop.psf[0]) > priors.COMPACT
        self._given = method.filled(sky_floor=compact and dimensions == 2)
        if self._given.sky_floor and not method.sky_floor:
            self._risk = Risk(crop, self._given, fit, scene)
            self._pilot = self._first_restoration()
        self.candidates = priors.candidates(dimensions, photons=fit.noise.gain > 0, compact=compact)
        self._iterations = _ITERATIONS[dimensions, compact]
        # Bright sources dominate the correction, and hide how the rest still moves.
        self._settled = SETTLED / 2 if compact else SETTLED

    def best(self, frame: Shape) -> Auto:
        """The complete method, for frames of this shape."""
        methods = {prior: self.method(prior) for prior in self.candidates}
        first = self._score(methods[self.candidates[0]])
        unexplained = first.misfit + first.response / 2 - 1
        caution = _CAUTION + min(max(_DISTRUST * unexplained, 0.0), _MOST_DISTRUST)
        prior = min(methods, key=lambda p: self._score(methods[p]).risk(caution))
        method = methods[prior]
        change = self._score(method).change
        if self._given.data_weight is None:
            method = method.strengthened(math.exp(prior.trust * self.least_risk(method, caution)))
        return replace(
            method, iterations=self._given.iterations or self._count(method, change, frame)
        )

    def method(self, prior: Prior) -> Auto:
        """The complete method with this prior at its usual weight."""
        self._pilot.terms = self._shaped(prior, 1.0, self._iterations).terms(self._crop)
        squares = self._risk.grid.crop(self._pilot.curvature())
        curvature = max(math.sqrt(np.quantile(squares, prior.flat_share)), 1e-3)
        return self._shaped(prior, curvature, self._iterations)

    def least_risk(self, method: Auto, caution: float = _CAUTION) -> float:
        """The logarithm of the strength: step downhill, and then take a parabola's least."""

        def risk(step: int) -> float:
            return self._score(method.strengthened(2.0**step)).risk(caution)

        at, direction = 0, 1 if risk(1) < risk(0) else -1
        while risk(at + direction) < risk(at):
            at += direction
            if abs(at) == _MOST_STEPS:
                return at * _STEP
        lower, here, higher = (risk(at + i) for i in (-1, 0, 1))
        bend = lower - 2 * here + higher
        return (at + ((lower - higher) / (2 * bend) if bend > 0 else 0)) * _STEP

    def _score(self, method: Auto) -> Score:
        if method not in self._scores:
            self._scores[method] = self._risk(method, self._report)
        return self._scores[method]

    def _report(self) -> None:
        self._progress(len(self._scores) / (len(self._scores) + _USUAL_TRIALS / 3))

    def _shaped(self, prior: Prior, curvature: float, iterations: int) -> Auto:
        given = self._given
        assert given.noise_level is not None
        weight = math.exp(prior.usual) * math.sqrt(self._scene.noise_to_signal)
        return given.filled(
            exponent=prior.exponent,
            softness=prior.softness,
            balance=prior.balance,
            edge_balance=max(given.balance or 0, prior.edge_balance),
            adaptation=prior.adaptation,
            edge_curvature=curvature,
            iterations=iterations,
            data_weight=self._crop.data_range / (given.noise_level * weight),
        )

    def _first_restoration(self) -> Admm:
        """A quick one with a prior that suits any scene fairly well."""
        prior = priors.BODIES if len(self._crop.shape) == 2 else priors.STACK_BODIES
        return self._run(replace(self._shaped(prior, 1.0, 1), iterations=_PILOT_ITERATIONS))

    def _run(self, method: Auto) -> Admm:
        run = self._risk.start(method)
        while run.iteration < run.terms.iterations:
            run.step()
            self._report()
        return run

    def _count(self, method: Auto, change: float, frame: Shape) -> int:
        """Iterations until the crop settles: one count for all tiles leaves no seams."""
        count = self._iterations
        if (fewest := self._fewest_iterations(frame)) > count:
            change, count = change * count / fewest, fewest
        while change > self._settled and count < _MOST_ITERATIONS:
            count = min(count * 3 // 2, _MOST_ITERATIONS)
            change = self._run(replace(method, iterations=count)).change
        return count

    def _fewest_iterations(self, frame: Shape) -> int:
        """Two things in a plane settle slowly, and too gently for the change to show it.

        One is what the PSF barely passes, which clean data still hold. The other is the rim, whose
        light comes partly from beyond the frame; it counts by its share of the frame.
        """
        if len(frame) != 2:
            return 1
        rim = sum(k / n for k, n in zip(self._crop.psf_shape, frame, strict=True))
        faint = max(_USUAL_RATIO / self._scene.noise_to_signal, 1) ** 0.25
        count = _ITERATIONS[2, False] * faint * min(max(rim / _USUAL_RIM, 1), 2)
        return min(round(count), _MOST_ITERATIONS)
