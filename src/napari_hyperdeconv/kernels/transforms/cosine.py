"""The cosine transform, which does for mirrored faces what the FFT does for periodic ones."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from ...arrays import Array, Shape
from ..threads import get_threads
from .fft import Fourier


class Cosine(Fourier):
    """The orthonormal DCT-II. It diagonalises only kernels that are even along every axis."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.spectrum_shape = self.shape

    def forward(self, values: Array, out: Array | None = None) -> Array:
        """The real float32 spectrum of `values`, which is left as it is."""
        return self._transformed(scipy.fft.dctn, values, out)

    def inverse(self, spectrum: Array, out: Array | None = None) -> Array:
        """The float32 array with this spectrum."""
        return self._transformed(scipy.fft.idctn, spectrum, out)

    def _transformed(
        self, transform: Callable[..., Array], given: Array, out: Array | None
    ) -> Array:
        if out is None:
            out = np.empty(given.shape, np.float32)
        out[...] = given
        axes = range(-len(self.shape), 0)
        result = transform(out, axes=axes, norm="ortho", overwrite_x=True, workers=get_threads())
        if not np.may_share_memory(result, out):
            out[...] = result
        return out

    def frequencies(self) -> list[Array]:
        """Cycles per pixel along each axis, shaped to broadcast against a spectrum."""
        lines = (np.arange(n, dtype=np.float32) / (2 * n) for n in self.shape)
        return list(np.meshgrid(*lines, indexing="ij", sparse=True))

    def transfer(self, psf: Array) -> Array:
        """The eigenvalues of the blur by an even PSF centred at ``n // 2``."""
        for n in self.shape:
            k = psf.shape[-len(self.shape)]
            waves = np.cos(np.pi / n * np.outer(np.arange(k) - k // 2, np.arange(n)))
            psf = np.moveaxis(psf, -len(self.shape), -1) @ waves.astype(np.float32)
        return np.ascontiguousarray(psf, np.float32)


def is_even(psf: Array, dimensions: int) -> bool:
    """Whether each of the PSF's last axes can be mirrored about ``n // 2`` without change."""
    axes = range(psf.ndim - dimensions, psf.ndim)
    centred = np.pad(psf, [(0, int(a in axes and k % 2 == 0)) for a, k in enumerate(psf.shape)])
    return all(np.abs(centred - np.flip(centred, a)).sum() <= 1e-5 * psf.sum() for a in axes)
