"""The PSF of a plane from its stars, however crowded.

Two steps alternate, as in DAOPHOT (Stetson 1987): fit all the stars with the present PSF, and
correct the PSF by what the bright ones leave. Each star is so seen without its neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...arrays import Array
from ...model.varying_psf import VaryingPSF
from ..arguments import unit_sum
from . import search, variation
from .isolation import isolated
from .locus import FEWEST_STARS, Locus, boxes, find_locus
from .photometry import Photometry, shifted
from .profile import fit_profile
from .sky import sky, without_spikes

_ROUNDS = 6  # the PSF changes by less than its noise after that
_SEARCHES = (0, 2, 3)  # the rounds that look for stars; the PSF must be fair before the second
_FIRST_SKY_BLOCK = 96  # pixels: twice the widest star
_CELLS = 5  # along each side of the field; each gives its brightest stars first
_MOST_MEASURED, _MOST_PIXELS = 300, 2**20  # stars that show the PSF, and their boxes' pixels
_NEIGHBOURS = 5  # stars that are fitted for each of those, at most
_NEAREST = 1.2  # widths; a nearer neighbour can take up part of the PSF
UNDERSAMPLED = 1.6  # pixels; a narrower star's image changes with its place within a pixel
_FAINTEST = 0.05  # of the bright stars' flux; fainter ones add nothing, and may be part of a halo
_HARMLESS = 0.04  # a relative misfit that makes no outlier, however precisely it is measured
_TREND_ERROR = 0.5  # of the PSF's variation: what a polynomial of low degree may miss at its ends
_GROWING = (0.5, 0.3, 0.2)  # misfits borne in the first rounds, while a trend grows outwards
_ODD = 3.0  # times the usual squared misfit: a galaxy, a close pair or a cosmic ray


@dataclass(frozen=True)
class Plane:
    """An image less its sky and spikes, with the pixels that are measured and those clipped."""

    light: Array
    usable: Array
    clipped: Array

    @classmethod
    def of(cls, image: Array, measured: Array, clipped: Array) -> "Plane":
        """From a finite image. Pixels that are neither `measured` nor `clipped` are missing."""
        light = image.astype(np.float32) - sky(image, measured, _FIRST_SKY_BLOCK)
        light *= measured | clipped
        light /= float(np.abs(light).max()) or 1.0
        light, spikes = without_spikes(light, measured)
        return cls(light, measured & ~spikes, clipped & ~spikes)

    def locus(self) -> Locus | None:
        """The bright blobs that are alike, if there are enough."""
        return find_locus(self.light, self.usable | (~self.clipped & (self.light != 0)))


@dataclass(frozen=True)
class StarField:
    """What the stars of a plane show.

    Attributes
    ----------
    mean, varying
        The PSF, and how it changes over the field; `None` if it does not.
    positions, fluxes, verdicts
        The stars, brightest first, and whether each went into the PSF, as in `BeadPSF`.
    error
        The norm of the PSF's own error over that of the PSF.
    misfit
        Bounds on how far a typical bright star departs from the PSF beyond its noise, likewise.
    """

    mean: Array
    varying: VaryingPSF | None
    positions: Array
    fluxes: Array
    verdicts: Array
    error: float
    misfit: tuple[float, float]


def fit_star_field(
    plane: Plane,
    locus: Locus,
    degrees: tuple[int, int | None] = (0, 0),
    progress: Callable[[float], object] | None = None,
    faintest: float = _FAINTEST,
) -> StarField | None:
    """Fit the stars that are like those of `locus`; `None` if too few agree.

    `degrees` are the least and the highest degree of the PSF's dependence on position. Stars
    under the share `faintest` of the bright ones' flux are fitted only as neighbours.
    """
    if locus.widths[0] < UNDERSAMPLED:
        degrees = degrees[0], degrees[0]
    fit = _Fit(plane, locus, faintest)
    for number in range(_ROUNDS):
        if number in _SEARCHES and not fit.add_stars():
            return None
        fit.fit_stars(steps=3 if number in _SEARCHES else 1, fine_sky=number >= 2)
        if not fit.fit_psf(degrees, number):
            return None
        if progress is not None:
            progress((number + 1) / _ROUNDS)
    return fit.result()


class _Fit:
    """The stars and the PSF, as they stand."""

    def __init__(self, plane: Plane, locus: Locus, faintest: float) -> None:
        self.faintest = faintest
        self.stars = stars = Photometry(plane.light, plane.usable, locus)
        self.clipped = np.pad(plane.clipped, stars.margin)
        self.known = KDTree(stars.in_widths(locus.positions + stars.margin))
        self.core = (slice(stars.half - stars.core, stars.half + stars.core + 1),) * 2
        self.kernels = unit_sum(0.5 ** (4 * stars.radius**2))[None]
        self.basis = variation.Polynomials.over(locus.positions, np.ones(len(locus.positions)), 0)
        self.most = int(np.clip(_MOST_PIXELS // stars.radius.size, 40, _MOST_MEASURED))
        self.verdicts = np.empty(0, object)
        self.error, self.misfit = np.inf, (0.0, np.inf)

    def star_kernels(self, which: Array | slice = slice(None)) -> Array:
        terms = self.basis(self.stars.positions[which] - self.stars.margin)
        return np.tensordot(terms.astype(np.float32), self.kernels, 1)

    def add_stars(self) -> bool:
        """Add the stars that are left in the residual, as far as they matter to the bright ones."""
        stars = self.stars
        positions, fluxes = stars.new_stars(self._variation() * _TREND_ERROR)
        kept = stars.fluxes > 0
        stars.positions = np.concatenate([stars.positions[kept], positions])
        stars.fluxes = np.concatenate([stars.fluxes[kept], fluxes])
        self.verdicts = np.concatenate([self.verdicts[kept], np.full(len(fluxes), search.SPARE)])
        if len(stars.fluxes) > _NEIGHBOURS * self.most:
            chosen = self._candidates()[0]
            if not len(chosen):
                return False
            distance, nearest = KDTree(stars.positions[chosen]).query(stars.positions)
            # A neighbour matters by its light on the nearest star, which falls as the cube.
            harm = stars.fluxes / stars.fluxes[chosen][nearest] / (distance + 1e-3) ** 3
            kept = np.sort(np.argsort(-harm)[: _NEIGHBOURS * self.most])
            kept = kept[distance[kept] < stars.half + stars.core]
            stars.positions, stars.fluxes = stars.positions[kept], stars.fluxes[kept]
            self.verdicts = self.verdicts[kept]
        return len(stars.fluxes) >= FEWEST_STARS

    def fit_stars(self, steps: int, *, fine_sky: bool) -> None:
        kernels = self.star_kernels()
        self.stars.draw(kernels)
        for _ in range(steps):
            self.stars.refit(kernels)
            self.stars.draw(kernels)
        self.stars.level_sky(fine=fine_sky)

    def _candidates(self) -> tuple[Array, Array]:
        """The stars that may show the PSF, and the verdicts on all."""
        stars = self.stars
        verdicts = np.full(len(stars.fluxes), search.SPARE, object)
        places = stars.in_widths(stars.positions)
        one, other = KDTree(places).query_pairs(_NEAREST, output_type="ndarray").T
        for star, neighbour in ((one, other), (other, one)):
            verdicts[star[stars.fluxes[neighbour] > 0.1 * stars.fluxes[star]]] = search.CROWDED
        seen = boxes(stars.usable, stars.middles, stars.core).mean(axis=(1, 2))
        verdicts[seen < 0.9] = search.EDGE
        verdicts[boxes(self.clipped, stars.middles, stars.core).any(axis=(1, 2))] = search.SATURATED
        known = stars.fluxes[self._in_locus(slice(None))]
        least = self.faintest * np.median(known) if len(known) else np.inf
        free = np.flatnonzero((verdicts == search.SPARE) & (stars.fluxes > least))
        free = free[np.argsort(-stars.fluxes[free], kind="stable")]
        cells = (stars.positions[free] * _CELLS / stars.light.shape).astype(int) @ (_CELLS, 1)
        ranks = np.empty(len(free))
        for cell in np.unique(cells):
            ranks[cells == cell] = np.arange((cells == cell).sum())
        turn = np.minimum(ranks * len(np.unique(cells)), np.arange(len(free)))
        turn[self._in_locus(free)] = -1
        return free[np.argsort(turn, kind="stable")[: self.most]], verdicts

    def _in_locus(self, which: Array | slice) -> Array:
        places = self.stars.in_widths(self.stars.positions[which])
        return np.asarray(self.known.query(places)[0] < 0.5)

    def fit_psf(self, degrees: tuple[int, int | None], number: int) -> bool:
        """Correct the PSF by the residuals of the stars that agree with it."""
        stars = self.stars
        first = number == 0
        chosen, verdicts = self._candidates()
        known = self._in_locus(chosen)
        trusted = known if first else self.verdicts[chosen] == search.ACCEPTED
        if trusted.sum() < FEWEST_STARS:
            return False
        stars.measure_variance(chosen[trusted])
        seen = isolated(stars, chosen, self.star_kernels(chosen))
        usual = np.median(seen.misfits[trusted]) + 1e-30
        # A knot of a nebula fits within the errors that the nebula itself brings.
        good = known if first else (seen.misfits <= _ODD * usual) & (known | seen.stands_out)
        tolerance = max(_HARMLESS, self._variation() * _TREND_ERROR)
        harmless = seen.differences < tolerance**2
        good = good | harmless
        if (degrees[0] or self.basis.degree) and number < len(_GROWING):
            good = good | (seen.stands_out & (seen.departures < _GROWING[number] ** 2))
        verdicts[chosen] = np.where(good, search.ACCEPTED, search.CLUMP)
        self.verdicts = verdicts
        if min(good.sum(), known.sum()) < FEWEST_STARS:
            return False
        shares = seen.departures[known]
        middle = np.median(shares)
        doubt = 3 * np.median(np.abs(shares - middle)) / np.sqrt(len(shares))
        self.misfit = float(max(middle - doubt, 0) ** 0.5), float(max(middle + doubt, 0) ** 0.5)

        stamps = seen.stamps[good]
        excess = np.where(harmless, 1, np.maximum(seen.misfits / usual, 1))
        weights = seen.weights[good] / excess[good, None, None]
        positions = stars.positions[chosen[good]] - stars.margin
        self.basis = variation.best_polynomials(stamps, weights, positions, self.core, degrees)
        kernels, errors = variation.regress(stamps, weights, self.basis(positions))
        return self._adopt(kernels, errors, 1 / np.maximum(weights.sum(axis=0), 1e-30))

    def _variation(self) -> float:
        """The root mean square over the stars of their PSFs' relative difference from the mean."""
        return float(np.linalg.norm(self.kernels[1:]) / np.linalg.norm(self.kernels[0]))

    def _adopt(self, kernels: Array, errors: Array, variance: Array) -> bool:
        """Take a smooth profile and the significant rest of `kernels` as the PSF, centred."""
        stars, width = self.stars, self.stars.widths[1]
        if stars.widths[0] < UNDERSAMPLED:  # an asymmetry cannot be told from a shift
            kernels = (kernels + kernels[:, ::-1, ::-1]) / 2
        # An error that many pixels share, as from a nebula, counts as the white noise of its power.
        shared = ndimage.gaussian_filter(errors[:, 0], width, axes=(1, 2))[:, stars.radius > 2]
        variance = variance + 4 * np.pi * width**2 * np.mean(shared**2)
        profile = fit_profile(kernels[0], variance, stars.covariance)
        kernels[0] -= profile.values + profile.pedestal
        distance = np.hypot(*np.indices(variance.shape) - stars.half) / stars.half
        fade = (4 * (1.1 - distance)).clip(0, 1)  # at the rim, neighbours outweigh the star
        for term, kernel in enumerate(kernels):
            kernel[...] = fade * variation.significant_part(kernel, errors[:, term])
        kernels[0] += profile.values
        if not (total := kernels[0].sum()) > 0:
            return False
        both = np.concatenate([kernels[:1], errors[:, 0]])
        both = ndimage.gaussian_filter(both, stars.widths[0] / 6, axes=(1, 2))
        powers = (both[:, stars.radius < 1.5] ** 2).sum(axis=1)
        self.error = float(np.sqrt(powers[1:].mean() / powers[0]))
        self.kernels = shifted(kernels / total, np.tile(-profile.centre, (len(kernels), 1)))
        stars.move(profile.centre)
        stars.fluxes *= total
        return True

    def result(self) -> StarField:
        stars = self.stars
        order = np.argsort(-stars.fluxes, kind="stable")[: np.count_nonzero(stars.fluxes)]
        positions, verdicts = stars.positions[order] - stars.margin, self.verdicts[order]
        varying = None
        if self.basis.degree:
            used = positions[verdicts == search.ACCEPTED]
            varying = variation.on_a_grid(self.basis, self.kernels, used, "yx")
        mean = unit_sum(np.maximum(self.kernels[0], 0))
        return StarField(
            mean, varying, positions, stars.fluxes[order], verdicts, self.error, self.misfit
        )
