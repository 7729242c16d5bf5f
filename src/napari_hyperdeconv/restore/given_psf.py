"""The `psf` argument in each of its forms, made into one kernel for each channel."""

from typing import Any

import numpy as np

from ..arrays import Array, Shape
from ..errors import warn
from ..model.axes import Layout
from ..model.cross_channel import CrossChannelPSF
from ..model.varying_psf import VaryingPSF
from ..psf import prepare
from . import varying
from .source import as_array, load


def prepared_psf(
    item: Any, kernel: Array | None, name: str, scales: prepare.Scales | None, layout: Layout
) -> Array | VaryingPSF:
    """One channel's PSF, from the `item` that was given and its `kernel` in `given_kernels`."""
    if kernel is None:
        return np.ones((1,) * len(layout.blurred), np.float32)
    psf: Array | VaryingPSF
    if (varies := varying.as_varying(item)) is None:
        psf = kernel = prepare.prepare(kernel, scales, name)
    else:
        psf = varying.prepared(varies, kernel.shape, scales, name)
        kernel = psf.mean()
    prepare.warn_if_shallow(kernel, [layout.shape[axis] for axis in layout.blurred], name)
    return psf


def is_psf_list(psf: Any) -> bool:
    """Whether `psf` lists arrays, and is not itself one written as nested lists."""
    if not isinstance(psf, list | tuple) or not psf:
        return False
    return all(k is None or varying.as_varying(k) or getattr(k, "shape", ()) for k in psf)


def given_kernels(psf: Any, shape: Shape, axes: Any) -> list[Array | None]:
    """The PSFs as they came, in memory and without axes of length 1 that mean nothing.

    A PSF that varies is stood for by its mean.
    """
    if isinstance(psf, CrossChannelPSF):
        return [row.sum(axis=0) for row in psf.kernels]
    room = min(len(shape), max(2, sum(n > 1 for n in shape)), 3)
    if isinstance(axes, str):
        room = min(room, max(2, sum(letter in "ZYXQI" for letter in axes.upper())))
    kernels: list[Array | None] = []
    for item in psf if is_psf_list(psf) else [psf]:
        if item is None:
            kernels.append(None)
            continue
        varies = varying.as_varying(item)
        kernel = varies.mean() if varies else np.ma.filled(load(as_array(item, "PSF")), 0)
        while kernel.ndim > 2 and len(kernel) == 1:
            kernel = kernel[0]
        while kernel.ndim > room and 1 in kernel.shape:
            kernel = kernel.squeeze(kernel.shape.index(1))
        kernels.append(kernel)
    return kernels


def flattened(stack: Array, axis: int, focus: bool) -> Array:
    """The kernels for an image that has one pixel along `axis`."""
    plane = np.take(stack, [stack.shape[axis] // 2], axis)
    totals = plane.sum(axis=tuple(range(1, plane.ndim)), keepdims=True)
    if not focus or not totals.all():
        return np.asarray(stack.sum(axis, keepdims=True))
    warn(
        "The image is a single plane and the PSF a volume, so only the PSF's central plane is "
        "used. Light from out of focus cannot be removed without a stack."
    )
    return np.asarray(plane / totals)
