"""Layers as a background task may hold them, and what they say of axes, voxel size and optics."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...arrays import Shape
from ...errors import DeconvolutionError, collect_warnings
from ...io.image import by_axis, named_axes
from ...model.axes import resolve_axes
from ...model.optics import Optics
from .conversion import axes_of, full_resolution, info_of, optics_of, snapshot, spacing_of

_WITHOUT_METADATA = (".png", ".jpg", ".jpeg", ".npy")


def unwrapped(item: Any) -> Any:
    """The viewer or layer behind the proxy that napari hands to plugins."""
    return getattr(item, "__wrapped__", item)


def is_layer(item: Any) -> bool:
    return hasattr(item, "as_layer_data_tuple")


def kind_of(layer: Any) -> str:
    """``"Image"``, ``"Labels"``, ``"Shapes"`` or the like, also for a subclass."""
    kinds = (c.__name__ for c in type(unwrapped(layer)).__mro__)
    return next((k for k in kinds if k in ("Image", "Labels", "Shapes")), type(layer).__name__)


def shape_of(layer: Any) -> Shape:
    return tuple(int(n) for n in full_resolution(layer).shape)


@lru_cache(maxsize=32)
def _described_in(path: Path, _version: int, shape: Shape) -> io.Image | None:
    """What a file says of its one image of this shape, without the pixels."""
    if path.suffix.lower() not in _WITHOUT_METADATA:
        with suppress(DeconvolutionError), collect_warnings(quiet=True):
            if len(fitting := [image for image in io.read_all(path) if image.shape == shape]) == 1:
                return replace(fitting[0], data=np.broadcast_to(0, shape), levels=())
    return None


@dataclass(frozen=True, eq=False)
class LayerSnapshot:
    """A layer's pixels and state at one moment; the layer may change or go afterwards."""

    data: Any
    state: dict[str, Any]
    identity: str

    @classmethod
    def of(cls, layer: Any, purpose: str = "image") -> "LayerSnapshot":
        """Hold an Image or Labels layer. This reads no pixel."""
        layer = unwrapped(layer)
        if not is_layer(layer) or kind_of(layer) not in ("Image", "Labels"):
            given = f"the {kind_of(layer)} layer {layer.name!r}" if is_layer(layer) else "no layer"
            raise DeconvolutionError(
                f"The {purpose} is {given}. Give an Image layer, such as viewer.layers['cells']."
            )
        return cls(full_resolution(layer), snapshot(layer), str(layer.unique_id))

    @property
    def name(self) -> str:
        return str(self.state["name"])

    @property
    def shape(self) -> Shape:
        return tuple(int(n) for n in self.data.shape)

    @cached_property
    def _file(self) -> io.Image | None:
        """The image in the layer's file, where another reader opened it and left out the rest."""
        info = info_of(self.state)
        if "role" not in info and len(info.get("files", ())) == 1:
            path = Path(info["files"][0])
            with suppress(OSError):
                return _described_in(path, path.stat().st_mtime_ns, self.shape)
        return None

    @property
    def stated_axes(self) -> str | None:
        """The axes, if the layer's labels, units or file settle them."""
        info, state = info_of(self.state), self.state
        labels = "".join(str(label)[:1].upper() for label in state["axis_labels"])
        if len(info.get("axes", "")) == len(self.shape):
            settled = not info.get("axes_guessed")
        elif self._file is not None and not self._file.axes_guessed:
            return self._file.axes
        else:
            settled = bool({*"TCZYX"} & set(labels)) or len(set(state["units"])) > 1
        return axes_of(state) if settled or state.get("rgb") else None

    def axes(self, psf_ndim: int | None, channels: int | None = None) -> str:
        """The stated axes, or those that the shape and the PSF suggest."""
        if stated := self.stated_axes:
            return stated
        guess = resolve_axes(self.shape, psf_ndim, channels=channels)
        unknown = "?" if psf_ndim == 2 else "!"
        return named_axes("".join(a if a in "TCZYX" else unknown for a in guess))

    def voxel_size(self, axes: str) -> dict[str, float]:
        """Micrometres by axis letter: the layer's own, or else its file's."""
        if (spacing := spacing_of(self.state, axes)) is not None:
            return by_axis(axes, spacing)
        if self._file is None:
            return {}
        sizes = self._file.voxel_size
        pairs = zip(axes, self._file.axes, strict=False)
        return {ours: sizes[theirs] for ours, theirs in pairs if ours in "ZYX" and theirs in sizes}

    def fact(self, name: str) -> Any:
        """A field of `io.Image` such as ``"bayer"``, from the layer or else from its file."""
        return info_of(self.state).get(name) or getattr(self._file, name, None)

    @property
    def optics(self) -> tuple[Optics, ...]:
        """One a channel, or none."""
        return optics_of(self.state) or (self._file.optics if self._file else ())


def channel_names(images: Sequence[LayerSnapshot]) -> list[str]:
    """What the user calls the channels of several layers or of one, as far as that is known."""
    if len(images) != 1:
        return [(info_of(held.state).get("channel_names") or [held.name])[0] for held in images]
    colours = ["Red", "Green", "Blue"] if images[0].state.get("rgb") else []
    return list(images[0].fact("channel_names") or colours)


def stacked(arrays: Sequence[Any]) -> Any:
    """Arrays along a new first axis, lazily unless all are in memory."""
    if all(isinstance(a, np.ndarray) and not isinstance(a, np.memmap) for a in arrays):
        return (np.ma.stack if any(map(np.ma.isMaskedArray, arrays)) else np.stack)(arrays)
    import dask.array as da

    return da.stack([lazy(array) for array in arrays])


def lazy(array: Any) -> Any:
    """Any array as a dask array, without hashing its values."""
    import dask.array as da

    if isinstance(array, da.Array):
        return array
    return da.from_array(array, chunks=getattr(array, "chunks", None) or "auto", name=False)
