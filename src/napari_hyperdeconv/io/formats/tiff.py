"""Read TIFF in its dialects: OME (also over several files), ImageJ, LSM and plain."""

import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tifffile

from ...errors import DeconvolutionError, warn
from .. import record
from ..file_errors import damaged
from ..image import Image, assemble, guess_axes
from ..units import micrometres, seconds
from . import ome_xml
from .tiff_pages import series_array

# ImageJ shows its "Info" text to the user and keeps it; the record is one line there.
INFO_PREFIX = f"{record.KEY} = "


@contextmanager
def _quiet() -> Iterator[None]:
    """tifffile logs the damage that it works round; here damage is an error with its own words."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def _check_complete(file: Any, path: Path) -> None:
    """A cut file looks like a shorter stack, except that its last page points to a next one."""
    if file.is_lsm or file.is_scanimage or file.is_ndpi:
        return
    count = len(file.pages)
    if not count:
        raise damaged(path, "its list of pages is missing")
    file.filehandle.seek(file.pages.next_page_offset)
    link = file.filehandle.read(file.tiff.offsetsize)
    if len(link) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, link)[0]:
        raise damaged(path, f"it breaks off after page {count}")


def _pixel_size(page: Any, unit: Any) -> dict[str, float | None]:
    sizes = {}
    for axis in "YX":
        pixels, length = page.tags.valueof(f"{axis}Resolution", (0, 1))
        # Seven digits are all that the fractions hold.
        sizes[axis] = micrometres(f"{length / pixels:.7g}", unit(axis)) if pixels else None
    return sizes


def _imagej(file: Any, series: Any) -> dict[str, Any]:
    notes = file.imagej_metadata

    def unit(axis: str) -> Any:
        return notes.get(f"{axis.lower()}unit", notes.get("unit"))

    sizes = _pixel_size(series.keyframe, unit)
    # ImageJ leaves out a step of exactly 1. Other writers, which all call themselves 1.11a,
    # leave it out when they do not know it.
    step = notes.get("spacing", None if str(notes.get("ImageJ")) == "1.11a" else 1)
    sizes["Z"] = micrometres(abs(step), unit("Z")) if step else None
    labels = notes.get("Labels")
    count = notes.get("channels", 1)
    names = labels[:count] if isinstance(labels, list) and count > 1 else None
    return {
        "voxel_size": sizes,
        "time_step": seconds(notes.get("finterval"), notes.get("tunit", "s")),
        "channel_names": names and [str(name).partition("\n")[0] for name in names],
    }


def _lsm(file: Any) -> dict[str, Any]:
    notes = file.lsm_metadata
    return {
        "voxel_size": {a: micrometres(notes.get(f"VoxelSize{a}"), "m") for a in "ZYX"},
        "time_step": seconds(notes.get("TimeIntervall"), "s"),
        "channel_names": (notes.get("ChannelColors") or {}).get("ColorNames"),
    }


def _plain(series: Any) -> dict[str, Any]:
    """Resolution tags mostly hold a screen's or printer's; believe only what none of them has."""
    page = series.keyframe
    unit = {3: "cm", 4: "mm", 5: "µm"}.get(page.tags.valueof("ResolutionUnit"))
    sizes = _pixel_size(page, lambda _: unit)
    return {"voxel_size": {a: s for a, s in sizes.items() if s and s < 20}}


def _image_of(series: Any, path: Path, number: int, facts: dict[str, Any]) -> Image:
    data, files = series_array(series, path, number)
    levels = [series_array(s, path, (number, i))[0] for i, s in enumerate(series.levels[1:])]
    axes = series.axes
    if "S" in axes and "C" in axes and data.shape[axes.index("C")] == 1:
        axes = axes.replace("C", "?")
    if "C" not in axes:
        axes = axes.replace("S", "C")
    if set(axes[:-2]) == {"Q"} and axes.endswith("YX"):
        axes = guess_axes(data.shape)
        facts = {**facts, "axes_guessed": True}
    return assemble(data, axes, levels=levels, files=files, **facts)


def _metadata_file(path: Path, xml: str | None) -> Path | None:
    """The file that describes the set, where `path` holds only pixels."""
    pointer = ome_xml.parse(xml).find("{*}BinaryOnly") if xml else None
    if pointer is None:
        return None
    master = path.with_name(Path(pointer.attrib["MetadataFile"]).name)
    if not master.is_file():
        raise DeconvolutionError(
            f"{path.name} is one part of an image described in {master.name}, which is missing. "
            f"Put all its files in {path.parent}."
        )
    return master


def open_images(path: Path) -> list[Image]:
    with _quiet():
        with tifffile.TiffFile(path) as file:
            _check_complete(file, path)
            xml = file.ome_metadata
        master = _metadata_file(path, xml)
        # Micro-Manager's and tifffile's own notes would otherwise take the place of the OME-XML.
        options: dict[str, Any] = {"is_mmstack": False, "is_shaped": False} if xml else {}
        if master and master.suffix.lower() in (".ome", ".xml"):
            options["omexml"] = master.read_text(encoding="utf-8")
        elif master:
            path = master
        with tifffile.TiffFile(path, **options) as file:
            return _open(file, path, options.get("omexml") or file.ome_metadata)


def _open(file: Any, path: Path, xml: str | None) -> list[Image]:
    all_series = file.series[:1] if file.is_lsm else file.series  # the rest are thumbnails
    kind, text = all_series[0].kind, None
    if xml and kind == "ome":
        root = ome_xml.parse(xml)
        text = ome_xml.record_in(root)
        stored = [
            e for e in root.findall("{*}Image") if e.find("{*}Pixels/{*}TiffData") is not None
        ]
        if len(stored) != len(all_series):
            names = {series.name for series in all_series}
            stored = [e for e in stored if e.get("Name") in names]
        facts = [ome_xml.describe(root, element) for element in stored]
        if len(facts) != len(all_series):
            raise damaged(path, "its OME-XML lists other images than it holds")
    elif file.is_imagej:
        notes = file.imagej_metadata
        if kind != "imagej" and notes.get("images", 1) > len(file.pages):
            raise damaged(path, f"it holds fewer than the {notes['images']} planes it announces")
        lines = str(notes.get("Info", "")).splitlines()
        text = next((s.removeprefix(INFO_PREFIX) for s in lines if s.startswith(INFO_PREFIX)), None)
        facts = [_imagej(file, series) for series in all_series]
    elif file.is_lsm:
        facts = [_lsm(file)]
    else:
        if xml:
            warn(
                f"The OME-XML of {path.name} does not fit its pixels and is passed over. "
                "Check the axes and give the voxel size yourself."
            )
        facts = [_plain(series) for series in all_series]
    images = [_image_of(series, path, i, facts[i]) for i, series in enumerate(all_series)]
    return record.apply(images, text, path)
