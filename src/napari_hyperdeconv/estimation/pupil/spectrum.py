"""How well a PSF explains a crop's power spectrum, whatever the scene.

The scene is taken for a Gaussian field with a smooth spectrum S, so that the expected periodogram
is ``|H|² S + N`` (Whittle's likelihood). S and the noise N are fitted anew for every PSF. What
counts is therefore what no smooth spectrum can imitate: the band limit, the missing cone, dips.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft, ndimage, sparse

from ...arrays import Array, Shape
from ...model.problem import AT_LEAST, MISSING, Problem

_SIDE_TAPER, _END_TAPER = 0.2, 0.5  # the shares of the width and of the depth that fade out
_RING = 0.05  # the width of a ring of frequencies, over its radius
_SECTORS = {2: 12, 3: 8}
_LOWEST = 0.06  # of the band limit: below it the spectrum shows the shapes of whole cells
# No scene is a Gaussian field: the logarithm of a bin's power strays by this much, however many
# frequencies it holds.
_SCENE_SCATTER = {2: 0.3, 3: 0.15}
_INDEPENDENT = 0.6  # the share of a tapered crop's frequencies that count as independent
_SETTLED, _MOST_STEPS = 0.02, 20  # the fall in cost at which the spectrum counts as fitted
_NOISE_TILT = 0.3  # the spread of the coefficients of log N
_FAINTEST = 1e-4  # of the power at a third of the band limit
_FADED, _MOST_FADED = 0.7, 0.1  # a weight beside a gap, and the share of detail that may lie there
_STANDS_OUT = 1.5  # times the noise's power
_LARGEST_LOG = 60.0  # keeps spectra within float32


def smooth_terms(radius: Array, angle: Array, axial: Array | None) -> list[tuple[Array, float]]:
    """The terms of log S, each with the spread of its coefficient among scenes.

    `radius` and `axial` are frequencies over their band limits.
    """
    radius = np.maximum(radius, _LOWEST / 2)
    slope = np.log(3 * radius)
    # A power law, which may bend and roll off. A stack tells enough to allow more of both.
    freedom = 1 if axial is None else 2
    terms = [(np.ones_like(slope), 100.0), (slope, 3.0)]
    terms += [(slope**2, 0.3 * freedom), (radius**2, 2.25 * freedom)]
    if axial is not None:
        tilt = np.log1p((axial / radius) ** 2 * 1.3)
        terms += [(axial**2, 3.0), (tilt, 2.0), (tilt * slope, 0.5), (tilt**2, 0.15)]
    for turns in (2, 4) if axial is not None else (2, 4, 6):
        for wave in (np.cos(turns * angle), np.sin(turns * angle)):
            terms += [(wave, 0.5), (wave * slope, 0.2)]
    return terms


@dataclass(frozen=True, eq=False)
class SpectralFit:
    """The scene's and the noise's spectra that best suit one PSF.

    Attributes
    ----------
    cost
        The negative log posterior.
    scene, noise, expected
        S, N and the periodogram's expected value, by axial frequency and lateral bin.
    jacobian
        Of the logarithm of `expected`, by coefficient.
    """

    cost: float
    coefficients: Array
    scene: Array
    noise: Array
    expected: Array
    jacobian: Array


class Periodogram:
    """A crop's power on the frequencies of `grid`, in bins of radius and direction.

    `band` holds rough axial and lateral band limits, which only scale the terms of S.
    A crop is `riddled` if so much is clipped or lost that the gaps shape its spectrum.
    """

    def __init__(self, problem: Problem, grid: Shape, band: tuple[float, float]) -> None:
        self.ndim, sampled = len(grid), min(1, 0.5 / band[1])
        self.band = (band[0] * sampled, band[1] * sampled)
        self._grid = (1, *grid)[-3:]
        stack = problem.image[0].reshape(-1, *problem.shape[-2:])
        down, across = fft.fftfreq(grid[-2])[:, None], fft.rfftfreq(grid[-1])
        self.radius = np.hypot(down, across).astype(np.float32)
        self._angle = np.arctan2(down, across).astype(np.float32)
        self._axial = fft.fftfreq(self._grid[0]).astype(np.float32)

        sides = reduce(np.multiply.outer, [_tukey(n, _SIDE_TAPER) for n in stack.shape[1:]])
        intact, ends = _intact(problem), _tukey(len(stack), _END_TAPER)
        window = sides * intact
        self._tapered = _sharpened(stack) * window
        detail = self._tapered**2
        self.riddled = bool(detail[intact < _FADED].sum() > _MOST_FADED * detail.sum())
        energy = np.sum((window * ends[:, None, None]) ** 2, dtype=float)
        power = np.abs(self._transformed(self._tapered * ends[:, None, None])) ** 2
        # A stack is short, so the taper along z spreads each axial frequency over its neighbours.
        spread = np.abs(fft.fft(ends, self._grid[0])) ** 2
        steps = np.arange(len(spread))
        self._leakage = (spread / spread.sum())[steps[:, None] - steps].astype(float)

        self._bins, counts, self._rings = self._binning(min(problem.shape[-2:]))
        self.power = np.maximum(self._binned(power) / max(energy, 1e-9), 1e-20)
        independent = _INDEPENDENT * counts * stack.size / math.prod(grid)
        self.weights = np.ones_like(self.power) / (1 / independent + _SCENE_SCATTER[self.ndim] ** 2)
        self.bin_radius, angle = (self._binned(a[None])[0] for a in (self.radius, self._angle))
        terms = self._terms(self.bin_radius, angle, self._axial[:, None])
        self._scene_terms = np.array([np.broadcast_to(t, self.power.shape) for t, _ in terms])
        # No PSF is known to more than a few digits, so a spectrum without noise gets a floor.
        middle = np.argsort(np.abs(self.bin_radius - self.band[1] / 3))[: _SECTORS[self.ndim]]
        self.power += _FAINTEST * np.median(self.power[0, middle])
        tilts = [np.ones(1), *self._noise_tilts(down, across)]
        self._noise_terms = np.array([np.broadcast_to(t, self.power.shape) for t in tilts])
        spreads = [*(spread for _, spread in terms), 100, *[_NOISE_TILT] * (len(tilts) - 1)]
        self._precision = np.array(spreads) ** -2.0
        self._latest: list[Array] = []

    def _noise_tilts(self, down: Array, across: Array) -> list[Array]:
        """The terms of log N. Interpolation and slow detectors dim the noise along each axis."""
        lateral = [np.broadcast_to(line, self.radius.shape)[None] for line in (down, across)]
        tilts = []
        for line in (self._axial[:, None], *lateral)[-self.ndim :]:
            fading = np.sin(np.pi * line) ** 2
            for term in (fading, np.log1p(-0.98 * fading)):  # the second nearly reaches zero
                tilts.append(self._binned(term) if line.ndim == 3 else term)
        return tilts

    def _terms(self, radius: Array, angle: Array, axial: Array) -> list[tuple[Array, float]]:
        along_z = axial / self.band[0] if self.ndim == 3 else None
        return smooth_terms(radius / self.band[1], angle, along_z)

    def grid_terms(self) -> list[Array]:
        """The terms of log S at every frequency of the grid; they broadcast to its spectrum."""
        axial = self._axial[:, None, None]
        radius = self.radius
        if self.ndim == 3:  # in the missing cone, S goes on as at its edge
            radius = np.maximum(
                radius, np.abs(axial) * np.float32(0.5 * self.band[1] / self.band[0])
            )
        return [term for term, _ in self._terms(radius, self._angle, axial)]

    def scene_power(self, fit: SpectralFit) -> Array:
        """S at every frequency of the grid."""
        parts = zip(fit.coefficients.astype(np.float32), self.grid_terms(), strict=False)
        logarithm = sum(coefficient * term for coefficient, term in parts)
        return np.asarray(np.exp(np.clip(logarithm, -_LARGEST_LOG, _LARGEST_LOG)), np.float32)

    def fit(self, transfer: Array) -> SpectralFit:
        """Fit S and N by Fisher scoring, for the PSF with this spectrum."""
        passed = self._binned(transfer.real**2 + transfer.imag**2)
        starts = [self._first_guess(passed), *self._latest]
        fit = min((self._at(start, passed) for start in starts), key=lambda fit: fit.cost)
        for _ in range(_MOST_STEPS):
            gradient = fit.jacobian @ self._score(fit) + self._precision * fit.coefficients
            step = -np.linalg.solve(self._information(fit), gradient)
            if -gradient @ step < _SETTLED:
                break
            trials = (self._at(fit.coefficients + step / 3**i, passed) for i in range(6))
            better = next((trial for trial in trials if trial.cost < fit.cost), None)
            if better is None:
                break
            fit = better
        self._latest = [fit.coefficients]
        return fit

    def normal_equations(
        self, fit: SpectralFit, transfer: Array, changes: list[Array]
    ) -> tuple[Array, Array]:
        """The cost's gradient and Hessian along `changes` of the transfer, as S and N follow."""
        powers = (2 * self._binned((change * transfer.conj()).real) for change in changes)
        rows = np.array([(self._leakage @ (p * fit.scene) / fit.expected).ravel() for p in powers])
        weighed = rows * self.weights.ravel()
        shared = weighed @ fit.jacobian.T
        hessian = weighed @ rows.T - shared @ np.linalg.solve(self._information(fit), shared.T)
        return rows @ self._score(fit), hessian

    def reach(self) -> float:
        """The lateral frequency up to which power stands out of the noise; 0 if none does."""
        rings, which = np.unique(self._rings, return_inverse=True)
        count = np.bincount(which)
        planes = np.abs(self._axial) <= self.band[0] / 4
        power = np.bincount(which, self.power[planes].mean(axis=0)) / count
        floor = min(np.median(power[-4:]), np.median(self.power[:, self._rings >= rings[-2]]) * 1.1)
        quiet = np.flatnonzero(power < _STANDS_OUT * floor)
        last = quiet[0] - 1 if quiet.size else len(rings) - 1
        return float(self.bin_radius[which == last].mean()) if last >= 0 else 0.0

    def whitened(self, fit: SpectralFit, transfer: Array) -> Array:
        """The crop's spectrum with the scene made white, and faded where noise prevails."""
        signal = np.abs(transfer) ** 2 * self.scene_power(fit)
        total = signal + np.float32(fit.noise.mean())
        gain = signal / total / np.sqrt(total) * (self.radius > _LOWEST * self.band[1])
        return np.asarray(self._transformed(self._tapered).reshape(transfer.shape) * gain)

    def _transformed(self, tapered: Array) -> Array:
        """The spectrum, with the sharpening undone."""
        return np.asarray(fft.rfftn(tapered, self._grid) / np.maximum(self.radius, 1e-3))

    def _binning(self, side: int) -> tuple[sparse.csr_array, Array, Array]:
        """The matrix that averages a plane of frequencies into bins, and their counts and rings."""
        edges, sectors = [max(2.5 / side, _LOWEST * self.band[1])], _SECTORS[self.ndim]
        while edges[-1] < 0.5:
            edges.append(edges[-1] + max(1.2 / side, _RING * edges[-1]))
        ring = np.searchsorted(edges, self.radius)
        sector = np.minimum(((self._angle / np.pi + 0.5) * sectors).astype(int), sectors - 1)
        used = (ring > 0) & (self.radius < 0.5)
        used[:, 0] = used[0] = False  # cameras leave stripes along the axes
        labels, bins = np.unique((ring * sectors + sector)[used], return_inverse=True)
        counts = np.bincount(bins)
        entries = 1 / counts[bins], (bins, np.flatnonzero(used))
        matrix = sparse.csr_array(entries, (len(counts), used.size), np.float32)
        return matrix, counts, labels // sectors

    def _binned(self, values: Array) -> Array:
        return np.asarray((self._bins @ values.reshape(-1, self.radius.size).T).T, float)

    def _first_guess(self, passed: Array) -> Array:
        """A regression of the logarithm, over the bins that stand out of the noise."""
        floor, blurred = np.quantile(self.power, 0.1), self._leakage @ passed + 1e-12
        clear = ((self.power > 3 * floor) & (blurred > 1e-7)).ravel() + 1e-4
        terms = self._scene_terms.reshape(-1, clear.size)
        normal = (terms * clear) @ terms.T + np.diag(self._precision[: len(terms)])
        scene = np.linalg.solve(normal, (terms * clear) @ np.log(self.power / blurred).ravel())
        return np.concatenate([scene, [math.log(floor)], np.zeros(len(self._noise_terms) - 1)])

    def _at(self, coefficients: Array, passed: Array) -> SpectralFit:
        count = len(self._scene_terms)
        scene, noise = (
            np.exp(np.tensordot(part, terms, 1).clip(-_LARGEST_LOG, _LARGEST_LOG))
            for part, terms in (
                (coefficients[:count], self._scene_terms),
                (coefficients[count:], self._noise_terms),
            )
        )
        signals = self._leakage @ (passed * scene * self._scene_terms)  # the first term is 1
        expected = signals[0] + noise
        ratio = self.power / expected
        cost = np.sum(self.weights * (ratio - np.log(ratio) - 1))
        cost += self._precision @ coefficients**2 / 2
        jacobian = np.concatenate([signals, noise * self._noise_terms]) / expected
        rows = jacobian.reshape(len(coefficients), -1)
        return SpectralFit(float(cost), coefficients, scene, noise, expected, rows)

    def _score(self, fit: SpectralFit) -> Array:
        """The cost's derivative by the logarithm of each bin's expected power."""
        return np.asarray((self.weights * (1 - self.power / fit.expected)).ravel())

    def _information(self, fit: SpectralFit) -> Array:
        weighed = fit.jacobian * self.weights.ravel()
        return np.asarray(weighed @ fit.jacobian.T + np.diag(self._precision))


def _tukey(length: int, share: float) -> Array:
    """A window of which `share` fades out, half at each end."""
    inside = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1)) / (length + 1)
    return np.asarray(np.sin(np.pi * np.minimum(inside / share, 0.5)) ** 2, np.float32)


def _intact(problem: Problem) -> Array:
    """``(z, y, x)`` weights that fade out around clipped or lost parts."""
    shape = (1, *problem.shape)[-3:]
    if problem.state is None:
        return np.broadcast_to(np.float32(1), shape)
    state = problem.state[0].reshape(shape)
    # The kink that clipping leaves lies at the clipped part's rim.
    spoilt = (state == MISSING) | ndimage.maximum_filter(state == AT_LEAST, (1, 5, 5))
    return np.asarray(
        np.exp(-8 * ndimage.gaussian_filter(spoilt.astype(np.float32), (1, 2.5, 2.5)))
    )


def _sharpened(stack: Array) -> Array:
    """Each plane times its frequency, so that a window leaks little from the strong low ones."""
    down, across = (np.arange(n, dtype=np.float32) / (2 * n) for n in stack.shape[1:])
    cosines = fft.dctn(stack, axes=(1, 2)) * np.hypot(down[:, None], across)
    return np.asarray(fft.idctn(cosines, axes=(1, 2)))
