"""What an image says of its scene under one kernel, and how that kernel should change.

The model is ``y = k * b * x + noise``. The gradient of the scene ``x`` is Gaussian, with a
precision ``w`` of its own at every pixel, and ``b`` is the softness that a sharp photograph has.
The kernel is judged by the marginal likelihood ``p(y | k, w)``, in which the scene is integrated
out. Unlike the joint probability of scene and kernel, that does not favour "no blur" [1]_ [2]_.

The posterior mean is exact. The posterior variance is taken as if each pixel's ``w`` held all
around it. With ``t = |K B|² / (σ² |D|²)`` at each frequency, where ``D`` is the gradient,

    −2 log p = Σ residual² / σ² + Σ w |D x|² + Σ_pixels mean_frequencies log(1 + t / w),

and all sums over both pixels and frequencies reduce to histograms of ``t`` and ``w``.

References
----------
.. [1] Levin, Weiss, Durand and Freeman, "Efficient marginal likelihood optimization in blind
   deconvolution", CVPR 2011.
.. [2] Wipf and Zhang, "Revisiting Bayesian blind deconvolution", JMLR 15, 2014.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array, Shape
from ..kernels.threads import side_by_side
from ..kernels.transforms.fft import Fourier
from . import kernels
from .plane import Plane

# Brightness is in units of the image's contrast, its root mean square gradient.
_TYPICAL_GRADIENT = 1.4  # of the sharp scene; it sets ADMM's penalty and the first w
_LEAST_GRADIENT = 0.1  # bounds w, so that flat ground keeps some texture
_SCENE_CUTOFF = 0.4  # cycles a pixel at which sharp photographs have half the model's amplitude
_RELAXATION = 1.7  # ADMM's usual over-relaxation
_PATTERN = 8.0  # times the usual power at its radius, from which a frequency counts half
_RINGS = 60  # to a cycle a pixel, in which that usual power is measured
_UPDATES = 12  # of a scene before its likelihood is read
_SWEEPS = 2  # of ADMM between two updates of w

_BINS_PER_E, _LOWEST_BIN = 4, -68
_BIN_VALUES = np.exp(np.arange(_LOWEST_BIN, 52) / _BINS_PER_E)
_VARIANCE = 1 / np.add.outer(_BIN_VALUES, _BIN_VALUES)  # 1 / (t + w)


class Quadratic:
    """The log likelihood near a kernel: ``slope · step − step · curvature(step) / 2``."""

    def __init__(self, slope: Array, autocorrelation: Array) -> None:
        self.slope = slope
        self._spectrum = transfer(autocorrelation, autocorrelation.shape).real
        self.largest_curvature = float(self._spectrum.max())
        self._forward, self._inverse = _fourier_matrices(slope.shape)

    def curvature(self, step: Array) -> Array:
        """The Fisher information times `step`, or times each of a stack of steps."""
        spectrum = self._forward[0] @ (step.astype(np.complex64) @ self._forward[1])
        return np.asarray((self._inverse[0] @ (self._spectrum * spectrum) @ self._inverse[1]).real)


@lru_cache(maxsize=4)
def _fourier_matrices(shape: Shape) -> tuple[list[Array], list[Array]]:
    """The left and right factors of a kernel's half spectrum on twice its size, and of the inverse.

    At these sizes, a call to an FFT costs more than the products do.
    """
    rows, columns = shape
    down = fft.fft(np.eye(2 * rows - 1, rows), axis=0)
    across = fft.rfft(np.eye(columns, 2 * columns - 1), axis=1)
    # Every column of the half spectrum but the first stands for two.
    share = np.where(np.arange(columns), 2, 1) / (len(down) * (2 * columns - 1))
    forward, inverse = (down, across), (down.conj().T, (across.conj() * share).T)
    return [m.astype(np.complex64) for m in forward], [m.astype(np.complex64) for m in inverse]


class ScenePosterior:
    """The scene behind a plane, kept up to date while the kernel changes.

    Parameters
    ----------
    noise
        What the model need not explain. Above the plane's own noise, it leaves only strong edges.
    sparsity
        1 lets the data alone set ``w``. More drives weak gradients to zero.
    """

    def __init__(self, plane: Plane, kernel_shape: Shape, noise: float, sparsity: float) -> None:
        shape = plane.values.shape
        self._kernel_shape, self._sparsity = kernel_shape, sparsity
        self._variance = (noise / plane.contrast) ** 2
        self._grid = tuple(
            fft.next_fast_len(n + k, real=True) for n, k in zip(shape, kernel_shape, strict=True)
        )
        self._fourier = Fourier(self._grid)
        margin = [(0, g - n) for g, n in zip(self._grid, shape, strict=True)]
        values = (plane.values - plane.values.mean()) / plane.contrast
        self._data = _wrapped(values.astype(np.float32), self._grid)
        self._measured = np.pad(plane.measured, margin)
        self._unmeasured = _RELAXATION * (~self._measured).astype(np.float32)
        self._floor = np.where(np.pad(plane.clipped, margin), self._data, np.float32(-np.inf))
        # Beside the rim and beside defects, the residual owes more to the fill than to the kernel.
        box = [k // 4 * 2 + 1 for k in kernel_shape]
        near = ndimage.uniform_filter(self._measured, box, np.float32, "wrap")
        self._trust = self._measured * np.maximum(2 * near - 1, 0) ** 2

        down, across = fft.fftfreq(self._grid[0])[:, None], fft.rfftfreq(self._grid[1])
        laplacian = 4 * np.sin(np.pi * down) ** 2 + 4 * np.sin(np.pi * across) ** 2
        laplacian[0, 0] = laplacian[0, 1] / 100  # the mean is all but free
        self._inverse_laplacian = (1 / laplacian).astype(np.float32)
        radius = np.hypot(down, across)
        self._softness = (1 / (1 + (radius / _SCENE_CUTOFF) ** 4)).astype(np.float32)
        power = np.abs(self._fourier.forward(self._data)) ** 2
        self._ordinary = _ordinary(power * laplacian, radius)

        self._precision = np.full(self._grid, _TYPICAL_GRADIENT**-2, np.float32)
        self._split = np.zeros((2, *self._grid), np.float32)
        self._dual = np.zeros_like(self._split)

    @property
    def pixels(self) -> float:
        """How many pixels bear on the kernel."""
        return float(self._trust.sum())

    def update(self, kernel: Array, times: int = 1) -> None:
        """Bring the scene, and then ``w``, closer to what `kernel` implies."""
        self._transfer = self._fourier.transfer(kernel) * self._softness
        power = self._transfer.real**2 + self._transfer.imag**2
        spread = _TYPICAL_GRADIENT**2 * self._inverse_laplacian
        self._inverse_power = 1 / (power * spread + self._variance)
        gain = spread * self._transfer.conj()
        self._t_bins = _bins(power * self._inverse_laplacian / self._variance)
        self._t_shares = _shares(self._t_bins)
        # The share of a gradient's prior variance that the data determine, by its w.
        determined = self._sparsity - _BIN_VALUES * (_VARIANCE @ self._t_shares)
        determined = np.maximum(determined, 1e-4).astype(np.float32)
        for _ in range(times):
            shrink = 1 / (1 + _TYPICAL_GRADIENT**2 * self._precision)
            for _ in range(_SWEEPS):
                gradient = self._sweep(gain, shrink)
            self._energy = gradient[0] ** 2 + gradient[1] ** 2
            # MacKay's fixed point, which needs far fewer rounds than expectation-maximisation.
            expected = self._energy / determined.take(_bins(self._precision))
            self._precision = 1 / (expected + _LEAST_GRADIENT**2)

    def _sweep(self, gain: Array, shrink: Array) -> Array:
        """One step of ADMM towards the posterior mean; it gives the scene's gradient."""
        data = self._fourier.forward(self._data)
        prior = self._fourier.forward(_gradient_adjoint(self._split - self._dual))
        prior *= self._inverse_laplacian
        prior[0, 0] = data[0, 0]
        whitened = (data - self._transfer * prior) * self._inverse_power
        self._scene = prior + gain * whitened
        self._residual = self._fourier.inverse(whitened) * self._variance
        # What was not measured takes the value that the scene predicts.
        self._data -= self._unmeasured * self._residual
        np.maximum(self._data, self._floor, out=self._data)
        gradient = _gradient(self._fourier.inverse(self._scene.copy()))
        self._split *= 1 - _RELAXATION
        self._dual += self._split
        self._dual += np.multiply(gradient, _RELAXATION, out=self._split)
        np.multiply(shrink, self._dual, out=self._split)
        self._dual -= self._split
        return gradient

    def quadratic(self) -> Quadratic:
        """The slope and the curvature of the log likelihood, at the last kernel."""
        size, shares = self._trust.size, _shares(_bins(self._precision[self._measured]))
        uncertainty = (_VARIANCE @ shares).astype(np.float32).take(self._t_bins)
        uncertainty *= self._inverse_laplacian
        slope = self._fourier.forward(self._residual * self._trust) * self._scene.conj()
        slope -= self.pixels * uncertainty * self._transfer
        slope *= self._ordinary * self._softness / self._variance
        # A wrong kernel leaks the scene's power into the data, where it meets their own variance.
        weight = (_VARIANCE @ (shares * _BIN_VALUES) / self._variance).astype(np.float32)
        weight = np.maximum(weight.take(self._t_bins), self._inverse_power)
        power = self._scene.real**2 + self._scene.imag**2 + size * uncertainty
        curvature = power * weight * self._ordinary * self._softness**2
        slope[0, 0], curvature[0, 0] = 0, curvature[0, 1]
        lags = tuple(2 * k - 1 for k in self._kernel_shape)
        return Quadratic(
            self._fourier.inverse(slope)[_about_origin(self._kernel_shape, self._grid)],
            self._fourier.inverse(curvature)[_about_origin(lags, self._grid)],
        )

    def log_likelihood(self) -> float:
        """Of the last kernel, in nats, up to a constant of the plane and the noise."""
        volume = np.log1p(np.divide.outer(_BIN_VALUES, _BIN_VALUES)).T @ self._t_shares
        cost = np.interp(np.log(self._precision), np.log(_BIN_VALUES), volume)
        cost += self._residual**2 / self._variance + self._precision * self._energy
        return -0.5 * float((cost * self._trust).sum())


def log_likelihoods(plane: Plane, rivals: list[Array], noise: float) -> list[float]:
    """Of several kernels, on the same pixels, so that they can be compared."""
    room = [n // 2 for n in plane.values.shape]
    rivals = [kernels.within(kernels.centred(kernel), room) for kernel in rivals]
    shape = tuple(np.max([kernel.shape for kernel in rivals], axis=0).tolist())

    def score(kernel: Array) -> float:
        scene = ScenePosterior(plane, shape, noise, 1.0)
        scene.update(kernel, _UPDATES)
        return scene.log_likelihood()

    return side_by_side(score, rivals)


def transfer(kernel: Array, grid: Shape) -> Array:
    """The half spectrum on `grid` of a kernel that is centred at ``n // 2``."""
    placed = np.zeros(grid, np.float32)
    placed[_about_origin(kernel.shape, grid)] = kernel
    return np.asarray(fft.rfft2(placed))


def _about_origin(shape: Shape, grid: Shape) -> Any:
    return np.ix_(*[(np.arange(k) - k // 2) % n for k, n in zip(shape, grid, strict=True)])


def _ordinary(power: Array, radius: Array) -> Array:
    """A weight for each frequency, low where stripes, print or long straight edges stand out.

    The model has no place for such patterns, and would put them into the kernel.
    """
    power = np.maximum(ndimage.uniform_filter(power, 3, mode=("wrap", "mirror")), 1e-20)
    rings = (radius * _RINGS).astype(np.intp)
    counts = np.maximum(np.bincount(rings.ravel()), 1)
    usual = np.exp(np.bincount(rings.ravel(), np.log(power).ravel()) / counts)
    return np.asarray(1 / (1 + (power / (_PATTERN * usual[rings])) ** 2), np.float32)


def _wrapped(values: Array, grid: Shape) -> Array:
    """`values` on a larger grid, whose margin leads evenly from each edge to the opposite one."""
    for axis, length in enumerate(grid):
        ramp = np.linspace(0, 1, length - values.shape[axis] + 2, dtype=np.float32)[1:-1]
        first, last = values.take([0], axis), values.take([-1], axis)
        margin = last + np.expand_dims(ramp, 1 - axis) * (first - last)
        values = np.concatenate([values, margin], axis)
    return values


def _gradient(values: Array) -> Array:
    """Forward differences on the periodic grid."""
    gradient = np.empty((2, *values.shape), values.dtype)
    for lines, out in ((values, gradient[0]), (values.T, gradient[1].T)):
        np.subtract(lines[1:], lines[:-1], out=out[:-1])
        np.subtract(lines[0], lines[-1], out=out[-1])
    return gradient


def _gradient_adjoint(field: Array) -> Array:
    total = -field[0]
    total -= field[1]
    for lines, out in ((field[0], total), (field[1].T, total.T)):
        out[1:] += lines[:-1]
        out[0] += lines[-1]
    return np.asarray(total)


def _bins(values: Array) -> Array:
    places = np.log(np.maximum(values, 1e-20)) * _BINS_PER_E + (0.5 - _LOWEST_BIN)
    return np.asarray(places.clip(0, len(_BIN_VALUES) - 1), np.intp)


def _shares(bins: Array) -> Array:
    return np.bincount(bins.ravel(), minlength=len(_BIN_VALUES)) / bins.size
