"""A plane as a sum of stars: find them, and fit their fluxes and positions all at once."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from ...arrays import Array
from ..models.shapes import FWHM_PER_SIGMA
from .locus import Locus, boxes, local_maxima
from .sky import pixel_noise, sky, smoothed_noise, spread_of

_LANCZOS = 5  # lobes; a star 3 pixels wide then moves with an error under 0.3%
_REACH = 4.0  # of a kernel, in widths: seeing leaves about 1% of the light outside
_LEAST_REACH, _MOST_REACH = 7, 64  # pixels
_REGULAR = 1.3  # the spread of the distances to the nearest neighbour; chance gives about 4
_LOST_LIGHT = 0.01  # a kernel grows by half while that gains nearly every bright star this share
_DETECTED = 5.0  # standard deviations
_RING_HEIGHT, _RING_REACH = 0.2, 2.5  # peaks this faint and this many widths near may be rings
_COMPANION = 0.3  # of its neighbours' light at that place; less may be an error of their PSF
_LEAST_ERROR = 0.005  # of a pixel's light, as from a flat field; no star then decides alone
_BETTER = 0.75  # what a finer sky must cut the noise to; by chance it gains under 2%
_DAMPING = 0.01  # of the normal matrix's diagonal, for pairs that are hardly resolved


def shifted(stamps: Array, offsets: Array, half: int | None = None) -> Array:
    """Square stamps, each moved by its offset, and cut to `half` pixels to each side."""
    size = stamps.shape[-1]
    distance = np.arange(1 - size, size) - offsets[..., None]
    taps = np.sinc(distance) * np.sinc(distance / _LANCZOS) * (np.abs(distance) < _LANCZOS)
    taps = (taps / taps.sum(axis=2, keepdims=True)).astype(np.float32)
    cut = 0 if half is None else size // 2 - half
    index = np.arange(cut, size - cut)[:, None] - np.arange(size) + size - 1
    down, across = np.take(taps[:, 0], index, axis=1), np.take(taps[:, 1], index.T, axis=1)
    return np.asarray(down @ stamps.astype(np.float32, copy=False) @ across)


def _reach(light: Array, locus: Locus) -> int:
    """How far a kernel must go to each side: some widths, and on while the stars have a halo."""
    reach = int(np.clip(np.ceil(_REACH * locus.widths[1]), _LEAST_REACH, _MOST_REACH))
    near, far = np.percentile(KDTree(locus.positions).query(locus.positions, [2])[0], (10, 80))
    if far < _REGULAR * near:  # in a lattice, a neighbour would pass for a part of every star
        return int(np.clip(near / 2, min(2 * locus.widths[1] + 1, reach), reach))
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    radii = np.arange(min(6 * reach, 2 * _MOST_REACH) + 1)
    circles = np.array([np.sin(angles), np.cos(angles)])[:, None, None] * radii[:, None]
    places = locus.positions[:8].T[..., None, None] + circles
    # The median round each circle passes over the neighbours.
    profiles = np.median(ndimage.map_coordinates(light, places, order=1, mode="mirror"), axis=2)
    while reach < _MOST_REACH and (further := min(reach * 3 // 2, _MOST_REACH)) * 2 <= radii[-1]:
        level = profiles[:, further : 2 * further].mean(axis=1, keepdims=True)
        rings = (profiles - level) * np.maximum(radii, 1 / 8)
        halo, inside = rings[:, reach:further].sum(axis=1), rings[:, :reach].sum(axis=1)
        if (halo > _LOST_LIGHT * np.abs(inside)).mean() < 0.85:
            break
        reach = further
    return reach


class Photometry:
    """Stars on a smooth sky, and what they leave of an image.

    The images are padded by `margin` unusable pixels, so every star's box lies inside. Positions
    count from the padded corner.
    """

    def __init__(self, light: Array, usable: Array, locus: Locus) -> None:
        self.covariance, self.widths = locus.covariance, locus.widths
        self.half = _reach(light, locus)
        self.core = min(int(np.ceil(1.2 * self.widths[1])), self.half)
        self.margin = self.half + 1
        self._given, self._white = light, pixel_noise(light, usable)
        self.light = np.pad(light, self.margin, "edge")
        self.usable = np.pad(usable, self.margin)
        offsets = np.moveaxis(np.indices((2 * self.half + 1,) * 2) - self.half, 0, -1)
        self.radius = np.linalg.norm(self.in_widths(offsets), axis=-1)
        self.model = np.zeros_like(self.light)
        self.positions, self.fluxes = np.empty((0, 2)), np.empty(0)
        self.noise = max(spread_of(light, usable), 1e-5 * float(light.max()))
        self._variances = np.zeros(1), np.full(1, self.noise**2)

    @property
    def middles(self) -> Array:
        """The pixel in which each star lies."""
        return np.rint(self.positions).astype(int)

    def in_widths(self, positions: Array) -> Array:
        """Coordinates in which a star is round, and one unit wide."""
        root = np.linalg.cholesky(np.linalg.inv(self.covariance))
        return np.asarray(positions @ root / FWHM_PER_SIGMA)

    def cut(self, which: Array | slice, half: int) -> tuple[Array, Array, Array]:
        """The residual, the model and the usable pixels about some stars."""
        light, model, usable = (
            boxes(image, self.middles[which], half)
            for image in (self.light, self.model, self.usable)
        )
        return (light - model) * usable, model, usable

    def variance(self, model: Array) -> Array:
        """The variance of the residual at pixels that hold this much starlight."""
        return np.asarray(np.interp(model, *self._variances) + (_LEAST_ERROR * model) ** 2)

    def measure_variance(self, which: Array) -> None:
        """Learn `variance` about some stars. It takes in photon noise and the PSF's error alike."""
        residual, model, usable = self.cut(which, min(2 * self.core, self.half))
        residual, model = np.abs(residual[usable]), model[usable]
        octaves = np.log2(np.maximum(model / self.noise, 1)).astype(int)
        levels, variances = [0.0], [self.noise**2]
        for octave in np.flatnonzero(np.bincount(octaves)[1:] >= 10) + 1:
            levels.append(float(np.median(model[octaves == octave])))
            variances.append((1.4826 * np.median(residual[octaves == octave])) ** 2)
        rising = np.maximum.accumulate(variances)
        # Beyond the brightest of these stars, the error keeps its share of the light.
        self._variances = (
            np.append(levels, 100 * levels[-1] + 1e-30),
            np.append(rising, 1e4 * rising[-1]),
        )
        if len(levels) == 1:
            self._variances = np.zeros(1), rising

    def level_sky(self, *, fine: bool) -> None:
        """Take off the smooth part of what the stars leave; if `fine`, nebulosity as well."""
        inner = (slice(self.margin, -self.margin),) * 2
        residual, usable = self._given - self.model[inner], self.usable[inner]
        level = sky(residual, usable, 2 * self.half)
        noise = spread_of(residual - level, usable)
        for block in (self.half, self.half // 2) if fine else ():
            finer = sky(residual, usable, block)
            if (
                block < _LEAST_REACH
                or (left := spread_of(residual - finer, usable)) > _BETTER * noise
            ):
                break
            level, noise = finer, left
        self.light[inner] = self._given - level
        self.noise = max(noise, 1e-5 * float(self.light.max()))

    def new_stars(self, psf_error: float) -> tuple[Array, Array]:
        """The positions and rough fluxes of the stars in the residual, brightest first.

        Beside a star, a peak under the share `psf_error` of its height is none.
        """
        sigma = 0.8 * np.sqrt(self.widths.prod()) / FWHM_PER_SIGMA
        residual = self.light - self.model
        inner = (slice(self.margin, -self.margin),) * 2
        if len(self.positions):
            residual *= self.usable
        smooth = ndimage.gaussian_filter(residual[inner], sigma, truncate=3)
        ground = ndimage.uniform_filter(smooth, 2 * self.core + 3)
        response = np.pad(smooth - ground, self.margin)
        least = _DETECTED * smoothed_noise(response, self.usable, self._white, sigma)
        peaks = local_maxima(response, least)
        heights, beneath = response[tuple(peaks.T)], self.model[tuple(peaks.T)]
        clear = heights > least * np.sqrt(self.variance(beneath) / self.variance(np.zeros(1)))
        beneath += np.maximum(ground[tuple(peaks.T - self.margin)], 0)
        clear &= heights > _COMPANION / 2 * beneath  # the filter halves a star's height
        if len(self.positions):
            apart, nearest = KDTree(self.in_widths(self.positions)).query(self.in_widths(peaks))
            close = clear & (apart < _RING_REACH)
            # A source that is wider than the PSF leaves a ring of peaks; a companion leaves one.
            ring = np.bincount(nearest[close], minlength=len(self.positions))[nearest] >= 3
            slight = 2 * heights < psf_error * self.model[tuple(self.middles[nearest].T)]
            clear &= (apart > 0.9) & ~(close & (ring | slight))
        peaks, heights = peaks[clear], heights[clear]
        places = self.in_widths(peaks)
        bright, faint = KDTree(places).query_pairs(_RING_REACH, output_type="ndarray").T
        same = np.linalg.norm(places[bright] - places[faint], axis=1) < 1
        own = np.ones(len(peaks), bool)
        own[faint[same | (heights[faint] < _RING_HEIGHT * heights[bright])]] = False
        return peaks[own].astype(float), 2 * heights[own] * self.widths.prod()

    def draw(self, kernels: Array) -> None:
        """Make the model anew, from each star's kernel."""
        middles = self.middles
        stamps = shifted(kernels, self.positions - middles)
        stamps *= self.fluxes.astype(np.float32)[:, None, None]
        self.model[...] = 0
        np.add.at(self.model.ravel(), self._pixels(self.half).ravel(), stamps.ravel())

    def refit(self, kernels: Array) -> None:
        """One Gauss-Newton step on every flux and position, from the stars' cores."""
        offsets, nudge = self.positions - self.middles, 0.05
        reach = min(self.core + _LANCZOS, self.half)
        near = kernels[(..., *(slice(self.half - reach, self.half + reach + 1),) * 2)]
        shape, down, across = (
            shifted(near, offsets + move, self.core) for move in ((0, 0), (nudge, 0), (0, nudge))
        )
        residual, model, usable = self.cut(slice(None), self.core)
        variance = self.variance(model)
        # Cauchy's weights, wide enough to let a new star in, keep cosmic rays from pulling.
        roots = usable / np.sqrt(variance + (residual / 5) ** 2)
        columns = np.stack([shape, (down - shape) / nudge, (across - shape) / nudge], axis=1)
        columns = (columns * roots[:, None]).reshape(3 * len(shape), -1)
        _, rows = np.unique(self._pixels(self.core), return_inverse=True)
        rows = np.repeat(rows.reshape(len(shape), -1), 3, axis=0)
        starts = np.arange(len(columns) + 1) * columns.shape[1]
        jacobian = sparse.csr_array((columns.ravel(), rows.ravel(), starts))
        normal = jacobian @ jacobian.T
        diagonal = normal.diagonal()
        normal = normal + sparse.diags(_DAMPING * diagonal + 1e-9 * diagonal.max())
        right = (columns * np.repeat((roots * residual).reshape(len(shape), -1), 3, axis=0)).sum(1)
        step = spsolve(normal.tocsc(), right).reshape(-1, 3)
        fluxes = np.maximum(self.fluxes + step[:, 0], 0)
        limit = self.widths[0] / 4
        moves = step[:, 1:] / np.maximum(np.maximum(fluxes, self.fluxes), 1e-30)[:, None]
        self.move(moves.clip(-limit, limit))
        self.fluxes = fluxes

    def move(self, steps: Array) -> None:
        """Move the stars, but no further than a pixel beyond the image."""
        last = np.array(self.light.shape) - self.margin
        self.positions = (self.positions + steps).clip(self.margin - 1, last)

    def _pixels(self, half: int) -> Array:
        """The flat indices of each star's box."""
        line, width = np.arange(-half, half + 1), self.light.shape[1]
        starts = self.middles @ (width, 1)
        return np.asarray(starts[:, None, None] + (line[:, None] * width + line))
