"""A `VaryingPSF` on its way from the user to one frame, or a window of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, Shape
from ..errors import DeconvolutionError, collect_warnings, warn
from ..model.axes import Index, Layout
from ..model.cross_channel import common_shape, padded_to
from ..model.varying_psf import VaryingPSF, interpolation_weights
from ..psf import prepare
from ..solvers.base import Method
from .methods import METHODS

_UNNAMED_AXES = "QI"


def as_varying(given: Any) -> VaryingPSF | None:
    """The varying PSF that `given` is, or that it holds as a file that was opened does."""
    held = given.data if hasattr(given, "optics") else given
    return held if isinstance(held, VaryingPSF) else None


def with_depth(axes: str, shape: Shape) -> str:
    """`axes` with a lone unnamed stack called Z, for kernels of one plane at several depths."""
    unnamed = [c for c, n in zip(axes, shape, strict=True) if c in _UNNAMED_AXES and n > 1]
    return axes.replace(unnamed[0], "Z") if "Z" not in axes and len(unnamed) == 1 else axes


def same(first: object, second: object) -> bool:
    """Whether both are varying PSFs, with equal positions and kernels."""
    if not isinstance(first, VaryingPSF) or not isinstance(second, VaryingPSF):
        return False
    return first.to_dict() == second.to_dict() and np.array_equal(first.kernels, second.kernels)


def check(psf: VaryingPSF, layout: Layout, method: Method) -> None:
    """Refuse a method that needs one PSF, and positions along an axis that the image lacks."""
    if not method.takes_varying_psf:
        able = ", ".join(name for name, kind in METHODS.items() if kind.takes_varying_psf)
        raise DeconvolutionError(
            f"The method {method.name} needs one PSF for the whole image and cannot take a "
            f"VaryingPSF. Use one that can ({able}), or give the PSF's .mean()."
        )
    for letter in psf.axes:
        if letter.upper() not in layout.axes:
            raise DeconvolutionError(
                f"The PSF varies along {letter}, but the image, of shape {layout.shape} read as "
                f"{layout.axes}, has no such axis. Correct axes, or take the kernel for the "
                "image's place with the PSF's .at()."
            )
        at, length = psf.positions[letter], layout.shape[layout.axes.index(letter.upper())]
        if len(at) > 2 and length > 2 and at[-1] - at[0] <= 1:
            warn(
                f"The PSF's positions along {letter} all lie within one pixel of the image's "
                f"{length}. Give them as pixel indices, not as shares of the image or as lengths."
            )


def prepared(psf: VaryingPSF, shape: Shape, scales: prepare.Scales | None, name: str) -> VaryingPSF:
    """Each kernel, read in this `shape`, as `prepare` mends it. The positions stay.

    Kernels tend to share their faults, so each kind is warned of at its first position only.
    """
    counts, kernels, said = psf.kernels.shape[: len(psf.axes)], [], set()
    for index in np.ndindex(counts):
        named = zip(psf.positions.items(), index, strict=True)
        where = f"{name} at " + ", ".join(f"{a} = {places[i]:g}" for (a, places), i in named)
        with collect_warnings(quiet=True) as messages:
            kernels.append(prepare.prepare(psf.kernels[index].reshape(shape), scales, where))
        for message in messages:
            if (kind := tuple(message.partition(where)[2].split()[:2])) not in said:
                said.add(kind)
                warn(message)
    shape = common_shape(kernels)
    stack = np.stack([padded_to(kernel, shape) for kernel in kernels])
    return VaryingPSF(stack.reshape(*counts, *shape), **psf.positions)


def on_frame(
    psf: VaryingPSF, layout: Layout, index: Index, fitted: Callable[[Array], Array]
) -> tuple[Array, VaryingPSF | None]:
    """The mean kernel over ``image[index]``, and how it varies there; `None` if it does not.

    The variation counts from the part's first pixel, calls the frame's axes z, y and x in their
    own order, and keeps only the kernels whose light can reach the part. `fitted` brings a stack
    of kernels from the blurred axes to the frame's.
    """
    positions: dict[str, Array] = {}
    kernels, shares = psf.kernels, {}
    for letter, places in psf.positions.items():
        axis, place = layout.axes.index(letter.upper()), len(positions)
        part = index[axis]
        pixels = range(layout.shape[axis])[part] if isinstance(part, slice) else [part]
        share = interpolation_weights(places, pixels).mean(axis=1).astype(np.float32)
        kept = np.zeros(0, int)
        if axis in layout.spatial and layout.shape[axis] > 1:
            reach = psf.kernel_shape[layout.blurred.index(axis)] // 2
            near = np.arange(pixels[0] - reach, pixels[-1] + reach + 1)
            kept = np.flatnonzero(interpolation_weights(places, near).any(axis=1))
        if len(kept) > 1:
            kernels = kernels[(slice(None),) * place + (slice(kept[0], kept[-1] + 1),)]
            name = "zyx"[layout.spatial.index(axis) - len(layout.spatial)]
            positions[name] = places[kept[0] : kept[-1] + 1] - pixels[0]
            shares[name] = share[kept[0] : kept[-1] + 1]
        else:
            kernels = np.tensordot(share, kernels, (0, place))
    counts = kernels.shape[: len(positions)]
    kernels = fitted(kernels.reshape(-1, *psf.kernel_shape))
    mean = kernels = kernels.reshape(*counts, *kernels.shape[1:])
    for share in shares.values():
        mean = np.tensordot(share, mean, 1)
    if not positions:
        return mean, None
    order = sorted(range(len(positions)), key=list(positions).__getitem__, reverse=True)
    return mean, VaryingPSF(np.moveaxis(kernels, order, range(len(order))), **positions)
