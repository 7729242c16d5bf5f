"""How the data's power divides into scene and error.

With the noise ``N`` known from the quiet blocks, the power in the typical ones is

    S(f) (|H(f)|² + ε²) + n N(f),      S(f) = (A f^(−α) + B) exp(−β f²)

``S`` is any scene that does not gain power with frequency: shapes, points, or both, and softened or
not. ε is the PSF's error, and ``n`` the noise that the quiet blocks do not show, as after
compression. In a stack, the scene's extent in depth may be fitted too: the planes' distance is
often not stated, and flat samples are not alike in all directions.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..model.problem import Problem
from ..model.psf_core import core_width
from .blocks import block_spectra, own_kernel
from .fitting import Fit, robust_fit
from .noise import NoiseFit

_SIDES = {2: (48, 48), 3: (16, 32, 32)}
_LEAST_BLOCKS = 4  # with fewer, one bright feature would pass for an error throughout
_CAP_RANK = 0.8  # no block counts for more than the one at this rank of power
_RINGS_AN_OCTAVE = 5
_MODEL_ERROR = 0.2  # of a group's logarithm: scenes follow power laws no better
_COLOUR_ERROR, _STOP_BAND = 0.3, 0.05  # how far a colour is off: of itself, and of its top
_PROOF = 16.0  # the cost that a PSF's error must save: four standard deviations
_FIRST_ERROR, _MOST_ERROR, _NO_ERROR = -7.0, -4.0, -25.0  # log ε², for 3% and 14%
# Filters and wrong PSFs give up to 8. More is the window's leakage from very bright points.
_MOST_EXCESS = 15.0
_SHALLOWEST = 2.0  # α of scenes without points: natural images and fields of fibres fall so fast
_MOST_STRETCH = math.log(8)  # of the planes' distance as the scene shows it, over the stated one
_REACH = np.array([1, 0.5, 1, 15, 1, 0.5, 0.2])  # a fair step in each of the model's values


@dataclass(frozen=True)
class SceneFit:
    """What the typical blocks show.

    Attributes
    ----------
    noise_to_signal
        The error's power over the sharp scene's, where the blurred scene sinks into the error.
    excess
        The error's power there, over that of the noise in the quiet blocks.
    extra_noise
        The part of `excess` that is noise, and not the PSF's error.
    psf_error
        ε, the relative error of the PSF's spectrum.
    """

    noise_to_signal: float = 0.05
    excess: float = 1.0
    extra_noise: float = 1.0
    psf_error: float = 0.0


def fit_scene(crop: Problem, fit: NoiseFit) -> SceneFit:
    """Fit the model to one crop."""
    model, psf = SceneModel.of(crop, fit), own_kernel(crop)
    if model is None:
        return SceneFit()
    exact = model.fit(psf, exact=True)
    start = exact.values.copy()
    start[4] = _FIRST_ERROR
    free = model.fit(psf, start)
    # An error as large as is allowed stands for a scene that the model does not describe.
    proved = exact.cost - free.cost > max(_PROOF, free.cost / 2) and free.values[4] < _MOST_ERROR
    found = model.summary(free if proved else exact)
    if found.excess > _MOST_EXCESS:
        model.errors_show = False
        return model.summary(model.fit(psf))
    return found


class SceneModel:
    """Its values are log A, α, log B, β, log ε², log n and the log of the stretch in depth.

    Like frequencies are pooled.
    """

    @classmethod
    def of(cls, crop: Problem, fit: NoiseFit) -> "SceneModel | None":
        """The model for a crop; `None` if that is too small or too even to have a spectrum."""
        if min(crop.shape[-2:]) < 16 or not np.ptp(crop.image):
            return None
        return cls(crop, fit, own_kernel(crop))

    def __init__(self, crop: Problem, fit: NoiseFit, psf: Array) -> None:
        widen = 2 if core_width(psf) > 9 else 1
        blocks = block_spectra([crop], tuple(widen * side for side in _SIDES[psf.ndim]))
        self.window = window = blocks.window
        self.large = len(blocks.means) >= _LEAST_BLOCKS
        self.errors_show = self.large and window.has_stop_band(psf)
        radius = np.hypot(*window.frequencies[-2:])
        # Weighted towards the finer detail, which the lowest frequencies would otherwise drown.
        energies = blocks.power @ np.minimum(radius, 0.1) ** 2 + 1e-30
        shares = np.minimum(np.quantile(energies, _CAP_RANK) / energies, 1)
        span, noise = crop.data_range, fit.noise
        variances = noise.variance(blocks.means * span + crop.background)
        variances = np.maximum(variances, noise.effective_sigma**2 - noise.sigma**2) / span**2
        self.spacing = crop.spacing
        self._stretch_to(0.0)
        self.passed = window.passed(psf)
        # Within a ring, frequencies are told apart by what the PSF passes, in factors of e.
        ring = np.rint(_RINGS_AN_OCTAVE * np.log2(radius))
        level = np.rint(np.log(window.expected(self.passed[None])[0].clip(1e-6)))
        _, self.groups, self.counts = np.unique(
            100 * ring + level, return_inverse=True, return_counts=True
        )
        self.variance = float(shares @ variances / shares.sum()) + 1e-20
        self.noise = self.variance * self._pooled(fit.colour.at(list(window.frequencies))[None])[0]
        power = self._pooled((shares @ blocks.power / shares.sum())[None])[0]
        self.noise += 1e-7 * power.mean()  # single precision
        self.levels = np.log(np.maximum(power, 0.1 * self.noise))
        independent = self.counts * len(shares) / blocks.overlap / 2**psf.ndim
        doubts = 1 / independent + _MODEL_ERROR**2
        if not fit.colour.white:
            doubts += (
                (_COLOUR_ERROR * self.noise + _STOP_BAND * self.variance) / np.exp(self.levels)
            ) ** 2
        self.weights = doubts**-0.5

    def _pooled(self, bins: Array) -> Array:
        return np.array([np.bincount(self.groups, row) for row in bins]) / self.counts

    def _stretch_to(self, stretch: float) -> None:
        self.stretch, self.depth = stretch, self.spacing[0] * math.exp(stretch)
        self.squares = self.window.squared_radius((self.depth, *self.spacing[1:]))
        self.log_radius = np.log(self.squares * 25) / 2

    def _scene(self, values: Array) -> tuple[Array, Array]:
        """The power of the shapes and of the points, on the fine grid."""
        shapes, slope, points, fall = values[:4].astype(np.float32)
        if values[6] != self.stretch:
            self._stretch_to(float(values[6]))
        soft = -fall * self.squares
        return np.exp(shapes - slope * self.log_radius + soft), np.exp(points + soft)

    def _residuals(self, values: Array, stretches: bool) -> tuple[Array, Array]:
        (shapes, points), error = self._scene(values), math.exp(values[4])
        both, passed = shapes + points, self.passed + np.float32(error)
        parts = np.array([shapes, -self.log_radius * shapes, points, -self.squares * both]) * passed
        scene = self._pooled(self.window.expected(np.concatenate([parts, error * both[None]])))
        stretch = np.zeros((1, len(self.noise)))
        if stretches:
            axial = (self.window.fine[0][:, None, None] / self.depth) ** 2
            steepness = values[1] * shapes / self.squares + 2 * values[3] * both
            change = np.asarray(axial * steepness * passed, np.float32)
            stretch = self._pooled(self.window.expected(change[None]))
        slopes = np.concatenate([scene, math.exp(values[5]) * self.noise[None], stretch])
        total = slopes[0] + slopes[2] + slopes[5]
        return (np.log(total) - self.levels) * self.weights, slopes * (self.weights / total)

    def fit(
        self,
        psf: Array,
        start: Array | None = None,
        *,
        exact: bool = False,
        points: bool = True,
        stretches: bool = False,
    ) -> Fit:
        """The best values with this PSF: if `exact` without its error, and with `points` or not.

        Unless it `stretches`, the stretch stays that of `start`.
        """
        self.passed = self.window.passed(psf)
        floor, top = math.log(self.variance), max(float(self.levels.max()), math.log(self.variance))
        low = np.array([floor - 15, 1 if points else _SHALLOWEST, floor - 8, 0, -12, -1, 0])
        high = np.array([top + 15, 7, top + 15 if points else floor - 8, 200, _MOST_ERROR, 8, 0])
        if exact or not self.errors_show:
            low[4] = high[4] = _NO_ERROR
        if not self.errors_show:
            low[5] = high[5] = 0
        if start is None:
            start = np.array([top - 3, 2.5, top - 6, 5, _FIRST_ERROR, 0, 0])
        low[6], high[6] = (-_MOST_STRETCH, _MOST_STRETCH) if stretches else (start[6],) * 2
        model = partial(self._residuals, stretches=stretches)
        return robust_fit(model, start, (low, high), np.zeros(7), _REACH)

    def of_points(self) -> Array:
        """Values to start from for a scene of points alone."""
        top = float(self.levels.max())
        return np.array([top - 9, 2.5, top, 5, _FIRST_ERROR, 0, 0])

    def summary(self, fit: Fit) -> SceneFit:
        both, error = sum(self._scene(fit.values)), math.exp(fit.values[4])
        scene, signal = self._pooled(self.window.expected(np.array([both, both * self.passed])))
        extra = max(math.exp(fit.values[5]), 1.0)
        errors = extra * self.noise + error * scene
        share = signal / (signal + errors)
        # The weight decides where scene and error are alike; above and below, it changes nothing.
        weights = self.counts * (share * (1 - share)) ** 2 + 1e-30

        def mean(values: Array) -> float:
            return math.exp(np.average(np.log(values + 1e-30), weights=weights))

        ratio = min(max(mean(errors / scene), 1e-6), 1.0)
        return SceneFit(ratio, mean(errors / self.noise), extra, round(math.sqrt(error), 4))
