"""Write OME-TIFF and ImageJ TIFF.

tifffile lays out the pages with room for uncompressed pixels, and blocks are then written into
that room in any order. So a lazy array is computed once, however its chunks cut the planes.
"""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .... import __version__
from ... import record
from ...image import Image, by_axis, is_colour
from ...streaming import AxisView, RawTarget, file_letters, pour
from . import ome_xml
from .imagej import INFO_PREFIX

_CLASSIC_LIMIT = 2**32 - 2**25  # beyond it offsets overflow, with room for the metadata
_STRIP_BYTES = 1 << 18


@dataclasses.dataclass(frozen=True)
class _Layout:
    """An image's axes in the file's letters: as the array has them, and as they are stored."""

    image: Image
    letters: str
    stored: str

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = dict(zip(self.letters, self.image.shape, strict=True))
        return tuple(sizes.get(a, 1) for a in self.stored)

    @property
    def interleaved(self) -> bool:
        return self.stored.endswith("C")

    @property
    def nbytes(self) -> int:
        """With a generous allowance for each page's tags."""
        pages = math.prod(self.shape[: self.stored.index("Y")])
        return int(math.prod(self.shape) * self.image.data.dtype.itemsize) + 512 * pages

    def reserve(self, writer: Any, path: Path, **options: Any) -> AxisView:
        dtype = self.image.data.dtype.newbyteorder("<")
        offset, _ = writer.write(
            shape=self.shape,
            dtype=dtype,
            photometric="rgb" if self.interleaved else "minisblack",
            software=f"napari-hyperdeconv {__version__}",
            returnoffset=True,
            **options,
        )
        return AxisView(RawTarget(path, offset, self.shape, dtype), self.stored, self.letters)


def _ome_layout(image: Image) -> _Layout:
    letters = file_letters(image.axes)
    last = "YXC" if is_colour(letters, image.shape) else "YX"
    return _Layout(image, letters, "".join(a for a in letters if a not in last) + last)


def _as_stored(layout: _Layout) -> Image:
    """The image as OME-XML describes it. Only the shape and type of its data are looked at."""
    image = layout.image
    return dataclasses.replace(
        image,
        data=RawTarget(Path(), 0, layout.shape, image.data.dtype),
        axes=layout.stored[:-1] + "S" if layout.interleaved else layout.stored,
        voxel_size=by_axis(image.axes, image.spacing),
    )


def _resolution(image: Image, micrometres_per_unit: float) -> tuple[float, float] | None:
    """Pixels per unit, if a TIFF's fractions can hold them."""
    sizes = by_axis(image.axes, image.spacing)
    if "X" not in sizes:
        return None
    x, y = (micrometres_per_unit / sizes.get(a, sizes["X"]) for a in "XY")
    return (x, y) if 1e-9 < min(x, y) <= max(x, y) < 4e9 else None


def write_ome(path: Path, images: Sequence[Image]) -> None:
    import tifffile

    layouts = [_ome_layout(image) for image in images]
    text = record.encode(images, [layout.letters for layout in layouts])
    xml = ome_xml.build([_as_stored(layout) for layout in layouts], text)
    big = sum(layout.nbytes for layout in layouts) + len(xml) > _CLASSIC_LIMIT
    targets: list[AxisView] = []
    with tifffile.TiffWriter(path, bigtiff=big, byteorder="<", ome=False, shaped=False) as writer:
        for layout in layouts:
            resolution = _resolution(layout.image, 1e4)
            row = (
                math.prod(layout.shape[layout.stored.index("X") :])
                * layout.image.data.dtype.itemsize
            )
            targets.append(
                layout.reserve(
                    writer,
                    path,
                    description=None if targets else xml,
                    metadata=None,
                    rowsperstrip=max(_STRIP_BYTES // row, 1),
                    resolution=resolution,
                    resolutionunit="centimeter" if resolution else None,
                )
            )
    pour([image.data for image in images], targets)


def write_imagej(path: Path, images: Sequence[Image]) -> None:
    """Write the first image. The others, which are PSFs, go into the record."""
    import tifffile

    image = images[0]
    letters = file_letters(image.axes)
    # ImageJ's own colour type has 8 bits; anything else becomes a composite of channels.
    rgb = is_colour(letters, image.shape) and image.shape[-1] == 3 and image.data.dtype == "uint8"
    stored = "".join(a for a in ("TZYXC" if rgb else "TZCYX") if a in letters or a in "YX")
    layout = _Layout(image, letters, stored)
    sizes = dict(zip(stored, layout.shape, strict=True))
    notes: dict[str, Any] = {
        "axes": stored[:-1] + "S" if rgb else stored,
        "Info": INFO_PREFIX + record.encode(images, [letters]),
    }
    resolution = _resolution(image, 1)
    if resolution:
        notes["unit"] = "um"
        if step := by_axis(image.axes, image.spacing).get("Z"):
            notes["spacing"] = step
    if image.time_step:
        notes["finterval"] = image.time_step
    if sizes.get("C", 1) > 1 and not rgb:
        notes["mode"] = "composite"
        if image.channel_names:
            notes["Labels"] = list(image.channel_names) * sizes.get("T", 1) * sizes.get("Z", 1)
    with tifffile.TiffWriter(path, byteorder="<", imagej=True) as writer:
        # Past 4 GB ImageJ expects a single page that announces all the others.
        truncate = layout.nbytes > _CLASSIC_LIMIT
        target = layout.reserve(
            writer, path, metadata=notes, resolution=resolution, truncate=truncate
        )
    pour([image.data], [target])
