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
from .guard import EmptyGround, needed_caution
from .noise import NoiseFit
from .priors import Prior
from .risk import Risk, Score
from .scene_spectrum import SceneFit

_MOST_STEPS = 4  # doublings from the usual weight
_USUAL_TRIALS = 7  # of a whole search, for the progress
# The risk's cost for following the noise is raised by this factor, since too little noise is a far
# worse mistake than too much.
_CAUTION = 1.08
# Of the noise, a good fit leaves unexplained about what it does not follow. Any more is error that
# no fit can tell from the scene, such as a camera's fixed pattern, and adds this much caution.
_DISTRUST, _MOST_DISTRUST = 2.5, 0.6
_CLOSE = 0.005  # the risk that a weight adds by being one step off
# The noise-to-signal ratios between which the width undone falls by `_MOST_HEDGE`. At the first,
# no frequency is amplified more than about fivefold.
_HEDGED_RATIOS, _MOST_HEDGE = (0.012, 0.004), 0.08
_MOST_FLOOR_MISFIT = 1.25  # times that without it; a floor at the true sky adds a few percent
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
        self._fit = fit
        self._scores: dict[Auto, Score] = {}
        self._risk = Risk(crop, method, fit, scene)
        dimensions = len(crop.shape)
        self._pilot = self._first_restoration()
        restored = self._risk.grid.crop(self._pilot.scene())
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
        without = self._given, self._risk, self._pilot
        plain = self._score(self.method(self.candidates[0]))
        limit = max(plain.chi_squared, 1) * _MOST_FLOOR_MISFIT
        self._given = replace(self._given, sky_floor=True)
        self._risk = Risk(self._crop, self._given, self._fit, self._scene)
        self._pilot = self._first_restoration()
        if self._score(self.method(self.candidates[0])).chi_squared > limit:
            self._given, self._risk, self._pilot = without

    def best(self, frame: Shape, *, width_known: bool) -> Auto:
        """The complete method for frames of this shape, and a PSF that the data confirm or not."""
        first, *rivals = self.candidates
        methods = {prior: self.method(prior) for prior in self.candidates}
        shift, risk = self.least_risk(methods[first], 0)
        # Each rival has one trial, at the weight that the first one's suggests.
        steps = {first: round(shift)} | {prior: round(prior.follows * shift) for prior in rivals}
        risks = {first: risk} | {p: self._at(methods[p], steps[p]).risk(_CAUTION) for p in rivals}
        for rival in rivals:
            if 0 < risks[rival] - min(risks.values()) < _CLOSE:
                risks[rival] = self.least_risk(methods[rival], steps[rival])[1]
        prior = min(risks, key=risks.__getitem__)
        unexplained = min(score.misfit + score.response / 2 - 1 for score in self._scores.values())
        caution = _CAUTION + min(max(_DISTRUST * unexplained, 0.0), _MOST_DISTRUST)
        shift = self.least_risk(methods[prior], steps[prior], caution)[0]
        method = methods[prior]
        change = self._at(method, steps[prior]).change
        if self._given.data_weight is None:
            method = method.strengthened(2 ** (prior.trust * shift))
        method = self._checked(method, change, frame)
        edges = prior.exponent < 1  # which would ring if the PSF were too wide
        return method.filled(psf_scale=1.0 if edges or width_known else self._hedge())

    def chi_squared(self) -> float:
        """The squared residual over the noise's variance, at the usual weight or the best below."""
        method = self.method(self.candidates[0])
        steps = {0, min(round(self.least_risk(method, 0)[0]), 0)}
        return max(self._at(method, s).chi_squared for s in steps) / self._fit.noise.pixel_share

    def left(self) -> float:
        """The share of the image's contrast that the usual weight leaves in the residual."""
        return self._score(self.method(self.candidates[0])).left

    def risk_beside(self, other: "Search") -> float:
        """The risk with this search's PSF, under the `other`'s first prior and by its measure."""
        method = replace(self.method(other.candidates[0]), sky_floor=other._given.sky_floor)
        if other is self:
            return self._score(method).risk(_CAUTION)
        risk = Risk(self._crop, method, self._fit, self._scene)
        risk.weigh_like(other._risk)
        return risk(method, self._report).risk(_CAUTION)

    def method(self, prior: Prior) -> Auto:
        """The complete method with this prior at its usual weight."""
        self._pilot.terms = self._shaped(prior, 1.0, self._iterations).terms(self._crop)
        squares = self._risk.grid.crop(self._pilot.curvature())
        curvature = max(math.sqrt(np.quantile(squares, prior.flat_share)), 1e-3)
        return self._shaped(prior, curvature, self._iterations)

    def least_risk(self, method: Auto, at: int, caution: float = _CAUTION) -> tuple[float, float]:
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

    def _checked(self, method: Auto, change: float, frame: Shape) -> Auto:
        """Run the choice on the crop: longer until it settles, and smoother until it does no harm.

        One count of iterations for all tiles leaves no seams.
        """
        given = self._given
        count = max(self._iterations, self._fewest_iterations(frame))
        if change * self._iterations / count > self._settled:
            count = min(count * 3 // 2, _MOST_ITERATIONS)
        method = replace(method, iterations=given.iterations or count).filled(caution=1.0)
        run = self._run(method)
        while run.change > self._settled and not given.iterations and count < _MOST_ITERATIONS:
            count = min(count * 3 // 2, _MOST_ITERATIONS)
            run = self._run(method := replace(method, iterations=count))
        if given.caution or given.data_weight:
            return method
        ground = EmptyGround(self._risk.grid.problem, self._risk.known, self._fit.noise)

        def amplification(caution: float) -> float:
            own = run if caution == 1 else self._run(replace(method, caution=caution))
            return ground.amplification(self._risk.grid.crop(own.scene()))

        return replace(method, caution=needed_caution(amplification))

    def _hedge(self) -> float:
        """The share of the PSF's width to undo in a clean plane that has no edges or points.

        Nothing there can show that the PSF is too wide, and if it is by a third, restoring what it
        barely passes is worse than doing nothing. A little less width prevents that, at small cost.
        """
        if len(self._crop.shape) != 2 or self.compactness > priors.FIBROUS:
            return 1.0
        depth = math.log(_HEDGED_RATIOS[0] / self._scene.noise_to_signal)
        share = min(depth / math.log(_HEDGED_RATIOS[0] / _HEDGED_RATIOS[1]), 1.0)
        return round(1 - _MOST_HEDGE * share, 2) if share > 0 else 1.0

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
