"""What a solver is given: one frame, scaled to the papers' unit range."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ..arrays import Array, Shape, Window
from .varying_psf import VaryingPSF

Boundary: TypeAlias = Literal["free", "periodic", "reflect", "taper"]

# What is known of a pixel.
MISSING, MEASURED, AT_LEAST = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Problem:
    """One frame with two or three spatial axes.

    Attributes
    ----------
    image
        Finite, C-contiguous float32 ``(channels, *spatial)``: the data less any background, over
        `data_range`. Missing pixels hold a smooth fill. There is one channel unless the method
        couples channels. Solvers do not write to it.
    psf
        float32 ``(channels, *kernel)``, each of sum 1, or ``(to, from, *kernel)`` with rows of
        sum 1. It is convolved, its centre is ``n // 2``, and it may be larger than the image.
    spacing
        Voxel size along each spatial axis, over the smallest of them.
    state
        uint8 like `image`, of `MISSING`, `MEASURED` and `AT_LEAST`; `None` if all is measured.
    data_range
        The image's own units in one unit of `image`.
    background
        The pedestal that was taken off, in the image's own units.
    variation
        How the PSF varies over the frame, for all channels; `psf` is then its mean there. The
        positions count from the frame's first pixel, and z, y and x are the frame's last axes.
    """

    image: Array
    psf: Array
    spacing: tuple[float, ...]
    boundary: Boundary = "free"
    state: Array | None = None
    data_range: float = 1.0
    background: float = 0.0
    variation: VaryingPSF | None = None

    def cropped(self, window: Window) -> "Problem":
        """A window of the frame, one slice a spatial axis, with a free boundary."""
        index = (slice(None), *window)
        image = np.ascontiguousarray(self.image[index])
        state = None if self.state is None else np.ascontiguousarray(self.state[index])
        part = replace(self, image=image, state=state, boundary="free")
        if self.variation is None:
            return part
        variation = self.variation.cropped(window)
        psf = np.repeat(variation.mean(part.shape)[None], len(image), axis=0)
        return replace(part, psf=psf, variation=variation)

    @property
    def shape(self) -> Shape:
        """The spatial shape."""
        return self.image.shape[1:]

    @property
    def psf_shape(self) -> Shape:
        """The spatial shape of the PSF."""
        return self.psf.shape[-len(self.shape) :]

    @property
    def cross_channel(self) -> bool:
        """Whether light passes between channels."""
        return self.psf.ndim > self.image.ndim
