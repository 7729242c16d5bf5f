"""Write images and results in any of the output formats."""

import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DeconvolutionError, warn
from ..model.optics import Optics
from ..model.varying_psf import VaryingPSF
from . import atomic
from .formats import WRITERS
from .image import OUR_RESULT, Image, by_axis, channel_count, spatial_axes
from .lazy import files_behind
from .output_names import absolute, check_output, format_for
from .pixel_types import FLOAT, as_integers, in_own_type, spooled, stored_type
from .psf_images import psf_images, stacked
from .reading import PathLike, stem
from .record import without_absolute_paths
from .saved_result import result_images
from .streaming import Converted, is_dask


@dataclass(frozen=True)
class Written:
    """What `write` did: for integers also the scale it used and how many pixels it clipped."""

    path: Path
    format: str
    scale: float = 1.0
    clipped: int = 0


def _array(data: Any) -> Any:
    if hasattr(data, "dims") and hasattr(data, "data"):  # xarray
        data = data.data
    is_array = hasattr(data, "shape") and hasattr(data, "dtype")
    return data if is_array or isinstance(data, VaryingPSF) else np.asarray(data)


def checked(image: Image) -> Image:
    """`image` with plain values, if its parts agree with each other."""
    if isinstance(image.data, VaryingPSF):
        image = replace(image, **stacked(image.data, spatial_axes(str(image.axes).upper())))
    data, axes = _array(image.data), str(image.axes).upper()
    shape = tuple(data.shape)
    if np.dtype(data.dtype).kind not in "biuf" or len(shape) < 2 or not all(n > 0 for n in shape):
        raise DeconvolutionError(
            f"An array of {data.dtype} with the shape {shape} is no image. "
            "Give real numbers on at least two axes."
        )
    if (
        len(axes) != len(shape)
        or len(set(axes)) != len(axes)
        or not (axes.isascii() and axes.isalpha())
    ):
        raise DeconvolutionError(
            f"The axes {image.axes!r} do not fit the shape {shape}. "
            "Give a different letter for each axis, such as 'CZYX'."
        )
    spacing = None if image.spacing is None else tuple(float(s) for s in np.ravel(image.spacing))
    if spacing is not None and not (
        min(2, len(spatial_axes(axes))) <= len(spacing) <= len(spatial_axes(axes))
        and all(0 < s < math.inf for s in spacing)
    ):
        raise DeconvolutionError(
            f"The spacing {spacing} does not fit the axes {axes}. "
            f"Give a positive size in micrometres for each of {spatial_axes(axes)}."
        )
    count = channel_count(axes, shape)
    for what, values in (("channel names", image.channel_names), ("optics", image.optics)):
        if values and len(values) != count:
            raise DeconvolutionError(
                f"There are {len(values)} {what} for {count} channels. Give one a channel."
            )
    names = tuple(map(str, image.channel_names)) if image.channel_names else None
    sizes = by_axis(axes, spacing)
    if np.dtype(data.dtype).kind == "f":  # in the image's units, even if read from scaled integers
        image = replace(image, scale=1.0, clipped=0)
    return replace(
        image, data=data, axes=axes, spacing=spacing, channel_names=names, voxel_size=sizes
    )


def write_images(
    path: PathLike,
    images: Sequence[Image],
    *,
    format: str | None = None,
    dtype: Any = "float32",
    scale: float | None = None,
    overwrite: bool = False,
    sources: Iterable[PathLike] = (),
) -> Written:
    """Write any images to one file, from which `read_all` brings them back. See `write`.

    `dtype` and `scale` apply to the first image. The others are stored as float32. With
    ``dtype=None`` each keeps its own type, or gets one that holds the same values.
    """
    if not images:
        raise DeconvolutionError("There is nothing to write. Give at least one image.")
    parts = [checked(image) for image in images]
    stored = stored_type(FLOAT if dtype is None else dtype, scale)
    inputs = [*sources, *(f for part in parts for f in (*part.files, *files_behind(part.data)))]
    chosen = format_for(path, parts, format)
    check_output(path, format=chosen, overwrite=overwrite, sources=inputs)
    target = absolute(path).resolve()
    parts = [without_absolute_paths(part, target.parent) for part in parts]
    with ExitStack() as stack:
        temporary = stack.enter_context(atomic.scratch(target))
        if stored != FLOAT and is_dask(parts[0].data):
            parts = spooled(parts, stack.enter_context(atomic.scratch(target)))
        first = parts[0]
        if dtype is None:
            parts = [in_own_type(part, WRITERS[chosen]) for part in parts]
        else:
            parts = [replace(part, data=Converted(part.data, FLOAT)) for part in parts]
        if stored != FLOAT:
            parts[0] = as_integers(first, stored, scale)
        WRITERS[chosen].write(temporary, parts)
        atomic.publish(temporary, target, overwrite)
    written = Written(Path(path), chosen, parts[0].data.scale, parts[0].clipped)
    if written.clipped and stored != FLOAT:
        warn(
            f"{written.clipped:,} pixels of {target.name} did not fit {stored} at a scale of "
            f"{written.scale:g} and were clipped. Write float32 to keep them."
        )
    return written


def described(
    path: PathLike,
    data: Any,
    axes: str,
    like: Image | None,
    **given: Any,
) -> Image:
    """The image that `write` stores first: what was `given`, and else what `like` has."""
    image = Image(
        _array(data), axes, name=stem(path), role="restored" if given.get("report") else "input"
    )
    if like is not None:
        image = replace(image, header=like.header, path=like.path, files=like.files)
        earlier = OUR_RESULT if like.role == "restored" else like.deconvolved
        image = replace(image, deconvolved=earlier)
        if like.axes == axes and like.shape == image.shape:
            keys = ("spacing", "optics", "channel_names", "time_step", "placement", "bayer")
            image = replace(image, **{key: getattr(like, key) for key in keys})
    return checked(replace(image, **{k: v for k, v in given.items() if v is not None}))


def write(
    path: PathLike,
    data: Any,
    *,
    axes: str,
    spacing: Sequence[float] | None = None,
    channel_names: Sequence[str] | None = None,
    optics: Sequence[Optics] | None = None,
    name: str | None = None,
    report: dict[str, Any] | None = None,
    zeta: Any = None,
    residual: Any = None,
    psf: Any = None,
    psf_spacing: Sequence[float] | None = None,
    placement: dict[str, Any] | None = None,
    header: Any = None,
    like: Image | None = None,
    format: str | None = None,
    dtype: Any = "float32",
    scale: float | None = None,
    overwrite: bool = False,
    sources: Iterable[PathLike] = (),
) -> Written:
    """Write an image or a result. The name appears only once the file is complete.

    Parameters
    ----------
    path : str or path
        Its ending chooses the format: ``.ome.tif``, ``.ome.zarr``, ``.fits``, or ``.tif``, which
        is ImageJ TIFF for an image alone and OME-TIFF for more. Missing folders are made.
    data : array
        A lazy array is computed and written a chunk at a time, in this process.
    axes : str
        One letter an axis, such as ``"CZYX"``.
    spacing : sequence of float, optional
        Voxel size of the spatial axes in micrometres.
    channel_names, optics : sequence, optional
        One a channel.
    name : str, optional
        The image's name inside the file; by default the file's.
    report : dict, optional
        The run's report.
    zeta, residual, psf : array, optional
        Stored beside the image, as float32. `psf` may be anything that `deconvolve` takes.
    psf_spacing : sequence of float, optional
        Where it is not `spacing`.
    placement : dict, optional
        The napari layer's scale, translation and so on.
    header : astropy.io.fits.Header, optional
        A FITS header to keep.
    like : Image, optional
        The input. It supplies the spacing, channel names, optics, time step and header that are
        not given, and its files count among `sources`.
    format : {"ome-tiff", "ome-zarr", "imagej", "fits"}, optional
        Needed only to settle which kind a plain ``.tif`` is.
    dtype : {"float32", "uint8", "uint16", "int16", None}
        None keeps the array's own type.
    scale : float, optional
        Integers hold ``round(value * scale)``; by default `integer_scale` of the largest value.
        Give every file of a batch the same one.
    overwrite : bool
        Replace an existing file.
    sources : sequence of paths
        Inputs, which are refused as `path` even with `overwrite`.

    Returns
    -------
    Written
    """
    image = described(
        path,
        data,
        axes,
        like,
        spacing=spacing,
        channel_names=channel_names,
        optics=optics,
        name=name,
        report=report,
        placement=placement,
        header=header,
    )
    return write_images(
        path,
        result_images(image, zeta, residual, psf, psf_spacing),
        format=format,
        dtype=dtype,
        scale=scale,
        overwrite=overwrite,
        sources=sources,
    )


def write_psf(
    path: PathLike,
    psf: Any,
    *,
    spacing: Sequence[float] | None = None,
    report: dict[str, Any] | None = None,
    format: str | None = None,
    overwrite: bool = False,
    sources: Iterable[PathLike] = (),
) -> Written:
    """Write a PSF of any form that `deconvolve` takes. The other arguments are those of `write`.

    `read_psf` brings back an array or a `VaryingPSF`; ``read_result(path).psf`` brings back these
    and also a list by channel or a `CrossChannelPSF`.
    """
    images = psf_images(psf, spacing)
    images[:1] = [replace(image, report=report) for image in images[:1]]
    return write_images(path, images, format=format, overwrite=overwrite, sources=sources)
