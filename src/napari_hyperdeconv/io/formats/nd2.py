"""Nikon ND2 files. Each stage position is an image of its own."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Shape, Window
from ...model.optics import Optics
from ..file_errors import damaged, optional, tolerant
from ..image import Image, assemble
from ..lazy import FileArray, extent, positions
from ..limits import DEFLATE_RATIO, check_encoded
from ..units import deconvolution_in, micrometres, seconds, stated_optics
from .base import Format


def _fetch(path: Path, shape: Shape, loops: int, dtype: Any, window: Window) -> Array:
    out = np.empty(extent(window), dtype)
    with optional("nd2", "ND2").ND2File(path) as file:
        for local, position in positions(window[:loops]):
            index = np.ravel_multi_index(position, shape[:loops]) if loops else 0
            out[local] = file.read_frame(index).reshape(shape[loops:])[window[loops:]]
    return out


def _optics(channel: Any) -> Optics:
    scope = channel.microscope
    emission = micrometres(channel.channel.emissionLambdaNm, "nm")
    aperture, magnification = scope.objectiveNumericalAperture, scope.objectiveMagnification
    pinhole = None
    if emission and aperture and magnification and scope.pinholeDiameterUm:
        pinhole = scope.pinholeDiameterUm / magnification / (1.22 * emission / aperture)
    flags = list(scope.modalityFlags)
    if "fluorescence" in flags and "camera" in flags:
        flags.append("widefield")
    return stated_optics(
        aperture=aperture,
        index=scope.immersionRefractiveIndex,
        emission=emission,
        excitation=micrometres(channel.channel.excitationLambdaNm, "nm"),
        mode=" ".join(flags),
        pinhole=pinhole,
    )


def _describe(file: Any) -> dict[str, Any]:
    channels = getattr(file.metadata, "channels", None) or []
    voxel_size = {}
    if channels:
        volume = channels[0].volume
        stated = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        voxel_size = {axis: size for axis, size, calibrated in stated if calibrated}
    return {
        "voxel_size": voxel_size,
        "optics": [_optics(channel) for channel in channels],
        "channel_names": [channel.channel.name for channel in channels],
        "deconvolved": deconvolution_in(*file.text_info.values()),
    }


def read(path: Path) -> list[Image]:
    with optional("nd2", "ND2").ND2File(path) as file:
        letters, shape, dtype = list(file.sizes), file.shape, file.dtype
        loops = sum(letter not in "CYXS" for letter in letters)
        if file.attributes.sequenceCount < math.prod(shape[:loops]):
            raise damaged(path, "it holds fewer frames than its experiment describes")
        facts = tolerant(path, lambda: _describe(file))
        experiment = {loop.type: loop.parameters for loop in file.experiment}
        packed = file.attributes.compressionType is not None or file.is_legacy
        if not file.is_legacy and file.attributes.compressionType != "lossy":
            ratio = DEFLATE_RATIO if file.attributes.compressionType == "lossless" else 1
            check_encoded(path, shape[loops:], 8 * dtype.itemsize, path.stat().st_size, ratio)
    axes = "".join(letter[0] for letter in letters)
    axes = axes if "C" in axes else axes.replace("S", "C")
    source = FileArray(path, shape, dtype, partial(_fetch, path, shape, loops, dtype))
    # Channels are interleaved, so reading one costs as much as reading all.
    unit = tuple(
        n if i >= loops and (packed or axes[i] not in "YX") else 1 for i, n in enumerate(shape)
    )
    data = source.lazy(axes, unit)
    time_step = seconds(getattr(experiment.get("TimeLoop"), "periodMs", None), "ms")
    facts["time_step"] = time_step
    if "P" not in axes:
        return [assemble(data, axes, **facts)]
    at = axes.index("P")
    names = [point.name for point in getattr(experiment.get("XYPosLoop"), "points", ())]
    return [
        assemble(
            data[(slice(None),) * at + (i,)],
            axes.replace("P", ""),
            name=(names[i] if i < len(names) else None) or f"Position {i + 1}",
            **facts,
        )
        for i in range(shape[at])
    ]


FORMAT = Format("ND2", (".nd2",), read, signature=rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP")
