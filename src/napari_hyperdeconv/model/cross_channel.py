"""A blur that carries light from one channel into another."""

from typing import Any

import numpy as np

from ..arrays import Array, Shape
from ..errors import DeconvolutionError
from .varying_psf import VaryingPSF

_FORM = "Give a square table of kernels, indexed [to_channel][from_channel]."


class CrossChannelPSF:
    """PSFs between channels: observed channel ``i`` is the sum of ``kernels[i][j] * scene[j]``.

    Parameters
    ----------
    kernels
        A square table, indexed ``[to_channel][from_channel]``, of kernels centred at ``n // 2``.
        They may differ in size, and `None` or 0 stands for no light. Each row is scaled to a
        total of 1, so the kernels' sums within a row set the mixture.

    Attributes
    ----------
    kernels
        Read-only float32 ``(to, from, *kernel)``.

    Examples
    --------
    >>> box = np.ones((3, 3))
    >>> CrossChannelPSF([[0.8 * box, 0.2 * box], [None, box]]).kernels.shape
    (2, 2, 3, 3)
    """

    def __init__(self, kernels: Any) -> None:
        table = _table(kernels)
        if not np.isfinite(table).all():
            raise DeconvolutionError("A cross-channel kernel holds NaN or inf; replace those by 0.")
        totals = table.sum(axis=tuple(range(1, table.ndim)), keepdims=True)
        if (totals <= 0).any():
            raise DeconvolutionError(
                f"No light reaches channel {int(totals.argmin())}: its row of kernels does not sum "
                "to a positive number. Give it at least its own PSF."
            )
        self.kernels: Array = (table / totals).astype(np.float32)
        self.kernels.flags.writeable = False

    def __repr__(self) -> str:
        return f"CrossChannelPSF({len(self.kernels)} channels, kernels of {self.kernels.shape[2:]})"


def padded_to(kernel: Array, shape: Shape) -> Array:
    """`kernel` within zeros of a shape at least as large, with its centre still at ``n // 2``."""
    before = [n // 2 - k // 2 for n, k in zip(shape, kernel.shape, strict=True)]
    return np.pad(
        kernel, [(b, n - k - b) for b, n, k in zip(before, shape, kernel.shape, strict=True)]
    )


def common_shape(kernels: list[Array]) -> Shape:
    """The least shape that holds each of these kernels."""
    return tuple(max(sizes) for sizes in zip(*(k.shape for k in kernels), strict=True))


def _table(kernels: Any) -> Array:
    try:
        rows = [[np.asarray(0 if k is None else k) for k in row] for row in kernels]
    except (TypeError, ValueError) as error:
        raise DeconvolutionError(f"The cross-channel kernels are not a table. {_FORM}") from error
    if not rows or any(len(row) != len(rows) for row in rows):
        raise DeconvolutionError(
            f"The cross-channel table has rows of {[len(row) for row in rows]} kernels. {_FORM}"
        )
    cells = [k for row in rows for k in row]
    if any(k.dtype == object and isinstance(k[()], VaryingPSF) for k in cells):
        raise DeconvolutionError(
            "A PSF cannot both vary and mix channels. Give each VaryingPSF's .mean(), or a list "
            "with one VaryingPSF a channel."
        )
    if any(k.dtype.kind not in "biuf" for k in cells):
        raise DeconvolutionError(f"The cross-channel kernels must hold real numbers. {_FORM}")
    given = [k for k in cells if k.ndim or k != 0]
    if {k.ndim for k in given} not in ({1}, {2}, {3}) or not all(k.size for k in given):
        raise DeconvolutionError(
            "The cross-channel kernels must all have the same 1 to 3 dimensions, and none may be "
            f"empty. {_FORM}"
        )
    shape = common_shape(given)
    filled = [padded_to(k, shape) if k.ndim else np.zeros(shape) for k in cells]
    return np.array(filled, float).reshape(len(rows), len(rows), *shape)
