"""Which axes of an image are blurred, which is the channels', and which list separate frames."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Shape, Window
from ..errors import DeconvolutionError

Index = tuple[int | slice, ...]

_STACK_LETTERS = "QRUVWABDEFGHIJKLMNOP"
_MOST_GUESSED_CHANNELS = 4


def resolve_axes(
    shape: Shape,
    psf_ndim: int | None,
    axes: str | None = None,
    *,
    channels: int | None = None,
    guess_channels: bool = True,
) -> str:
    """One letter an axis: T, C, Z, Y, X, and others for plain stacks.

    Parameters
    ----------
    psf_ndim
        The PSF's dimensions; `None` without a PSF.
    axes
        What the user stated, which is checked. Otherwise the PSF covers the last axes.
    channels
        The number of channels, where a list of PSFs or of values gives it away.
    guess_channels
        Whether a short leading axis is taken for channels, so that each is tuned by itself.
    """
    shape = tuple(shape)
    if axes is not None:
        return _checked(shape, psf_ndim, axes)
    if psf_ndim is not None and psf_ndim > min(len(shape), 3):
        raise _too_many_dimensions(psf_ndim, f"the image, of shape {shape}, has {len(shape)}")
    if len(shape) > len(_STACK_LETTERS):
        raise DeconvolutionError(f"The image has {len(shape)} axes; reshape it to fewer.")

    letters: dict[int, str] = {}
    long = [a for a, n in enumerate(shape) if n > 1]
    if _ends_in_channels(shape, long, psf_ndim, channels):
        letters[long.pop()] = "C"
    elif psf_ndim is None and long[2:] and channels == shape[long[0]]:
        letters[long.pop(0)] = "C"
    if psf_ndim is None:
        psf_ndim = min(len(shape) - len(letters), max(2, min(len(long), 3)))
        if psf_ndim == 3 and shape[long[-3]] <= _MOST_GUESSED_CHANNELS:
            psf_ndim = 2
    short = [a for a, n in enumerate(shape) if n == 1]
    covered, leading = sorted([*short, *long][-psf_ndim:]), long[:-psf_ndim]
    if not letters:
        _refuse_if_ambiguous(shape, covered, leading)
        fitting = [a for a in leading if shape[a] == channels]
        if len(fitting) > 1:
            raise _ambiguous(shape, f"several axes could hold the {channels} channels")
        if guess_channels and not fitting:
            fitting = [a for a in leading if shape[a] <= _MOST_GUESSED_CHANNELS]
        if fitting:
            letters[fitting[-1]] = "C"
    letters |= dict(zip(covered, "ZYX"[-psf_ndim:], strict=True))
    spare = iter(_STACK_LETTERS)
    return "".join(letters.get(a) or next(spare) for a in range(len(shape)))


def blurred_axes(axes: str, psf_ndim: int | None) -> tuple[int, ...]:
    """The positions that a PSF covers, in array order; a 2D PSF takes a stack plane by plane."""
    return tuple(sorted([axes.index(letter) for letter in "XYZ" if letter in axes][:psf_ndim]))


def _ends_in_channels(
    shape: Shape, long: list[int], psf_ndim: int | None, channels: int | None
) -> bool:
    if len(shape) <= (psf_ndim or 2) or not long:
        return False
    last, others = shape[long[-1]], [shape[a] for a in long[:-1]]
    if len(others) < (psf_ndim or 2) and long[-1] < len(shape) - 1:
        return False
    colour = last in (3, 4) and psf_ndim in (2, None)
    if colour and len(others) == 2 and others[0] in (3, 4) and others[1] > 2 * last:
        raise _ambiguous(shape, "its first or its last axis could hold the colours")
    return colour or (last == channels and channels not in others)


def _refuse_if_ambiguous(shape: Shape, covered: list[int], leading: list[int]) -> None:
    """A very short axis under the PSF, behind a longer one, is more likely to hold channels."""
    before = [*leading[-1:], *covered]
    if not leading and (len(covered) < 3 or shape[covered[-1]] not in (3, 4)):
        return
    for place, axis in enumerate(before[1:], 1):
        short = 1 < shape[axis] <= (8 if axis == covered[-1] else _MOST_GUESSED_CHANNELS)
        if short and all(shape[a] > 2 * shape[axis] for a in before[:place]):
            raise _ambiguous(shape, f"its axis of length {shape[axis]} could hold channels")


def _ambiguous(shape: Shape, reason: str) -> DeconvolutionError:
    return DeconvolutionError(
        f"The image's shape {shape} is ambiguous: {reason}. Give axes, one letter an axis, "
        'such as axes="YXC", "ZYX" or "ZCYX".'
    )


def _too_many_dimensions(psf_ndim: int, image: str) -> DeconvolutionError:
    return DeconvolutionError(
        f"The PSF has {psf_ndim} dimensions, but {image}. Give a PSF with one dimension for each "
        "spatial axis (at most 3), or a list with one PSF a channel, and check that image and "
        "PSF are not swapped."
    )


def _checked(shape: Shape, psf_ndim: int | None, axes: object) -> str:
    if not isinstance(axes, str) or not (axes.isascii() and axes.isalpha()):
        raise DeconvolutionError(f'axes is {axes!r}; give one letter an axis, such as "ZYX".')
    letters = axes.upper()
    if len(letters) != len(shape):
        raise DeconvolutionError(
            f"axes={axes!r} names {len(letters)} axes, but the image has shape {shape}. "
            "Give one letter an axis."
        )
    if len(set(letters)) < len(letters):
        raise DeconvolutionError(f"axes={axes!r} repeats a letter; name each axis once.")
    if "C" not in letters:
        letters = letters.replace("S", "C")  # TIFF's name for the colours of a pixel
    unnamed = [c for c, n in zip(letters, shape, strict=True) if c in "QI" and n > 1]
    if psf_ndim == 3 and "Z" not in letters and len(unnamed) == 1:
        letters = letters.replace(unnamed[0], "Z")
    spatial = len(blurred_axes(letters, None))
    if not spatial:
        raise DeconvolutionError(f"axes={axes!r} has no spatial axis; name those Z, Y and X.")
    if psf_ndim is not None and psf_ndim > spatial:
        raise _too_many_dimensions(psf_ndim, f"axes={axes!r} names {spatial} of Z, Y and X")
    return letters


@dataclass(frozen=True)
class Layout:
    """How an image falls into frames of two or three spatial axes.

    Attributes
    ----------
    blurred
        The positions of the axes that the PSF covers.
    alpha
        Whether the last channel is opacity, which is passed through.
    """

    shape: Shape
    axes: str
    blurred: tuple[int, ...]
    alpha: bool = False

    @cached_property
    def spatial(self) -> tuple[int, ...]:
        """The blurred axes that a frame keeps: a volume of one plane is solved as a plane."""
        flat = [a for a in self.blurred if self.shape[a] == 1][: max(len(self.blurred) - 2, 0)]
        return tuple(a for a in self.blurred if a not in flat)

    @property
    def frame_shape(self) -> Shape:
        """A frame's spatial shape; a line is a frame of one row."""
        return (1,) * (2 - len(self.spatial)) + tuple(self.shape[a] for a in self.spatial)

    @property
    def channels(self) -> int:
        """The number of channels to restore."""
        return self.shape[self.axes.index("C")] - self.alpha if "C" in self.axes else 1

    @cached_property
    def _stacked(self) -> list[int]:
        return [a for a, c in enumerate(self.axes) if a not in self.spatial and c != "C"]

    @property
    def frames(self) -> int:
        """The number of frames in each channel."""
        return math.prod(self.shape[a] for a in self._stacked)

    def index(self, frame: int, channels: range, window: Window | None = None) -> Index:
        """Where a frame, or a window of it, lies in the image."""
        index: list[int | slice] = [slice(None)] * len(self.shape)
        for axis in reversed(self._stacked):
            frame, index[axis] = divmod(frame, self.shape[axis])
        if "C" in self.axes:
            several = slice(channels.start, channels.stop)
            index[self.axes.index("C")] = several if len(channels) > 1 else channels.start
        if window is not None:
            for axis, part in zip(self.spatial, window[-len(self.spatial) :], strict=True):
                index[axis] = part
        return tuple(index)

    def as_frame(self, part: Array) -> Array:
        """A view of ``image[index]`` as ``(channels, *spatial)``."""
        if part.ndim > len(self.spatial):
            part = np.moveaxis(part, sum(a < self.axes.index("C") for a in self.spatial), 0)
        else:
            part = part[None]
        return part[:, None] if len(self.spatial) == 1 else part
