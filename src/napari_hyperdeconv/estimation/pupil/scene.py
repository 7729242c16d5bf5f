"""What a scene that cannot be negative says of the PSF.

A power spectrum is blind to the PSF's phase, and so to the sign of every aberration. Here the
crop is restored by ADMM (in its Douglas-Rachford form), minimising

    Σ w (h * x − y)² / 2  +  Σ |X|² / 2S  +  λ Σ (x − floor)      over x ≥ floor,

and the misfit that remains is differentiated with respect to the PSF.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...arrays import Array
from ...kernels.transforms.fft import Fourier
from ...model.noise import Noise
from ...model.problem import MEASURED, Problem

# ADMM's penalties: on the data, over its typical weight, and on the scene, over its mean square.
_DATA_PENALTY, _SCENE_PENALTY, _RELAXATION = 0.3, 3.0, 1.7
_PEAKED = 3.0  # S holds for the whole crop; where there is structure, it is about this much more
_SPARSITY = 1.2  # λ, in standard deviations of the noise that the PSF projects back
_SAMPLE = 2**16  # voxels that the floor is measured on
_AUDIBLE = 1e-3  # frequencies whose signal is below this share of the noise are left out
_BLOCKS = 6  # a side: enough to measure a scatter, and each still wider than a PSF's core


@dataclass(frozen=True)
class Evidence:
    """The misfit's derivatives by the PSF's values.

    Attributes
    ----------
    covariance
        Of the gradient, from how much the parts of the field disagree. The shape of one large
        cell pulls at the PSF as an aberration would, but differently on each side.
    shifts
        The shift of the PSF, along each axis, that each value amounts to.
    """

    gradient: Array
    hessian: Array
    covariance: Array
    shifts: Array


def block_sums(plane: Array) -> Array:
    """The sums over the cells of a coarse grid, as a flat array."""
    for axis, length in enumerate(plane.shape):
        plane = np.add.reduceat(plane, np.arange(_BLOCKS) * length // _BLOCKS, axis)
    return plane.ravel()


class Scene:
    """The restoration of one crop, which goes on while the PSF changes."""

    def __init__(self, problem: Problem, noise: Noise, fourier: Fourier, power: Array) -> None:
        self._fourier, self._frame = fourier, tuple(slice(n) for n in problem.shape)
        image = problem.image[0]
        level = ndimage.uniform_filter(image, 3) * problem.data_range + problem.background
        variance = noise.variance(level) / problem.data_range**2
        typical = max(float(variance.mean()), 1e-10)
        weights = typical / np.maximum(variance, 0.02 * typical)
        if problem.state is not None:
            weights *= problem.state[0] == MEASURED
        self._image = image - np.float32(np.quantile(image, 0.02))
        self._pull = (weights / (weights + _DATA_PENALTY)).astype(np.float32)
        self._variance, self._power = typical, power
        self._data_penalty = _DATA_PENALTY / typical
        self._scene_penalty = _SCENE_PENALTY / (float(np.mean(self._image**2)) + typical)
        self._stiffness = self._scene_penalty + 1 / (_PEAKED * power)
        margins = [
            ((g - n) // 2, (g - n + 1) // 2)
            for g, n in zip(fourier.shape, image.shape, strict=True)
        ]
        padded = np.pad(self._image, margins, "edge")
        self._blurred = np.roll(padded, [-before for before, _ in margins], range(image.ndim))
        self._sharp = self._blurred.clip(0)
        self._floor = 0.0
        lines = [*map(fft.fftfreq, fourier.shape[:-1]), fft.rfftfreq(fourier.shape[-1])]
        self._frequencies = [line.astype(np.float32) for line in np.ix_(*lines)]

    def iterate(self, psf: Array, transfer: Array, count: int) -> None:
        """Take `count` steps under this PSF."""
        fourier, frame = self._fourier, self._frame
        divisor = self._data_penalty * np.abs(transfer) ** 2 + self._stiffness
        from_data = self._data_penalty * transfer.conj() / divisor
        from_scene = self._scene_penalty / divisor
        threshold = _SPARSITY * math.sqrt(np.sum(psf**2) / self._variance) / self._scene_penalty
        for _ in range(count):
            self._settle_floor(threshold)
            fitted = self._blurred.copy()
            fitted[frame] += self._pull * (self._image - fitted[frame])
            positive = np.maximum(self._sharp - threshold, self._floor)
            self._wanted = fourier.forward(2 * fitted - self._blurred)
            self._spectrum = fourier.forward(2 * positive - self._sharp)
            self._spectrum *= from_scene
            self._spectrum += from_data * self._wanted
            for state, near, spectrum in (
                (self._blurred, fitted, transfer * self._spectrum),
                (self._sharp, positive, self._spectrum.copy()),
            ):
                move = fourier.inverse(spectrum)
                move -= near
                move *= _RELAXATION
                state += move

    def _settle_floor(self, threshold: float) -> None:
        """Newton's method for the floor, at which clipping adds the light that λ takes."""
        sample = self._sharp.ravel()[:: self._sharp.size // _SAMPLE | 1] - threshold
        for _ in range(2):
            below = np.maximum(self._floor - sample, 0)
            share = max(np.count_nonzero(below) / below.size, 0.02)
            self._floor += float((threshold - below.mean()) / share)

    def evidence(
        self, transfer: Array, changes: list[Array], smooth: list[Array], lowest: float
    ) -> Evidence:
        """The misfit's derivatives along `changes` of the transfer, as the scene follows.

        The misfit alone prefers a narrow PSF. So whatever part of a change the scene could make
        up for is taken out: a shift, and the filters that `smooth` lists. Lateral frequencies
        below `lowest` are left out, since they hold light from beyond the PSF's window.
        """
        passed = np.abs(transfer) ** 2
        heard = passed * self._power > _AUDIBLE * self._variance
        heard &= np.hypot(*self._frequencies[-2:]) >= lowest

        def picked(values: Array) -> Array:
            return np.asarray(np.broadcast_to(values, heard.shape)[heard])

        here, spectrum = transfer[heard], self._spectrum[heard]
        # Every frequency of the half spectrum but those of its first column stands for two.
        twice = np.where(picked(self._frequencies[-1]) > 0, np.float32(2), np.float32(1))
        root = np.sqrt(twice / math.prod(self._fourier.shape))
        softness = np.sqrt(passed[heard] / self._stiffness[heard] + 1 / self._data_penalty)
        residual = (here * spectrum - self._wanted[heard]) * (self._data_penalty * root * softness)
        spectrum *= root / softness
        here *= spectrum
        rows = np.array([change[heard] * spectrum for change in changes], np.complex64)
        made_up = [here * (-2j * math.pi * picked(line)) for line in self._frequencies]
        made_up += [here * picked(term) for term in smooth]
        jacobian, others = rows.view(np.float32), np.array(made_up, np.complex64).view(np.float32)
        normal = (others @ others.T).astype(float)
        like = np.linalg.solve(
            normal + np.diag(1e-6 * np.diag(normal) + 1e-12), others @ jacobian.T
        )
        jacobian -= like.T.astype(np.float32) @ others

        def image(values: Array) -> Array:
            whole = np.zeros(heard.shape, np.complex64)
            whole[heard] = values / root
            return self._fourier.inverse(whole)

        misfit = image(residual)
        by_block = np.array([block_sums((image(row) * misfit).sum(axis=0)) for row in rows])
        gradient = by_block.sum(axis=1, dtype=float)
        scatter = by_block - gradient[:, None] / by_block.shape[1]
        hessian = (jacobian @ jacobian.T).astype(float)
        return Evidence(gradient, hessian, scatter @ scatter.T, like[: len(self._frequencies)])

    def move(self, shift: Array) -> None:
        """Shift the scene by these voxels."""
        spectrum = self._fourier.forward(self._sharp)
        for line, distance in zip(self._frequencies, shift, strict=True):
            spectrum *= np.exp(-2j * math.pi * float(distance) * line)
        self._sharp = self._fourier.inverse(spectrum)
