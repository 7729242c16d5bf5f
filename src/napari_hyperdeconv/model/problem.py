"""What a solver is given: one frame, scaled to the papers' unit range."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..arrays import Array, Shape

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
    """

    image: Array
    psf: Array
    spacing: tuple[float, ...]
    boundary: Boundary = "free"
    state: Array | None = None
    data_range: float = 1.0
    background: float = 0.0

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
