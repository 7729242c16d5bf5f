"""A blur that changes with depth or over the field."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from ..arrays import Array, Shape, Window
from ..errors import DeconvolutionError

_LETTERS = "zyx"
_ROUNDING = 1e-6  # of a sum of float32 values


class VaryingPSF:
    """PSFs at a grid of positions, interpolated linearly between them and constant beyond.

    Parameters
    ----------
    kernels
        One leading axis for each list of positions that is given, in the order z, y, x, and then
        the kernel's own axes. Each kernel is the image of a point source at its position, with
        its centre at ``n // 2``. Its sum does not matter.
    z, y, x
        Rising pixel indices of the image. They may be fractions, and may lie outside it.

    Attributes
    ----------
    kernels
        Read-only float32, each of sum 1.
    z, y, x
        Read-only float64 arrays; `None` along an axis where the PSF stays the same.

    Examples
    --------
    >>> sharp, soft = np.pad([[1.0]], 1), np.ones((3, 3))
    >>> psf = VaryingPSF([sharp, soft], x=[0, 100])
    >>> round(float(psf.at((20, 50))[1, 1]), 3)
    0.556
    """

    def __init__(self, kernels: Any, z: Any = None, y: Any = None, x: Any = None) -> None:
        self.z, self.y, self.x = _rising("z", z), _rising("y", y), _rising("x", x)
        if not self.axes:
            raise DeconvolutionError(
                "A VaryingPSF needs the positions of its kernels: give z, y or x, in pixels of "
                "the image. A PSF that is the same everywhere is a plain array."
            )
        stack = _stacked(kernels)
        _check_counts(stack.shape, self.positions)
        if self.y is not None and stack.ndim - len(self.axes) < 2:
            raise DeconvolutionError(
                f"The kernels, of shape {stack.shape}, leave one dimension for each PSF, which is "
                "too few for a PSF that varies along y. Give one leading axis for each of "
                f"{', '.join(self.axes)}, and then the PSF's own two or three."
            )
        self.kernels: Array = _normalised(stack, self.positions)

    @property
    def positions(self) -> dict[str, Array]:
        """The positions along each axis that has some, in the order z, y, x."""
        named = zip(_LETTERS, (self.z, self.y, self.x), strict=True)
        return {letter: places for letter, places in named if places is not None}

    @property
    def axes(self) -> str:
        """The axes along which the PSF varies, such as ``"z"`` or ``"yx"``."""
        return "".join(self.positions)

    @property
    def kernel_shape(self) -> Shape:
        """The shape of one kernel."""
        return self.kernels.shape[len(self.axes) :]

    def to_dict(self) -> dict[str, list[float]]:
        """The positions as JSON values: ``VaryingPSF(psf.kernels, **psf.to_dict())`` is `psf`."""
        return {letter: places.tolist() for letter, places in self.positions.items()}

    def at(self, position: float | Sequence[float]) -> Array:
        """The kernel at ``(y, x)`` or ``(z, y, x)``, or at one index for each of `axes`."""
        values = _numbers([position] if np.isscalar(position) else position).tolist()
        if not values:
            raise DeconvolutionError(f"The position is {position!r}; give finite pixel indices.")
        own = len(values) == len(self.axes)
        named = dict(zip(self.axes, values, strict=True)) if own else self._by_letter(values)
        return self._combined(
            [
                interpolation_weights(places, [named[a]])[:, 0]
                for a, places in self.positions.items()
            ]
        )

    def mean(self, shape: Shape | None = None) -> Array:
        """The mean kernel over an image of this `shape`, or from the first position to the last."""
        if shape is not None:
            sides = self._by_letter(list(shape))
            return self._combined(
                [
                    interpolation_weights(places, np.arange(sides[letter])).mean(axis=1)
                    for letter, places in self.positions.items()
                ]
            )
        shares = []
        for places in self.positions.values():
            gaps = np.diff(places) if len(places) > 1 else np.ones(0)
            widths = np.append(gaps, 0) + np.append(0, gaps) if gaps.size else np.ones(1)
            shares.append(widths / widths.sum())
        return self._combined(shares)

    def sharpest(self) -> Array:
        """The kernel whose light is most concentrated: nothing in the image can be sharper."""
        kernels = self.kernels.reshape(-1, *self.kernel_shape)
        return np.asarray(max(kernels, key=lambda kernel: float(np.vdot(kernel, kernel))))

    def cropped(self, window: Window) -> "VaryingPSF":
        """The PSF of ``image[window]``, for slices along ``(y, x)`` or ``(z, y, x)``.

        An axis that the window does not reach stays whole. The kernels are shared, not copied.
        """
        moved, parts = copy(self), window if isinstance(window, tuple | list) else [window]
        if len(parts) < min(len(self.kernel_shape), 2):
            raise DeconvolutionError(f"The crop {window} needs a slice for each of y and x.")
        for letter, part in zip(_LETTERS[::-1], parts[::-1], strict=False):
            if not isinstance(part, slice) or part.step not in (None, 1) or (part.start or 0) < 0:
                raise DeconvolutionError(
                    f"A VaryingPSF cannot follow the crop {part} along {letter}. Give a slice "
                    "that counts from the image's first pixel, in steps of 1."
                )
            if letter in self.axes:
                setattr(moved, letter, _rising(letter, self.positions[letter] - (part.start or 0)))
        return moved

    def _by_letter(self, values: list[float]) -> dict[str, float]:
        named = dict(zip(_LETTERS[::-1], values[::-1], strict=False))
        if len(values) > len(_LETTERS) or not set(self.axes) <= set(named):
            raise DeconvolutionError(
                f"The position {values} does not suit a PSF that varies along "
                f"{', '.join(self.axes)}. Give one index for each of those, or (z, y, x)."
            )
        return named

    def _combined(self, shares: list[Array]) -> Array:
        kernel = self.kernels
        for share in shares:
            kernel = np.tensordot(share.astype(np.float32), kernel, 1)
        return kernel

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(places)} along {a}" for a, places in self.positions.items())
        return f"VaryingPSF({counts}, kernels of {self.kernel_shape})"


def interpolation_weights(positions: Array, pixels: Any) -> Array:
    """``(positions, pixels)``: each position's share in the PSF at each pixel. Columns sum to 1."""
    return np.array([np.interp(pixels, positions, unit) for unit in np.eye(len(positions))])


def _numbers(given: Any) -> Array:
    """A list of finite numbers as a new array; an empty one for anything else."""
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        return np.empty(0)
    return values if values.ndim == 1 and np.isfinite(values).all() else np.empty(0)


def _rising(letter: str, given: Any) -> Array | None:
    if given is None:
        return None
    places = _numbers(given)
    if not places.size:
        raise DeconvolutionError(
            f"The PSF's positions along {letter} are {given!r}. Give a list of finite pixel "
            "indices, one for each kernel along that axis."
        )
    if (falls := np.flatnonzero(np.diff(places) <= 0)).size:
        first, second = places[falls[0] : falls[0] + 2]
        raise DeconvolutionError(
            f"The PSF's positions along {letter} must rise, but {first:g} is followed by "
            f"{second:g}. Sort them together with their kernels, and give each position once."
        )
    places.flags.writeable = False
    return places


def _shapes(kernels: Any) -> set[Shape]:
    """The shapes of the arrays in nested lists."""
    if isinstance(kernels, list | tuple):
        try:
            return {np.shape(item) for item in kernels}
        except ValueError:
            return {shape for item in kernels for shape in _shapes(item)}
    return {np.shape(kernels)}


def _stacked(kernels: Any) -> Array:
    try:
        stack = np.ma.filled(kernels, 0) if np.ma.isMaskedArray(kernels) else np.asarray(kernels)
    except ValueError as error:
        raise DeconvolutionError(
            f"The kernels of a VaryingPSF must all have one shape, in rows of equal length, but "
            f"these have the shapes {sorted(_shapes(kernels))}. Pad the smaller ones with zeros, "
            "keeping each centre at n // 2."
        ) from error
    if stack.dtype.kind not in "biuf":
        raise DeconvolutionError(
            f"The kernels of a VaryingPSF must be arrays of real numbers, not {stack.dtype}."
        )
    return np.asarray(stack)


def _check_counts(shape: Shape, positions: dict[str, Array]) -> None:
    counts = tuple(len(places) for places in positions.values())
    wanted = " and ".join(f"{len(places)} along {a}" for a, places in positions.items())
    if shape[: len(counts)] != counts:
        raise DeconvolutionError(
            f"The count of kernels does not match the positions: there are {wanted}, so the "
            f"kernels' shape must start with {counts}, but it is {shape}. Give one leading axis "
            "for each list of positions, in the order z, y, x."
        )
    if not 1 <= len(shape) - len(counts) <= len(_LETTERS) or 0 in shape:
        raise DeconvolutionError(
            f"With positions {wanted}, kernels of shape {shape} leave {shape[len(counts) :]} for "
            "each PSF. A PSF has 1 to 3 dimensions, and is not empty."
        )


def _normalised(stack: Array, positions: dict[str, Array]) -> Array:
    kernels = np.empty(stack.shape, np.float32)
    for index in np.ndindex(stack.shape[: len(positions)]):
        kernel = stack[index].astype(float)
        total = kernel.sum() if np.isfinite(kernel).all() else np.nan
        if not total > 0:
            named = zip(positions.items(), index, strict=True)
            where = ", ".join(f"{letter} = {places[i]:g}" for (letter, places), i in named)
            fault = "holds NaN or inf" if np.isnan(total) else "does not sum to a positive number"
            raise DeconvolutionError(
                f"The kernel at {where} {fault}. Give the image of a point of light at every "
                "position, or leave that position out."
            )
        # A kernel that is normalised already keeps its bits, so that a saved PSF replays exactly.
        kernels[index] = kernel if abs(total - 1) < _ROUNDING else kernel / total
    kernels.flags.writeable = False
    return kernels
