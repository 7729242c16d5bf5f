"""The steps that a search for the pupil is made of, on one crop."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ... import tuning
from ...arrays import Array, Shape, Window
from ...kernels.transforms.fft import Fourier, fast_length
from ...psf.pupil.imager import Imager
from ...psf.pupil.model import Pupil
from ..recording import Crop, ProgressCallback, Recording
from .scene import Scene
from .spectrum import Periodogram

_WARM_UP, _BETWEEN = 30, 10  # steps of the restoration before the first fit, and between fits
# The restoration takes its own prior for true, so its gradient varies at least this many times as
# much as its Hessian says.
_LEAST_SCATTER = 4.0
_OVERCONFIDENCE = 2.0  # even so, errors in simulations are about this many times the formal ones
_LOWEST_CYCLES = 1.7  # across the PSF's window
_LONGEST_STEP = 2.0  # in the prior's scales
_LINEAR = 0.5  # the distance, in the same, over which the PSF's derivatives are used again
_CORE = 2.0  # first zeros from the centre within which the peak is sought
_SETTLED = 0.1  # the fall in cost that is not worth a step


@dataclass(frozen=True)
class Prior:
    """The pupil that is expected, and by how much each free value may stray from it.

    The tails are heavy, as in Student's distribution: most aberrations are slight, and a few large.
    """

    centre: Pupil
    scales: Mapping[str, float]
    strength: float = 1.0

    def _away(self, pupil: Pupil) -> Array:
        return np.array(
            [(getattr(pupil, n) - getattr(self.centre, n)) / s for n, s in self.scales.items()]
        )

    def cost(self, pupil: Pupil) -> float:
        """The negative log density."""
        return self.strength * float(np.log1p(self._away(pupil) ** 2).sum())

    def normal_equations(self, pupil: Pupil) -> tuple[Array, Array]:
        """The cost's gradient, and the Hessian of a parabola that lies above it."""
        away = self._away(pupil)
        precision = 2 * self.strength / (1 + away**2)
        return precision * away, np.diag(precision)

    def step(self, pupil: Pupil, gradient: Array, hessian: Array) -> Array:
        """Newton's step, cut to a length over which the PSF changes nearly linearly."""
        step = pupil.newton_step(self.scales, gradient, hessian)
        return np.asarray(step / max(1, np.abs(step).max() / _LONGEST_STEP))


@dataclass(frozen=True)
class Found:
    """A fitted pupil.

    Attributes
    ----------
    error
        The likely error of its PSF, over the PSF's norm.
    spreads
        The standard error of each fitted value.
    supported
        Whether the image speaks for it.
    """

    pupil: Pupil
    error: float
    spreads: dict[str, float]
    supported: bool = True


class Search:
    """One crop on a grid with margins, and PSFs of one shape.

    `band` holds rough axial and lateral band limits.
    """

    def __init__(self, crop: Crop, shape: Shape, band: tuple[float, float]) -> None:
        problem = crop.problem
        self.crop, self.problem, self.shape = crop, problem, shape
        grid = tuple(fast_length(n + k // 2) for n, k in zip(problem.shape, shape, strict=True))
        self.fourier = Fourier(grid)
        self.periodogram = Periodogram(problem, grid, band)

    def within(self, recording: Recording, window: Window) -> "Search":
        """The same search on another window of the crop's frame."""
        crop = Crop(recording.read(self.crop.frame, window), window, self.crop.frame)
        return Search(crop, self.shape, self.periodogram.band)

    def placed(self, pupil: Pupil) -> Pupil:
        """The pupil with its PSF's peak in the centre."""
        core = 2 * math.ceil(_CORE * pupil.first_zero) + 3
        shape = (*self.shape[:-2], *(min(n, core) for n in self.shape[-2:]))
        return Imager(pupil, shape).placed(pupil)

    def psf(self, pupil: Pupil) -> Array:
        """The pupil's PSF."""
        return Imager(pupil, self.shape).psf(pupil)

    def spectral_cost(self, psf: Array) -> float:
        """The negative log likelihood of the crop's power spectrum under any PSF."""
        return self.periodogram.fit(self.fourier.transfer(psf)).cost

    def cost(self, pupil: Pupil, prior: Prior) -> float:
        """The negative log posterior, by the power spectrum."""
        return self.spectral_cost(self.psf(pupil)) + prior.cost(pupil)

    def by_spectrum(self, pupil: Pupil, prior: Prior, steps: int) -> tuple[Found, float]:
        """Descend `cost` by Fisher scoring, and give its value at the end."""
        imager = Imager(pupil, self.shape)
        for _ in range(steps):
            psf, changes = imager.derivatives(pupil, prior.scales)
            transfer = self.fourier.transfer(psf)
            fit = self.periodogram.fit(transfer)
            cost = fit.cost + prior.cost(pupil)
            spectra = [self.fourier.transfer(change) for change in changes]
            of_spectrum = self.periodogram.normal_equations(fit, transfer, spectra)
            gradient, hessian = map(np.add, of_spectrum, prior.normal_equations(pupil))
            step = prior.step(pupil, gradient, hessian)
            if -gradient @ step < _SETTLED:
                break
            for share in (1, 0.3, 0.1):
                trial = pupil.stepped(prior.scales, share * step)
                if (new := self.spectral_cost(imager.psf(trial)) + prior.cost(trial)) < cost:
                    pupil, cost = trial, new
                    break
            else:
                break
        return _found(pupil, prior, psf, changes, hessian), cost

    def dips(self, like: Pupil) -> Callable[[Pupil], Array]:
        """How far each voxel dips below zero, in the crop whitened and rid of a pupil's phase.

        The right phase gathers the light into peaks, and leaves the shallowest dips. The
        amplitudes are those that suit the pupil `like`, whichever phase is tried.
        """
        transfer = self.fourier.transfer(self.psf(like))
        whitened = self.periodogram.whitened(self.periodogram.fit(transfer), transfer)
        frame = tuple(slice(n) for n in self.problem.shape)

        def dips(pupil: Pupil) -> Array:
            phase = self.fourier.transfer(self.psf(pupil)).conj()
            image = self.fourier.inverse(whitened * phase / (np.abs(phase) + 1e-12))[frame]
            return np.asarray(np.sqrt(1 + (np.minimum(image, 0) / (image.std() + 1e-30)) ** 2))

        return dips

    def jointly(self, pupil: Pupil, prior: Prior, rounds: int, progress: ProgressCallback) -> Found:
        """Restore the crop and fit the pupil in turns, to its misfit and the power spectrum."""
        fourier, periodogram, imager = self.fourier, self.periodogram, Imager(pupil, self.shape)
        psf = imager.psf(pupil)
        noise = tuning.measure_noise([replace(self.problem, psf=psf[None], variation=None)])
        power = periodogram.scene_power(periodogram.fit(fourier.transfer(psf)))
        scene = Scene(self.problem, noise, fourier, power)
        smooth, lowest = periodogram.grid_terms(), _LOWEST_CYCLES / self.shape[-1]
        curvature, step = _Curvature(), np.zeros(len(prior.scales))
        travelled = step + math.inf
        for done in range(rounds):
            if np.abs(travelled).max() > _LINEAR:
                psf, changes = imager.derivatives(pupil, prior.scales)
                spectra, travelled = [fourier.transfer(change) for change in changes], 0 * step
            else:
                psf = imager.psf(pupil)
            transfer = fourier.transfer(psf)
            scene.iterate(psf, transfer, _BETWEEN if done else _WARM_UP)
            evidence = scene.evidence(transfer, spectra, smooth, lowest)
            # The generalised method of moments: the gradient counts as far as it is consistent.
            doubt = evidence.covariance + _LEAST_SCATTER * evidence.hessian
            trust = evidence.hessian @ np.linalg.pinv(doubt, 1e-9, hermitian=True)
            of_spectrum = periodogram.normal_equations(periodogram.fit(transfer), transfer, spectra)
            gradient, hessian = map(np.add, of_spectrum, prior.normal_equations(pupil))
            gradient += trust @ evidence.gradient
            hessian += trust @ evidence.hessian
            # Half steps for the restoration's part, which goes on answering for many of its own.
            damped = curvature.corrected(hessian + trust @ evidence.hessian, gradient, step)
            step = prior.step(pupil, gradient, damped)
            travelled += step
            moved = pupil.stepped(prior.scales, step)
            pupil = self.placed(moved)
            placing = [getattr(pupil, axis) - getattr(moved, axis) for axis in "zyx"]
            scene.move(-(evidence.shifts @ step + placing))
            progress((done + 1) / rounds)
        return _found(pupil, prior, psf, changes, hessian / _OVERCONFIDENCE**2)


def _found(pupil: Pupil, prior: Prior, psf: Array, changes: list[Array], hessian: Array) -> Found:
    """The pupil with its errors. Those of the PSF leave shifts aside."""
    covariance = np.linalg.inv(hessian)
    rows = np.array([change.ravel() for change in changes], float)
    shifts = np.array([slope.ravel() for slope in np.gradient(psf)], float)
    rows -= np.linalg.lstsq(shifts.T, rows.T, rcond=None)[0].T @ shifts
    error = math.sqrt(abs(np.sum(covariance * (rows @ rows.T))) / np.sum(psf**2))
    variances = zip(prior.scales.items(), np.abs(np.diag(covariance)), strict=True)
    return Found(pupil, error, {name: scale * math.sqrt(v) for (name, scale), v in variances})


class _Curvature:
    """Adds to a Hessian where the last step overshot.

    ADMM's own estimate takes the scene for softer than positivity makes it.
    """

    def __init__(self) -> None:
        self._extra: Array | float = 0.0
        self._gradient: Array | None = None

    def corrected(self, hessian: Array, gradient: Array, last_step: Array) -> Array:
        """The Hessian with all symmetric rank-one updates so far that clearly raise it."""
        known = hessian + self._extra
        if self._gradient is not None:
            surprise = gradient - self._gradient - known @ last_step
            along = surprise @ last_step
            size = (surprise @ np.linalg.solve(known, surprise)) * (last_step @ known @ last_step)
            if along > 0.3 * math.sqrt(abs(size)):
                self._extra = self._extra + np.outer(surprise, surprise) / along
        self._gradient = gradient
        return np.asarray(hessian + self._extra)
