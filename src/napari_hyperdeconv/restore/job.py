"""A call's arguments, checked and put in one form, before any pixel is read."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, Shape
from ..errors import DeconvolutionError
from ..model.axes import Index, Layout, blurred_axes, resolve_axes
from ..model.cross_channel import CrossChannelPSF, common_shape, padded_to
from ..model.margins import grid_shape
from ..model.problem import Boundary
from ..model.varying_psf import VaryingPSF
from ..psf import prepare
from . import options as check
from . import varying
from .given_psf import flattened, given_kernels, is_psf_list, prepared_psf
from .methods import METHODS, as_method, method_to_dict, plain
from .options import Channel

__all__ = ["Job", "given_kernels", "plan"]


@dataclass
class Job:
    """What is to be done to an image of a known shape.

    Attributes
    ----------
    psf
        The prepared PSF, in the form in which it was given.
    kernels
        One a channel, over the blurred axes; ``(from, *kernel)`` if channels mix. Of a PSF
        that varies, this is the mean.
    voxel
        A frame's voxel size, over its smallest side.
    channels
        Each channel's options; tuning replaces them by completed ones.
    notes
        Choices made for the user that need no warning.
    """

    layout: Layout
    psf: Any
    kernels: list[Array]
    spacing: list[float] | None
    psf_spacing: list[float] | None
    voxel: tuple[float, ...]
    strength: float
    boundary: Boundary
    channels: list[Channel]
    notes: list[str] = field(default_factory=list)

    @property
    def groups(self) -> list[range]:
        """The channels that are solved together."""
        if self.channels[0].method.couples_channels or self.channels[0].colour:
            return [range(len(self.channels))]
        return [range(c, c + 1) for c in range(len(self.channels))]

    def frame_psf(self, group: range) -> Array:
        """A group's kernels as a `Problem` holds them; of a PSF that varies, the mean."""
        kernels = [self.kernels[c] for c in group]
        if len(kernels) == 1:  # a PSF may be as large as the image, so this one is not copied
            return self._on_frame_axes(kernels[0][None])
        shape = common_shape(kernels)
        return self._on_frame_axes(np.stack([padded_to(kernel, shape) for kernel in kernels]))

    def frame_kernels(self, group: range) -> Array:
        """All the kernels that a group's frames may meet, with the frame's axes last."""
        if (psf := self.varying_psf(group)) is None:
            return self.frame_psf(group)
        return self._on_frame_axes(psf.kernels.reshape(-1, *psf.kernel_shape))

    def grid_shape(self, group: range) -> Shape:
        """The grid on which a group's whole frames are solved."""
        margins = self.channels[group[0]].method.margins
        return grid_shape(
            self.layout.frame_shape, self.frame_kernels(group), self.boundary, margins
        )

    def varying_psf(self, group: range) -> VaryingPSF | None:
        """The PSF that a group's channels share, if it varies."""
        given = self.psf if isinstance(self.psf, list) else [self.psf]
        psfs = [given[c % len(given)] for c in group]
        if not any(isinstance(psf, VaryingPSF) for psf in psfs):
            return None
        if not all(varying.same(psf, psfs[0]) for psf in psfs[1:]):
            raise DeconvolutionError(
                "Channels that are restored together must share one VaryingPSF, but theirs "
                "differ. Give one for all, or restore each channel by itself (colour=False)."
            )
        return varying.as_varying(psfs[0])

    def local_psf(self, group: range, index: Index) -> tuple[Array, VaryingPSF | None]:
        """A `Problem`'s `psf` and `variation` for ``image[index]``."""
        if (psf := self.varying_psf(group)) is None:
            return self.frame_psf(group), None
        mean, variation = varying.on_frame(psf, self.layout, index, self._on_frame_axes)
        return np.repeat(mean[None], len(group), axis=0), variation

    def _on_frame_axes(self, stack: Array) -> Array:
        """A stack of kernels over the blurred axes, without those in which a frame is flat."""
        layout, lead = self.layout, stack.ndim - len(self.layout.blurred)
        for place, axis in enumerate(layout.blurred, lead):
            if layout.shape[axis] == 1 and stack.shape[place] > 1:
                focus = layout.axes[axis] == "Z" and self.boundary in ("free", "taper")
                stack = flattened(stack, place, focus)
        gone = [i for i, a in enumerate(layout.blurred, lead) if a not in layout.spatial]
        stack = stack.squeeze(tuple(gone))
        if len(layout.spatial) == 1:
            stack = stack[..., None, :]
        if lead == 2 and len(stack) == 1:
            stack = stack[0]
        return np.ascontiguousarray(stack, np.float32)

    def settings(self) -> dict[str, Any]:
        """Keywords for `deconvolve` that repeat this job, as JSON values."""

        def each(name: str) -> list[Any]:
            values = [getattr(channel, name) for channel in self.channels]
            return [None if value is False else value for value in values]

        settings = {
            "method": [method_to_dict(method) for method in each("method")],
            "axes": self.layout.axes,
            "spacing": self.spacing,
            "psf_spacing": self.psf_spacing,
            "strength": self.strength,
            "boundary": self.boundary,
            "saturation": each("saturation"),
            "background": each("background"),
            "data_range": each("data_range"),
            "noise": [noise and dataclasses.asdict(noise) for noise in each("noise")],
            "no_data": each("no_data"),
            "hot_pixels": each("hot_pixels"),
            "streaks": each("streaks"),
            "blanks": each("blanks"),
            "colour": each("colour"),
        }
        return dict(plain(settings))


def plan(shape: Shape, psf: Any, method: Any, options: Mapping[str, Any]) -> Job:
    """Check everything that can be checked without the image's values."""
    check.refuse_unknown(options)
    options = {**options, "method": method}
    spacing = check.lengths_of("spacing", options.get("spacing"))
    psf_spacing = check.lengths_of("psf_spacing", options.get("psf_spacing"))
    strength = check.strength_of(options.get("strength", 1.0))
    boundary = check.boundary_of(options.get("boundary", "free"))

    given = given_kernels(psf, shape, options.get("axes"))
    layout = _layout(shape, psf, given, spacing, options)
    channels, notes = check.channels_of(options, layout), []
    if layout.alpha:
        notes.append("The fourth channel is taken for opacity and is left as it is.")
    if isinstance(psf, CrossChannelPSF):
        channels = _for_mixing(channels, notes)
    _check_coupling(channels)
    items = psf if is_psf_list(psf) else [psf]
    for number, channel in enumerate(channels):
        if (varies := varying.as_varying(items[number % len(items)])) is not None:
            varying.check(varies, layout, channel.method)

    count = len(layout.blurred)
    sizes = check.along_blurred("spacing", spacing, layout) if spacing is not None else None
    scales = None
    if psf_spacing is not None and psf is not None:
        own = psf_spacing[-2:] if len(psf_spacing) == 3 and count == 2 else psf_spacing
        scales = prepare.voxel_sizes(check.along_blurred("psf_spacing", own, layout), sizes)
    if isinstance(psf, CrossChannelPSF):
        prepared: Any = CrossChannelPSF(prepare.prepare_table(psf.kernels, scales))
        kernels = list(prepared.kernels)
    else:
        names = [f"PSF of channel {c}" for c in range(len(given))] if given[1:] else ["PSF"]
        each = [prepared_psf(*one, scales, layout) for one in zip(items, given, names, strict=True)]
        prepared = None if psf is None else each if is_psf_list(psf) else each[0]
        kernels = [one.mean() if isinstance(one, VaryingPSF) else one for one in each]
        kernels *= layout.channels // len(kernels)
    voxel = _relative_voxel(sizes, layout)
    return Job(
        layout, prepared, kernels, spacing, psf_spacing, voxel, strength, boundary, channels, notes
    )


def _layout(
    shape: Shape,
    psf: Any,
    given: list[Array | None],
    spacing: list[float] | None,
    options: Mapping[str, Any],
) -> Layout:
    dimensions = {kernel.ndim for kernel in given if kernel is not None}
    if len(dimensions) > 1:
        raise DeconvolutionError(
            f"The channels' PSFs have {sorted(dimensions)} dimensions. Give them all the same."
        )
    psf_ndim = dimensions.pop() if dimensions else None
    axes = options.get("axes")
    if psf_ndim is None and axes is None and spacing and 1 < len(spacing) <= min(len(shape), 3):
        psf_ndim = len(spacing)
    lists = [given, *(options.get(name) for name in check.PER_CHANNEL)]
    listed = next(
        (len(v) for v in lists if v is not None and check.is_list(v) and len(v) > 1), None
    )
    # Separate images must stay separate, so none are guessed to be channels that would be coupled.
    method = options["method"]
    first = next(iter(method), None) if check.is_list(method) else method
    guess = not as_method(first).couples_channels
    psfs = map(varying.as_varying, psf if is_psf_list(psf) else [psf])
    by_depth = any(one and one.z is not None for one in psfs)
    guess = guess and not (by_depth and len(shape) == 3)
    axes = resolve_axes(shape, psf_ndim, axes, channels=listed, guess_channels=guess)
    axes = varying.with_depth(axes, shape) if by_depth else axes
    blurred = blurred_axes(axes, psf_ndim)

    place = axes.find("C")
    colours = place > max(blurred) and shape[place] == 4 and len(blurred) == 2
    layout = Layout(shape, axes, blurred, alpha=colours and len(given) != 4)
    if (given[1:] or isinstance(psf, CrossChannelPSF)) and len(given) != layout.channels:
        raise DeconvolutionError(
            f"The PSF is for {len(given)} channel(s), but the image has {layout.channels}, with "
            f"shape {shape} read as {axes}. Give one PSF a channel, or correct axes."
        )
    return layout


def _for_mixing(channels: list[Channel], notes: list[str]) -> list[Channel]:
    """Channels whose method can undo a blur that mixes them."""
    method = channels[0].method
    if method.couples_channels:
        return channels
    if method.name != "auto" or any(channel.method != type(method)() for channel in channels):
        raise DeconvolutionError(
            f"The method {method.name}, as given, restores each channel by itself and cannot undo "
            "a cross-channel PSF. Use total-variation with coupled channels, or one PSF a channel."
        )
    notes.append(
        "The PSF mixes channels, which the automatic method cannot undo, so total variation with "
        "coupled channels was used."
    )
    return [dataclasses.replace(c, method=METHODS["total-variation"]()) for c in channels]


def _check_coupling(channels: list[Channel]) -> None:
    if not any(channel.method.couples_channels for channel in channels):
        return
    for name in ("method", "data_range", "noise"):
        if any(getattr(channel, name) != getattr(channels[0], name) for channel in channels):
            raise DeconvolutionError(
                f"The method couples the channels, so they share one {name}, but {name} differs "
                "between them. Give one value, or a method that takes each channel by itself."
            )


def _relative_voxel(sizes: tuple[float, ...] | None, layout: Layout) -> tuple[float, ...]:
    if sizes is None or len(layout.spatial) == 1:
        return (1.0,) * len(layout.frame_shape)
    kept = [sizes[layout.blurred.index(axis)] for axis in layout.spatial]
    if max(kept) > 200 * min(kept):
        raise DeconvolutionError(
            f"The spacing {list(sizes)} has sides that differ {max(kept) / min(kept):.0f}-fold. "
            "Give all of them in micrometres."
        )
    return tuple(size / min(kept) for size in kept)
