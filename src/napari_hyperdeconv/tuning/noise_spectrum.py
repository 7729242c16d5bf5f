"""How the noise depends on the light and on spatial frequency, from the quiet blocks.

Blocks are sorted into strata by their mean ``m``. In a stratum's quiet blocks, the power is

    A f^(−α) exp(−β f²) |H(f)|²  +  (darkest + gain · (m − m₀)) K(f)  +  rounding

The first term is the scene, and is each stratum's own. ``K`` is the noise's colour. So the variance
that comes out is that of the white noise with the same power where the PSF passes light, whatever
became of the finest detail.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array
from ..model.problem import Problem
from ..model.psf_core import core_width
from .blocks import Blocks, block_spectra, own_kernel
from .colour import Colour, colour_basis, term_limits
from .fitting import Fit, robust_fit

_SIDE, _DEPTH = 16, 8  # of a block; the side is doubled for a PSF with a core of over `_WIDE`
_WIDE = 9.0  # pixels: such a PSF passes nothing beyond the third bin of a smaller block
_STRATA = 6  # of equal size; the brightest is split further, to follow the bright tail
_LEAST_IN_STRATUM = 6
# A block is quiet if, in each band, it has at most this many times the power of its stratum's
# lowest fifth. Of blocks that hold only noise, 98% pass, so the choice does not bias it.
_QUIET, _BANDS = 4.0, (0.2, 0.35)
_MODEL_ERROR = 0.15  # of a bin's logarithm, however many blocks are averaged
_LEAKAGE = 1e-4  # of the strongest bin: what the window lets into the others is no better known
_WINGS = 1e-3  # of the brightest stratum's power, which the PSF's wings may carry into the others
_STOP_BAND = 0.05  # of the noise's power: below it, filters follow no common shape
# Natural scenes fall at least this fast. What is flatter and fills the darker half of the image is
# noise; only the brighter half may hold points, whose spectrum is flat.
_FLATTEST, _STEEPEST = 1.5, 7.0
_SOFTEST = 200.0  # β of a scene that is blurred by 2.2 pixels of its own
_PROOF = 30.0  # the cost that a colour must save: about four standard deviations for its terms
# A scene that follows its model badly can mimic a colour that leaves a pixel more than this share
# of the variance. Such a colour must also save this share of the whole cost.
_MILD, _PROOF_SHARE = 0.3, 0.3


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The fit, in the problem's units.

    Attributes
    ----------
    sky, brightest, mean
        The light of the darkest stratum, of the brightest, and of all blocks.
    darkest, gain
        The variance at `sky`, and its rise with the light.
    gain_doubt, doubt
        The relative standard errors of `gain`, and of ``darkest / gain``.
    """

    sky: float
    brightest: float
    mean: float
    darkest: float
    gain: float
    gain_doubt: float
    doubt: float
    colour: Colour

    def at(self, light: float) -> float:
        """The variance at this light, and no less than at the sky's."""
        return self.darkest + self.gain * max(light - self.sky, 0)


def measure_spectrum(
    crops: Sequence[Problem], gain: float | None = None, *, filtered: bool = False
) -> NoiseSpectrum:
    """Fit the model to the crops. A `gain` that is given is kept.

    In crops that are known to be `filtered`, a colour needs no proof.
    """
    psf = own_kernel(crops[0])
    side = _SIDE if core_width(psf) < _WIDE else 2 * _SIDE
    blocks = block_spectra(crops, (_DEPTH, side, side)[-psf.ndim :])
    mean = float(blocks.means.mean())
    if not blocks.power.any():
        return NoiseSpectrum(float(blocks.means.min()), mean, mean, 0, gain or 0, 1, 1, Colour())
    model = _Model(blocks, psf, crops[0].spacing, _rounding(crops[0]), gain)
    white = model.fit(model.start(False), coloured=False)
    # A small image has no ground that is sure to be empty.
    if model.darker and blocks.window.has_stop_band(psf):
        coloured = model.fit(model.start(True), coloured=True)
        mild = Colour(coloured.values[2 : model.first]).mean(psf.ndim) > _MILD
        proof = 0 if filtered else max(_PROOF, mild * _PROOF_SHARE * white.cost)
        if coloured.cost < white.cost - proof:
            return model.spectrum(model.within_pass_band(coloured), mean)
    return model.spectrum(white, mean)


def _rounding(crop: Problem) -> float:
    """The variance that rounding to the data's own steps adds; 0 if they have none."""
    values = crop.image.ravel()[:: 1 + crop.image.size // 2**13]
    gaps = np.diff(np.unique(values))
    return float(np.quantile(gaps, 0.25)) ** 2 / 12 if 8 < len(gaps) < len(values) / 2 else 0.0


def _quiet_strata(blocks: Blocks) -> tuple[list[Array], int]:
    """The quiet blocks of each stratum, from dark to bright, and how many are the darker half."""
    count = len(blocks.means)
    even = max(1, min(_STRATA, count // _LEAST_IN_STRATUM))
    shares, rest = [*np.arange(1, even) / even], 1 / even
    while even > 1 and len(shares) < even + 3 and (rest := rest / 2.5) * count >= _LEAST_IN_STRATUM:
        shares.append(1 - rest)
    band = np.digitize(np.hypot(*blocks.window.frequencies[-2:]), _BANDS)
    energies = blocks.power @ (band[:, None] == np.unique(band))
    strata = []
    for members in np.split(np.argsort(blocks.means), (np.array(shares) * count).astype(int)):
        own = energies[members]
        excess = (own / (np.quantile(own, 0.2, axis=0) + 1e-30)).max(axis=1)
        strata.append(members[excess <= max(_QUIET, np.quantile(excess, 0.3))])
    return strata, even // 2 if even == _STRATA else 0


class _Model:
    """Its values are log darkest, log gain, K's terms, and then each stratum's log A, α and β."""

    def __init__(
        self,
        blocks: Blocks,
        psf: Array,
        spacing: Sequence[float],
        rounding: float,
        gain: float | None,
    ) -> None:
        self.window = window = blocks.window
        strata, self.darker = _quiet_strata(blocks)
        self.means = np.array([blocks.means[s].mean() for s in strata])
        self.rise = (self.means - self.means[0])[:, None]
        power = np.array([blocks.power[s].mean(axis=0) for s in strata])
        # The data's single precision adds about this much.
        self.rounding, self.stated = rounding + 1e-7 * power[0].mean() + 1e-15, gain
        counts = np.maximum([[len(s) / blocks.overlap] for s in strata], 1)
        # The logarithm of a mean of so many powers has this bias and this variance.
        self.levels = np.log(power + self.rounding / 10) + np.log(counts) - special.digamma(counts)
        stray = _LEAKAGE * power.max(axis=1, keepdims=True) + _WINGS * power[-1]
        leakage = stray * np.exp(-self.levels)
        self.doubts = special.polygamma(1, counts) + _MODEL_ERROR**2 + leakage**2
        self.passed, self.squares = window.passed(psf), window.squared_radius(spacing)
        self.log_radius = np.log(self.squares * 25) / 2  # A is the power at 0.2 cycles a pixel
        self.basis = np.array(colour_basis(list(window.frequencies)))
        self.first = 2 + len(self.basis)

    def _scene(self, values: Array) -> Array:
        """Each stratum's scene, which is its derivative by log A, and those by α and by β."""
        heights, slopes, falls = values[self.first :].reshape(3, -1)
        shape = np.multiply.outer(np.float32(-slopes), self.log_radius)
        power = np.exp(shape - np.multiply.outer(np.float32(falls), self.squares)) * self.passed
        parts = np.concatenate([power, power * -self.log_radius, power * -self.squares])
        bins: Array = self.window.expected(parts).reshape(3, len(slopes), -1)
        return np.asarray(bins * np.exp(heights[:, None]))

    def __call__(self, values: Array) -> tuple[Array, Array]:
        first, each = self.first, np.arange(len(self.means))
        darkest, gain = np.exp(values[:2])
        scene, colour = self._scene(values), np.exp(-values[2:first] @ self.basis)
        noise = (darkest + gain * self.rise) * colour
        total = scene[0] + noise + self.rounding
        slopes = np.zeros((len(values), *total.shape), np.float32)
        # The window ties about two bins together along each axis, and half of them are twins.
        weights = (self.doubts * 2 ** (sum(n > 3 for n in self.window.shape) - 1)) ** -0.5
        scale = weights / total
        slopes[0], slopes[1] = darkest * colour * scale, gain * self.rise * colour * scale
        slopes[2:first] = -self.basis[:, None] * (noise * scale)
        for kind, slope in enumerate(scene):
            slopes[first + kind * len(each) + each, each] = slope * scale
        return ((np.log(total) - self.levels) * weights).ravel(), slopes.reshape(len(values), -1)

    def start(self, coloured: bool) -> Array:
        """White noise is read from the finer half of the bins, and coloured from the coarser."""
        values, count = np.zeros(self.first + 3 * len(self.means)), len(self.means)
        radius = np.hypot(*self.window.frequencies[-2:])
        seen = radius <= np.median(radius) if coloured else radius >= np.median(radius)
        variances = np.exp(np.median(self.levels[:, seen], axis=1))
        rise = max(variances[-1] - variances[0], variances[0] / 10) / (self.rise.max() + 1e-12)
        values[:2] = np.log([variances[0], rise])
        values[2 : 2 + len(self.window.shape)], values[-2 * count : -count] = coloured / 2, 2.5
        ratios = self.levels - np.log(self._scene(values)[0] + 1e-30)
        lowest = radius <= np.quantile(radius, 0.05)
        values[self.first : -2 * count] = np.median(ratios[:, lowest], axis=1) - 0.5
        return values

    def fit(self, start: Array, *, coloured: bool) -> Fit:
        first, count = self.first, len(self.means)
        least, most = math.log(self.rounding) - 12, self.levels.max() + 25
        terms = first - 2
        low = np.repeat([least, 0, least, 0, 0], [2, terms, count, count, count])
        high = np.repeat([most, 0.0, most, _STEEPEST, _SOFTEST], [2, terms, *[count] * 3])
        low[first + count :][: self.darker] = _FLATTEST
        if self.stated is not None:
            low[1] = high[1] = math.log(self.stated or 1e-30)
        price, reach = np.zeros(len(start)), np.ones(len(start))
        price[2:first], high[2:first] = term_limits(len(self.window.shape))
        high[2:first] *= coloured
        reach[-count:] = _SOFTEST / 10
        return robust_fit(self, start, (low, high), price, reach)

    def within_pass_band(self, fit: Fit) -> Fit:
        """A coloured fit again, now that it is known which bins lie in the stop band."""
        variance = math.exp(fit.values[0]) + math.exp(fit.values[1]) * self.rise
        self.doubts += (_STOP_BAND * variance * np.exp(-self.levels)) ** 2
        return self.fit(fit.values, coloured=True)

    def spectrum(self, fit: Fit, mean: float) -> NoiseSpectrum:
        terms = fit.values[2 : self.first]
        covariance = np.linalg.inv(fit.information[:2, :2] + np.eye(2))
        ratio = np.array([1, -1 if self.stated is None else 0])
        # A gain that the strata do not show is wherever the fit left it.
        gain = math.exp(fit.values[1]) if covariance[1, 1] < 0.5 else 0.0
        return NoiseSpectrum(
            sky=float(self.means[0]),
            brightest=float(self.means[-1]),
            mean=mean,
            darkest=math.exp(fit.values[0]) + float(self.rounding),
            gain=gain if self.stated is None else self.stated,
            gain_doubt=math.sqrt(covariance[1, 1]),
            doubt=min(math.sqrt(ratio @ covariance @ ratio), 1.0),
            colour=Colour(terms if terms.any() else None),
        )
