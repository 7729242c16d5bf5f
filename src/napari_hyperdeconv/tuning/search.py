"""The search that completes `Auto`: a shape of prior, its weight, and how long to iterate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Shape
from ..model.problem import Problem
from ..solvers.auto.admm import Admm
from ..solvers.auto.method import Auto
from ..solvers.auto.run import SETTLED
from . import priors
from .guard import EmptyGround, needed_caution
from .noise import NoiseFit
from .priors import Prior
from .risk import CAUTION, Risk, Score
from .scene_spectrum import SceneFit

_MOST_STEPS = 4  # doublings from the usual weight
_USUAL_TRIALS = 7  # of a whole search, for the progress
# Of the noise, a good fit leaves unexplained about what it does not follow. Any more is error that
# no fit can tell from the scene, such as a camera's fixed pattern, and adds this much caution.
_DISTRUST, _MOST_DISTRUST = 2.5, 0.6
_CLOSE = 0.005  # the risk that a weight adds by being one step off
_MOST_FLOOR_MISFIT = 1.25  # times that without it; a floor at the true sky adds a few percent
_PILOT_ITERATIONS, _MOST_ITERATIONS = 10, 120
_ITERATIONS = {(2, False): 20, (3, False): 24, (2, True): 32, (3, True): 36}  # by compactness
# The usual count suffices down to this noise-to-signal ratio and up to this share of rim.
_USUAL_RATIO, _USUAL_RIM = 0.015, 0.08


@dataclass(frozen=True)
class Choice:
    """A complete method, with the trial of its prior that had the least risk, and that score."""

    method: Auto
    tried: Auto
    score: Score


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
        self._given, self.crop, self._scene, self._progress = method, crop, scene, progress
        self.fit = fit
        self._scores: dict[Auto, Score] = {}
        self.risk = Risk(crop, method, fit, scene)
        dimensions = len(crop.shape)
        self._pilot = self._first_restoration()
        restored = self.risk.grid.crop(self._pilot.scene())
        self.compactness = priors.compactness(restored, crop.psf[0])
        compact = self.compactness > priors.COMPACT
        self.points = compact and priors.roundness(crop.image[0], crop.psf[0]) > priors.ROUND
        self.candidates = priors.candidates(dimensions, photons=fit.noise.gain > 0, compact=compact)
        self._iterations = _ITERATIONS[dimensions, compact]
        # Bright sources dominate the correction, and hide how the rest still moves.
        self._settled = SETTLED / 2 if compact else SETTLED
        self._given = method.filled(sky_floor=False)
        if compact and dimensions == 2 and method.sky_floor is None:
            self._try_sky_floor()

    def _try_sky_floor(self) -> None:
        """Keep the floor, unless sources crowd so that the sky never shows and it lies too high."""
        without = self._given, self.risk, self._pilot
        plain = self._score(self.method(self.candidates[0]))
        limit = max(plain.chi_squared, 1) * _MOST_FLOOR_MISFIT
        self._given = replace(self._given, sky_floor=True)
        self.risk = Risk(self.crop, self._given, self.fit, self._scene)
        self._pilot = self._first_restoration()
        if self._score(self.method(self.candidates[0])).chi_squared > limit:
            self._given, self.risk, self._pilot = without

    def best(self) -> Choice:
        """The prior and the weight with the least risk."""
        first, *rivals = self.candidates
        methods = {prior: self.method(prior) for prior in self.candidates}
        shift, risk = self.least_risk(methods[first], 0)
        # Each rival has one trial, at the weight that the first one's suggests.
        steps = {first: round(shift)} | {prior: round(prior.follows * shift) for prior in rivals}
        risks = {first: risk} | {p: self._at(methods[p], steps[p]).risk() for p in rivals}
        for rival in rivals:
            if 0 < risks[rival] - min(risks.values()) < _CLOSE:
                risks[rival] = self.least_risk(methods[rival], steps[rival])[1]
        prior = min(risks, key=risks.__getitem__)
        unexplained = min(score.risk(0.25) - 1 for score in self._scores.values())
        caution = CAUTION + min(max(_DISTRUST * unexplained, 0.0), _MOST_DISTRUST)
        shift = self.least_risk(methods[prior], steps[prior], caution)[0]
        method = methods[prior]
        tried = method.strengthened(2.0 ** round(self.least_risk(method, steps[prior])[0]))
        if self._given.data_weight is None:
            method = method.strengthened(2 ** (prior.trust * shift))
        return Choice(method, tried, self._score(tried))

    def risk_beside(self, other: "Search") -> float:
        """The risk with this search's PSF, under the `other`'s first prior and by its measure."""
        method = replace(self.method(other.candidates[0]), sky_floor=other._given.sky_floor)
        if other is self:
            return self._score(method).risk()
        risk = Risk(self.crop, method, self.fit, self._scene)
        risk.weigh_like(other.risk)
        return risk(method, self.report).risk()

    def method(self, prior: Prior) -> Auto:
        """The complete method with this prior at its usual weight."""
        self._pilot.terms = self._shaped(prior, 1.0, self._iterations).terms(self.crop)
        squares = self.risk.grid.crop(self._pilot.curvature())
        curvature = max(math.sqrt(np.quantile(squares, prior.flat_share)), 1e-3)
        return self._shaped(prior, curvature, self._iterations)

    def least_risk(self, method: Auto, at: int, caution: float = CAUTION) -> tuple[float, float]:
        """The doublings of the strength that give the least risk, and that risk.

        It steps downhill from `at`, and then takes a parabola's least.
        """

        def risk(step: int) -> float:
            return self._at(method, step).risk(caution)

        if self._given.data_weight is not None:
            return 0.0, risk(0)
        direction = 1 if risk(at + 1) < risk(at) else -1
        while risk(at + direction) < risk(at):
            at += direction
            if abs(at) >= _MOST_STEPS:
                return at, risk(at)
        lower, here, higher = (risk(at + i) for i in (-1, 0, 1))
        bend = lower - 2 * here + higher
        shift = (lower - higher) / (2 * bend) if bend > 0 else 0.0
        return at + shift, here - bend * shift**2 / 2

    def _at(self, method: Auto, doublings: int) -> Score:
        return self._score(method.strengthened(2.0**doublings))

    def _score(self, method: Auto) -> Score:
        if method not in self._scores:
            self._scores[method] = self.risk(method, self.report)
        return self._scores[method]

    def report(self) -> None:
        """Tell the progress, which may raise to cancel."""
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
            data_weight=self.crop.data_range / (given.noise_level * weight),
        )

    def _first_restoration(self) -> Admm:
        """A quick one with a prior that suits any scene fairly well."""
        prior = priors.BODIES if len(self.crop.shape) == 2 else priors.STACK_BODIES
        return self.risk.run(
            replace(self._shaped(prior, 1.0, 1), iterations=_PILOT_ITERATIONS), self.report
        )

    def checked(self, choice: Choice, frame: Shape) -> Auto:
        """Run the choice on the crop: longer until it settles, and smoother until it does no harm.

        One count of iterations for all tiles of a `frame` leaves no seams.
        """
        given, method, change = self._given, choice.method, choice.score.change
        count = max(self._iterations, self._fewest_iterations(frame))
        if change * self._iterations / count > self._settled:
            count = min(count * 3 // 2, _MOST_ITERATIONS)
        method = replace(method, iterations=given.iterations or count).filled(caution=1.0)
        run = self.risk.run(method, self.report)
        while run.change > self._settled and not given.iterations and count < _MOST_ITERATIONS:
            count = min(count * 3 // 2, _MOST_ITERATIONS)
            run = self.risk.run(method := replace(method, iterations=count), self.report)
        if given.caution or given.data_weight:
            return method
        ground = EmptyGround(self.risk.grid.problem, self.risk.known, self.fit.noise)

        def amplification(caution: float) -> float:
            own = (
                run
                if caution == 1
                else self.risk.run(replace(method, caution=caution), self.report)
            )
            return ground.amplification(self.risk.grid.crop(own.scene()))

        return replace(method, caution=needed_caution(amplification))

    def _fewest_iterations(self, frame: Shape) -> int:
        """Two things in a plane settle slowly, and too gently for the change to show it.

        One is what the PSF barely passes, which clean data still hold. The other is the rim, whose
        light comes partly from beyond the frame; it counts by its share of the frame.
        """
        if len(frame) != 2:
            return 1
        rim = sum(k / n for k, n in zip(self.crop.psf_shape, frame, strict=True))
        faint = max(_USUAL_RATIO / self._scene.noise_to_signal, 1) ** 0.25
        count = _ITERATIONS[2, False] * faint * min(max(rim / _USUAL_RIM, 1), 2)
        return min(round(count), _MOST_ITERATIONS)
