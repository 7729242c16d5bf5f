"""Leica LIF files. Each series is an image, and so is each tile of a tile scan."""

import dataclasses
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Shape, Window
from ..file_errors import optional, require_length, tolerant
from ..image import Image, assemble, reorder
from ..lazy import FileArray, extent, positions, raw_array
from ..limits import check_encoded
from ..units import micrometres, positive, scanning_mode, seconds, stated_optics
from .base import Format


def _fetch(path: Path, number: int, frame_axes: int, window: Window) -> Array:
    with optional("liffile", "LIF").LifFile(path) as file:
        series = file.images[number]
        out = np.empty(extent(window), series.dtype)
        for local, position in positions(window[:-frame_axes]):
            frame = series.frame(**dict(zip(series.dims, position, strict=False)))
            out[local] = frame[window[-frame_axes:]]
    return out


def _array(series: Any, path: Path, number: int, axes: str) -> Any:
    block = series.memory_block
    shape: Shape = series.shape
    require_length(path, block.offset + block.size)
    check_encoded(path, shape, 8 * series.dtype.itemsize, block.size, 1)
    described = series.xml_element.iter("DimensionDescription")
    strides = sorted(
        int(d.get("BytesInc")) for d in described if int(d.get("NumberOfElements")) > 1
    )
    if "S" not in series.dims:
        # Some cameras pad their rows.
        row = shape[-1] if block.size == series.nbytes else strides[1] // series.dtype.itemsize
        if math.prod(shape[:-1]) * row * series.dtype.itemsize == block.size:
            stored = raw_array(path, block.offset, (*shape[:-1], row), series.dtype)
            return stored.lazy(axes, part=number)[..., : shape[-1]]
    # Colour, which is stored blue first, and any rarer layout are left to the library.
    frame_axes = len(series.frames.frame_dims)
    source = FileArray(path, shape, series.dtype, partial(_fetch, path, number, frame_axes))
    return source.lazy(axes, (1,) * (len(shape) - frame_axes) + shape[-frame_axes:], number)


def _confocal_channels(element: Any) -> list[dict[str, Any]]:
    """Dye, mode and wavelengths of each active detector, in the order of recording."""
    tag = "ATLConfocalSettingDefinition"
    scans = (
        element.findall(f".//LDM_Block_Sequential_List/{tag}") or element.findall(f".//{tag}")[:1]
    )
    channels = []
    for scan in scans:
        bands = {b.get("Channel"): b for b in [*element.iter("MultiBand")][::-1]}
        bands |= {band.get("Channel"): band for band in scan.iter("MultiBand")}
        lasers = [
            line
            for setting in scan.iter("LaserLineSetting")
            if positive(setting.get("IntensityDev"))
            and (line := positive(setting.get("LaserLine")))
        ]
        for detector in scan.iter("Detector"):
            if detector.get("IsActive") != "1":
                continue
            band = bands.get(detector.get("Channel"), {})
            low, high = positive(band.get("LeftWorld")), positive(band.get("RightWorld"))
            mode, line = scanning_mode(lasers, low)
            channels.append(
                {
                    "name": band.get("DyeName", "").rpartition("/")[2] or detector.get("Name"),
                    "emission": micrometres((low + high) / 2, "nm") if low and high else None,
                    "excitation": micrometres(line, "nm"),
                    "mode": "STED" if scan.get("IsSTEDActive") == "1" else mode,
                }
            )
    return channels


def _describe(series: Any) -> dict[str, Any]:
    element = series.xml_element
    confocal = element.find(".//ATLConfocalSettingDefinition")
    camera = element.find(".//ATLCameraSettingDefinition")
    settings: dict[str, str] = next((e.attrib for e in (confocal, camera) if e is not None), {})
    if confocal is not None:
        channels = _confocal_channels(element)
    else:
        channels = [
            {
                "name": info.get("UserDefName") or info.get("FluoCubeName"),
                "emission": micrometres(info.get("EmissionWavelength"), "nm"),
                "mode": f"widefield {info.get('ContrastingMethodName')}",
            }
            for info in element.iter("WideFieldChannelInfo")
        ]
    usual = "confocal" if confocal is not None else "widefield" if settings else ""
    if len(channels) != series.sizes.get("C", 1):
        # Which channel is which is not known, so each gets the least ordinary of their modes.
        channels = [{"mode": " ".join([usual, *(channel["mode"] for channel in channels)])}]
    if settings.get("IsSTEDActive") == "1" and not any("STED" in c["mode"] for c in channels):
        channels = [channel | {"mode": "STED"} for channel in channels]
    optics = []
    for channel in channels:
        # LAS X states the pinhole for one reference wavelength, whatever is detected.
        pinhole, emission = positive(settings.get("PinholeAiry")), channel.get("emission")
        reference = micrometres(settings.get("EmissionWavelengthForPinholeAiryCalculation"), "nm")
        optics.append(
            stated_optics(
                aperture=settings.get("NumericalAperture"),
                index=settings.get("RefractionIndex"),
                medium=settings.get("Immersion"),
                emission=emission,
                excitation=channel.get("excitation"),
                mode=channel["mode"],
                pinhole=pinhole * reference / emission
                if pinhole and reference and emission
                else pinhole,
            )
        )
    steps = {
        a: abs(c[1] - c[0]) for a, c in series.coords.items() if a in set("TZYX") and len(c) > 1
    }
    return {
        "voxel_size": {a: micrometres(steps.get(a), "m") for a in "ZYX"},
        "time_step": seconds(steps.get("T"), "s"),
        "channel_names": [channel.get("name") for channel in channels],
        "optics": optics,
    }


def _upright(image: Image) -> Image:
    """Leica stores axes in the order of the scan, YCZX for one; PSFs come as ZYX."""
    if image.axes.endswith(("YX", "YXC")):
        return image
    axes = "".join(sorted(image.axes, key="TCZYX".find))
    spacing = image.spacing and tuple(image.voxel_size[a] for a in axes if a in "ZYX")
    data = reorder(image.data, image.axes, axes)
    return dataclasses.replace(image, data=data, axes=axes, spacing=spacing)


def read(path: Path) -> list[Image]:
    images = []
    with optional("liffile", "LIF").LifFile(path) as file:
        for number, series in enumerate(file.images):
            if series.is_flim or len(series.shape) < 2:
                continue
            axes = "".join(a if a in set("TCZYXMS") else "?" for a in series.dims)
            axes = axes if "C" in axes else axes.replace("S", "C")
            if not series.memory_block.size:  # set up, but never recorded
                continue
            data = _array(series, path, number, axes)
            facts = tolerant(path, partial(_describe, series))
            if "M" not in axes:
                images.append(assemble(data, axes, name=series.path, **facts))
                continue
            for tile in range(series.sizes["M"]):
                part = data[(slice(None),) * axes.index("M") + (tile,)]
                name = f"{series.path} tile {tile + 1}"
                images.append(assemble(part, axes.replace("M", ""), name=name, **facts))
    return [_upright(image) for image in images]


FORMAT = Format("LIF", (".lif",), read, signature=rb"\x70\0\0\0.{4}\x2a")
