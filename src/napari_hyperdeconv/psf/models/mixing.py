"""PSFs for several channels at once."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import DeconvolutionError
from ...model.cross_channel import CrossChannelPSF, common_shape, padded_to
from ..arguments import kernel, real_array, unit_sum


def stacked(psfs: Sequence[ArrayLike] | Array) -> Array:
    """The PSFs along a new first axis, each with a sum of 1 and padded about its centre."""
    kernels = [kernel(psf) for psf in psfs]
    if len({values.ndim for values in kernels}) != 1:
        raise DeconvolutionError(
            f"The PSFs have the shapes {[values.shape for values in kernels]}; give one for each "
            "channel, all with the same number of axes."
        )
    if any(values.sum() <= 0 for values in kernels):
        raise DeconvolutionError("A PSF's sum is not above 0; psf.clean takes off its noise.")
    shape = common_shape(kernels)
    return np.stack([unit_sum(padded_to(values, shape)) for values in kernels])


def own_kernels(psf: list[Array] | CrossChannelPSF) -> list[Array]:
    """Each channel's blur, whichever channels its light ends up in."""
    return list(psf.kernels.sum(axis=0)) if isinstance(psf, CrossChannelPSF) else psf


def each_kernel(
    psf: Array | list[Array] | CrossChannelPSF, tool: Callable[[Array], Array]
) -> list[Array] | CrossChannelPSF:
    """Apply a tool to each channel's PSF. A cross-channel PSF keeps its mixture."""
    if not isinstance(psf, CrossChannelPSF):
        return [tool(values) for values in (psf if isinstance(psf, list) else [psf])]
    return CrossChannelPSF(
        [[k.sum() * unit_sum(tool(k)) if k.any() else None for k in row] for row in psf.kernels]
    )


def cross_channel(psfs: Sequence[ArrayLike] | Array, bleed_through: ArrayLike) -> CrossChannelPSF:
    """The PSF of channels that leak into each other, with which deconvolving also unmixes.

    Parameters
    ----------
    psfs
        One PSF for each channel's dye. Light that leaks keeps its dye's blur.
    bleed_through
        Entry ``[i][j]`` is the signal that dye j gives in channel i, so column j is what a
        control with dye j alone measures. ``[[1, 0], [0.2, 1]]`` says that the first dye shows
        in the second channel at a fifth of its strength.

    Returns
    -------
    CrossChannelPSF
        Its rows must sum to 1. Dividing the rows would change the measured ratios, so each
        dye's unit is scaled instead. A matrix whose rows sum to 1 is used as it is.
    """
    kernels = stacked(psfs)
    matrix, count = real_array("bleed-through matrix", bleed_through), len(kernels)
    if matrix.shape != (count, count):
        raise DeconvolutionError(
            f"The bleed-through matrix has shape {matrix.shape}, but there are {count} PSFs; "
            f"give {count} rows of {count} numbers."
        )
    if not (np.isfinite(matrix).all() and matrix.min() >= 0):
        raise DeconvolutionError(
            "The bleed-through matrix has negative or missing entries; give shares from 0 up."
        )
    change = np.linalg.lstsq(matrix, 1 - matrix.sum(axis=1), rcond=None)[0]
    units = 1 + change
    if units.min() <= 1e-6 or not np.allclose(matrix @ units, 1):
        raise DeconvolutionError(
            "In this bleed-through matrix a channel gets at least as much from the other dyes as "
            "they give in their own channels. Check that rows are channels and columns are dyes, "
            "and that entries are shares, such as 0.2 for 20%."
        )
    shares = (matrix * units).reshape(count, count, *[1] * (kernels.ndim - 1))
    return CrossChannelPSF((shares * kernels).astype(np.float32))
