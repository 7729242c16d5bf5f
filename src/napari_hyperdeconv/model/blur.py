"""The blur ``H`` on a periodic grid, and its adjoint."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array
from ..kernels.pixels import each_pixel
from ..kernels.spectral import multiply
from ..kernels.transforms.fft import Fourier


class BlurOperator(ABC):
    """Acts on C-contiguous float32 ``(channels, *grid)`` arrays; `out` may be the input.

    It keeps no buffers, so several threads may use one. `spectrum` is scratch space of the
    transfer function's shape and type, which spares it an allocation.
    """

    @abstractmethod
    def forward(self, values: Array, out: Array, spectrum: Array | None = None) -> Array:
        """``H · values``."""

    @abstractmethod
    def adjoint(self, values: Array, out: Array, spectrum: Array | None = None) -> Array:
        """``Hᵀ · values``."""

    @abstractmethod
    def squared_norm(self) -> float:
        """An upper bound on ``‖H‖²``, the largest eigenvalue of ``HᵀH``."""

    @abstractmethod
    def power_bound(self) -> Array:
        """A bound on ``HᵀH`` over the frame that is diagonal in frequency, as a half spectrum."""


class Convolution(BlurOperator):
    """One PSF for the whole grid. Its transfer function is ``(channels or (to, from), *half)``."""

    def __init__(self, fourier: Fourier, transfer: Array) -> None:
        self._fourier, self._transfer = fourier, transfer
        self._mixes = transfer.ndim > len(fourier.shape) + 1

    def forward(self, values: Array, out: Array, spectrum: Array | None = None) -> Array:
        return self._filtered(values, out, spectrum, conjugate=False)

    def adjoint(self, values: Array, out: Array, spectrum: Array | None = None) -> Array:
        return self._filtered(values, out, spectrum, conjugate=True)

    def squared_norm(self) -> float:
        gains = np.abs(self._transfer)
        if self._mixes:
            return float(gains.sum(axis=0).max() * gains.sum(axis=1).max())
        return float(gains.max()) ** 2

    def power_bound(self) -> Array:
        gains = np.abs(self._transfer).reshape(-1, *self._fourier.spectrum_shape)
        power: Array = gains.max(axis=0) ** 2
        return power

    def _filtered(
        self, values: Array, out: Array, spectrum: Array | None, *, conjugate: bool
    ) -> Array:
        if self._mixes:
            table = self._transfer.conj().swapaxes(0, 1) if conjugate else self._transfer
            spectrum = np.einsum("ij...,j...->i...", table, self._fourier.forward(values))
        else:
            spectrum = self._fourier.forward(values, out=spectrum)
            for channel, part in enumerate(spectrum):
                each_pixel(multiply, part, self._transfer[channel % len(self._transfer)], conjugate)
        return self._fourier.inverse(spectrum, out=out)
