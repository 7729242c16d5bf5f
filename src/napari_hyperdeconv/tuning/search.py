"""The search that completes `Auto`: a shape of prior, its weight, and how long to iterate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Shape
from ..model.problem import Problem
from ..solvers.auto.admm import Admm
from ..solvers.auto.method import SETTLED, Auto
from . import priors
from .noise import NoiseFit
from .priors import Prior
from .risk import Risk, Score

_STEP = math.log(2.0)
_MOST_TRIALS = 7  # of one prior
_USUAL_TRIALS = 7  # of a whole search, for the progress
# A rival prior is followed up if its first trial is within this share of the cost of noise.
_CLOSE = 0.04
_ITERATIONS = {2: 20, 3: 24}
_MOST_ITERATIONS = 120
# The usual count of iterations suffices down to this crossover and up to this share of rim.
_USUAL_CROSSOVER, _USUAL_RIM = 0.015, 0.08


@dataclass(frozen=True)
class _Choice:
    prior: Prior
    method: Auto
    log_weight: float
    score: Score


class Search:
    """Completes a method whose noise is set. What the user has set is kept, and costs nothing."""

    def __init__(
        self, method: Auto, crop: Problem, fit: NoiseFit, pulse: Callable[[float], None]
    ) -> None:
        self._given, self._crop, self._fit, self._pulse = method, crop, fit, pulse
        self._dimensions = len(crop.shape)
        self._trials, self._distrust = 0, 0.0
        self._risk = Risk(crop, fit)
        shading = priors.shading(self._dimensions)
        self._pilot = self._run(self._method(shading, 1.0, self._usual(shading), 10))

    def best(self, frame: Shape) -> Auto:
        """The complete method of least risk, for frames of this shape."""
        scene = self._risk.grid.crop(self._pilot.scene())
        compact = priors.compactness(scene, self._crop.psf[0])
        noise = self._fit.noise
        photons = noise.gain > 0 and noise.effective_sigma < 2 * noise.sigma
        first, *rivals = priors.candidates(self._dimensions, photons, compact)
        iterations = _ITERATIONS[self._dimensions] + 12 * (compact > 0.2)
        choice = self._descend(first, self._usual(first), iterations)
        offset = choice.log_weight - self._usual(first)
        for prior in rivals:
            # The higher its exponent, the more a prior's best weight varies between scenes.
            start = self._usual(prior) + offset * math.sqrt(prior.exponent / first.exponent)
            rival = self._descend(prior, start, iterations, choice.score)
            choice = min(choice, rival, key=lambda c: c.score.risk(1 + self._distrust))
        log_weight = choice.log_weight + choice.prior.lean
        if compact > 0.5:
            # The width of compact sources lies mostly beyond the band, where the risk is blind.
            log_weight = (log_weight + self._usual(first)) / 2
        method = self._weighted(choice.method, log_weight)
        # Bright sources dominate the correction and hide how the rest still moves.
        method = self._lengthened(method, choice.score.change, SETTLED * (1 - 0.55 * compact))
        count = max(method.iterations or 1, self._fewest_iterations(frame))
        return replace(method, iterations=self._given.iterations or count)

    def _fewest_iterations(self, frame: Shape) -> int:
        """Two things in a plane settle slowly, and too gently for the change to show it.

        One is what the PSF barely passes, which clean data still hold. The other is the rim, whose
        light comes partly from beyond the frame; it counts by its share of the frame.
        """
        if self._dimensions != 2:
            return 1
        rim = sum(k / n for k, n in zip(self._crop.psf.shape[-2:], frame, strict=True))
        faint = max(_USUAL_CROSSOVER / self._fit.spectrum.crossover, 1) ** 0.25
        count = _ITERATIONS[2] * faint * min(max(rim / _USUAL_RIM, 1), 2)
        return min(round(count), _MOST_ITERATIONS)

    def _beat(self) -> None:
        self._pulse(self._trials / (self._trials + 0.3 * _USUAL_TRIALS))

    def _usual(self, prior: Prior) -> float:
        return prior.log_weight + 0.5 * math.log(self._fit.spectrum.crossover)

    def _method(self, prior: Prior, curvature: float, log_weight: float, iterations: int) -> Auto:
        balance = self._given.balance
        method = self._given.filled(
            exponent=prior.exponent,
            softness=prior.softness,
            balance=prior.balance,
            edge_balance=prior.edge_balance
            if balance is None
            else max(balance, prior.edge_balance),
            adaptation=prior.adaptation,
            edge_curvature=curvature,
            iterations=iterations,
        )
        return self._weighted(method, log_weight)

    def _weighted(self, method: Auto, log_weight: float) -> Auto:
        assert method.noise_level is not None
        weight = self._crop.data_range / (method.noise_level * math.exp(log_weight))
        return replace(method, data_weight=self._given.data_weight or weight)

    def _run(self, method: Auto) -> Admm:
        run = Admm(self._risk.grid, method.terms(self._crop))
        while run.iteration < run.terms.iterations:
            run.step()
            self._beat()
        return run

    def _descend(
        self, prior: Prior, start: float, iterations: int, to_beat: Score | None = None
    ) -> _Choice:
        """Step the weight downhill until the least risk is bracketed, then take the parabola's."""
        method = self._method(prior, 1.0, start, iterations)
        self._pilot.terms = method.terms(self._crop)
        squares = self._risk.grid.crop(self._pilot.curvature())
        curvature = max(math.sqrt(np.quantile(squares, prior.flat_share)), 1e-3)
        method = self._method(prior, curvature, start, iterations)
        scores: dict[int, Score] = {}

        def risk(step: int) -> float:
            if step not in scores:
                scores[step] = self._risk(self._weighted(method, start + step * _STEP), self._beat)
                if not self._trials:
                    self._distrust = _distrust(scores[step], self._crop.image.size)
                self._trials += 1
            return scores[step].risk(prior.caution + self._distrust)

        risk(0)
        fair = 1 + self._distrust
        behind = to_beat and scores[0].risk(fair) > to_beat.risk(fair + _CLOSE / 2)
        if behind or self._given.data_weight is not None:
            return _Choice(prior, method, start, scores[0])
        at, direction = 0, 1 if risk(1) < risk(0) else -1
        while len(scores) < _MOST_TRIALS and risk(at + direction) < risk(at):
            at += direction
        score, shift = scores[at], 0.0
        if {at - 1, at + 1} <= scores.keys():
            lower, here, higher = (risk(at + i) for i in (-1, 0, 1))
            if (bend := lower - 2 * here + higher) > 0:
                shift = (lower - higher) / (2 * bend)
                score = replace(score, misfit=score.misfit - bend * shift**2 / 2)
        log_weight = start + (at + shift) * _STEP
        return _Choice(prior, self._weighted(method, log_weight), log_weight, score)

    def _lengthened(self, method: Auto, change: float, settled: float) -> Auto:
        """Add iterations until the crop settles: one count for all tiles leaves no seams."""
        while self._given.iterations is None and change > settled:
            assert method.iterations is not None
            if method.iterations >= _MOST_ITERATIONS:
                break
            method = replace(method, iterations=min(method.iterations * 3 // 2, _MOST_ITERATIONS))
            change = self._run(method).change
        return method


def _distrust(score: Score, pixels: int) -> float:
    """Extra caution where more is left unexplained than noise and a prior's own error leave.

    Real data hold errors that no fit can tell from the scene, such as a camera's fixed pattern.
    """
    unexplained = (score.risk(1.0) - 1.5 * score.response) / pixels - 1
    return min(max(2.5 * unexplained, 0.0), 0.6)
