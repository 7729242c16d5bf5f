"""Read TIFF: tell the dialect, and make an image of each series."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import DeconvolutionError, warn
from ... import record
from ...file_errors import damaged, tolerant
from ...image import Image, assemble, guess_axes
from ...units import deconvolution_in
from . import imagej, lsm, metamorph, ome_xml, photometric, scanimage
from .pages import SMALLEST_PAGE, lacks_planes, page_array, pixel_size, series_array, walk_pages

# Resolution tags mostly hold a screen's or a printer's; none of those has pixels this small.
_LARGEST_PLAIN_PIXEL = 20  # µm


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


def _plain(page: Any) -> dict[str, Any]:
    unit = {3: "cm", 4: "mm", 5: "µm"}.get(page.tags.valueof("ResolutionUnit"))
    sizes = pixel_size(page, lambda _: unit)
    return {
        "voxel_size": {a: s for a, s in sizes.items() if s and s < _LARGEST_PLAIN_PIXEL},
        "deconvolved": None if page.is_ome else deconvolution_in(page.description),
    }


def _describe(file: Any, series: Any) -> dict[str, Any]:
    """What a dialect other than OME says of a series, as arguments for `assemble`."""
    if file.is_imagej:
        return imagej.describe(file.imagej_metadata, series.keyframe)
    if file.is_lsm:
        return lsm.describe(file.lsm_metadata)
    if file.is_scanimage:
        return scanimage.Settings(series.keyframe).describe(series.shape)
    if file.is_metaseries:
        return metamorph.describe_series(series)
    if file.is_stk:
        return metamorph.describe_stk(file.stk_metadata)
    return _plain(series.keyframe)


def _values(data: Any, file: Any, series: Any, path: Path) -> Any:
    """The values that the stored numbers stand for."""
    page = series.keyframe
    if series.transform is not None:  # a gel scanner's square roots
        return photometric.looked_up(data, series.transform(np.arange(2**16)))
    measured = series.kind in ("ome", "imagej", "lsm", "stk") or file.is_metaseries
    data = photometric.from_palette(data, page, measured or file.is_imagej, path)
    if not file.is_imagej:
        return photometric.as_light(data, page, path)
    # To ImageJ, min-is-white is one more lookup table.
    table = imagej.calibration(file.imagej_metadata, page, photometric.is_inverted(page), path)
    return data if table is None else photometric.looked_up(data, table)


def _image_of(file: Any, series: Any, path: Path, number: int, facts: dict[str, Any]) -> Image:
    page, axes = series.keyframe, series.axes
    if series.kind in ("scanimage", "shaped") and file.is_scanimage and page.axes == "YX":
        pages = list(file.pages) if len(file.series) == 1 else list(series)
        numbers, lead = scanimage.Settings(page).arrangement(len(pages), path)
        axes, chosen = lead + "YX", [pages[n] for n in numbers.flat]
        stored, files = page_array(chosen, page, numbers.shape + page.shape, axes, path, number)
    else:
        stored, files = series_array(series, path, number)
    smaller = [series_array(s, path, (number, i))[0] for i, s in enumerate(series.levels[1:])]
    data, *levels = (_values(array, file, series, path) for array in (stored, *smaller))
    axes += "S" * (data.ndim - stored.ndim)
    if (letter := facts.pop("stack_axis", None)) and axes[0] in "IQ":
        axes = letter + axes[1:]
    if "S" in axes and "C" in axes and data.shape[axes.index("C")] == 1:
        axes = axes.replace("C", "?")
    if "C" not in axes:
        axes = axes.replace("S", "C")
    if set(axes[:-2]) == {"Q"} and axes.endswith("YX"):
        axes, facts["axes_guessed"] = guess_axes(data.shape), True
    facts["deconvolved"] = facts.get("deconvolved") or deconvolution_in(page.software, history=True)
    return assemble(data, axes, levels=levels, files=files, bayer=photometric.bayer(page), **facts)


def _metadata_file(path: Path, root: Element) -> Path | None:
    """The file that describes the set, where `path` holds only pixels."""
    pointer = root.find("{*}BinaryOnly")
    if pointer is None:
        return None
    master = path.with_name(Path(pointer.attrib["MetadataFile"]).name)
    if not master.is_file():
        raise DeconvolutionError(
            f"{path.name} is one part of an image described in {master.name}, which is missing. "
            f"Put all its files in {path.parent}."
        )
    return master


def _own_xml(path: Path) -> str | None:
    """A TIFF's OME-XML, once its list of pages has been found whole."""
    import tifffile

    count, whole = walk_pages(path)
    if not count:
        raise damaged(path, "its list of pages is missing")
    with tifffile.TiffFile(path) as file:
        # A cut file looks like a shorter stack, except that its last page points to a next one.
        # These three dialects let their offsets overflow.
        if not (whole or file.is_lsm or file.is_scanimage or file.is_ndpi):
            raise damaged(path, f"it breaks off after page {count}")
        xml: str | None = file.ome_metadata
    return xml


def _check_planes(root: Element, path: Path) -> None:
    """tifffile makes a list as long as the planes that the XML declares."""
    files = {path, *(path.parent / name for name in ome_xml.file_names(root))}
    stored = sum(file.stat().st_size for file in files if file.is_file())
    if (declared := ome_xml.declared_planes(root)) > stored // SMALLEST_PAGE:
        raise lacks_planes(path, f"nearly all {declared:,.0f}")


def read(path: Path) -> list[Image]:
    import tifffile

    with _quiet():
        xml = _own_xml(path)
        root = ome_xml.parse(xml)
        if root is not None and (master := _metadata_file(path, root)):
            if master.suffix.lower() in (".ome", ".xml"):
                xml = master.read_text(encoding="utf-8", errors="replace")
            else:
                path, xml = master, _own_xml(master)
            root = ome_xml.parse(xml)
        options: dict[str, Any] = {"is_ome": False}
        if root is not None:
            _check_planes(root, path)
            # Micro-Manager's and tifffile's own notes would otherwise take the place of the XML.
            options = {"is_mmstack": False, "is_shaped": False, "omexml": ome_xml.text_of(root)}
        with tifffile.TiffFile(path, **options) as file:
            return _images(file, path, root, bool(xml))


def _images(file: Any, path: Path, root: Element | None, has_xml: bool) -> list[Image]:
    all_series = file.series[:1] if file.is_lsm else file.series  # the rest are thumbnails
    kind, text, facts = all_series[0].kind, None, []
    if root is not None and kind == "ome":
        text, stored = ome_xml.record_in(root), ome_xml.stored_images(root)
        if len(stored) != len(all_series):
            names = {series.name for series in all_series}
            stored = [element for element in stored if element.get("Name") in names]
        facts = [tolerant(path, partial(ome_xml.describe, root, element)) for element in stored]
    elif file.is_imagej:
        notes = file.imagej_metadata
        if kind != "imagej" and notes.get("images", 1) > len(file.pages):
            raise damaged(path, f"it holds fewer than the {notes['images']} planes it announces")
        text = imagej.record_in(notes)
    if len(facts) != len(all_series):
        if has_xml and not file.is_imagej:
            warn(
                f"The OME-XML of {path.name} does not fit its pixels and is passed over. "
                "Check the axes and give the voxel size yourself."
            )
        facts = [tolerant(path, partial(_describe, file, series)) for series in all_series]
    images = [_image_of(file, series, path, i, facts[i]) for i, series in enumerate(all_series)]
    return record.apply(images, text, path)
