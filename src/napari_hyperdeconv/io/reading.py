"""Open a file of any known format, and choose among its images."""

import dataclasses
import os
import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..errors import DeconvolutionError, warn
from .file_errors import damaged, reading
from .image import Image, assemble, is_colour, spatial_axes
from .psf_images import kernel_of

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class _Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes | None  # a pattern for the file's first bytes
    opener: str


_FORMATS = (
    _Format(
        "TIFF",
        (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk"),
        rb"II[*+]\0|MM\0[*+]",
        "tiff.open_images",
    ),
    _Format("PNG", (".png",), rb"\x89PNG", "plain.open_png"),
    _Format("JPEG", (".jpg", ".jpeg"), rb"\xff\xd8\xff", "plain.open_jpeg"),
    _Format("NumPy", (".npy",), rb"\x93NUMPY", "plain.open_npy"),
    _Format("NumPy archive", (".npz",), rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy", "plain.open_npz"),
    _Format("MATLAB", (".mat",), rb"MATLAB \d", "plain.open_mat"),
    _Format("ND2", (".nd2",), rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP", "nikon.open_images"),
    _Format("CZI", (".czi",), rb"ZISRAWFILE", "zeiss.open_images"),
    _Format("LIF", (".lif",), rb"\x70\0\0\0.{4}\x2a", "leica.open_images"),
    _Format(
        "FITS",
        (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fits.fz", ".fz"),
        rb"SIMPLE  =",
        "fits.open_images",
    ),
    _Format(
        "DeltaVision or MRC",
        (".dv", ".mrc", ".r3d", ".mrcs", ".rec"),
        rb"(?=.{0,16}\0)(.{96}(\xa0\xc0|\xc0\xa0)|.{208}MAP)",
        "deltavision.open_images",
    ),
    _Format("text", (".csv", ".tsv", ".txt"), None, "text.open_images"),
)
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray", ".zattrs")


def _by_suffix(path: Path) -> _Format | None:
    return next((f for f in _FORMATS if path.name.lower().endswith(f.suffixes)), None)


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in _ZARR_MARKERS)


def is_readable(path: PathLike) -> bool:
    """Whether `path` is a Zarr store, or a file with the suffix of a known format."""
    path = Path(path)
    return is_zarr(path) or (path.is_file() and _by_suffix(path) is not None)


def stem(path: PathLike) -> str:
    """The name without its format's suffix: ``cell.v2`` for ``cell.v2.OME.TIF``."""
    name = Path(path).name
    suffixes = [".zarr", *(suffix for f in _FORMATS for suffix in f.suffixes)]
    pattern = rf"(?<=.)(\.ome|\.ij)?({'|'.join(map(re.escape, suffixes))})$"
    return re.sub(pattern, "", name, flags=re.IGNORECASE)


def _identify(path: Path) -> _Format:
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise damaged(path, "it is empty")
    named = _by_suffix(path)
    found = next((f for f in _FORMATS if f.signature and re.match(f.signature, start, re.S)), None)
    if found and named and found is not named:
        raise DeconvolutionError(
            f"{path} is named as a {named.name} file but holds {found.name} data. "
            f"Rename it to {stem(path)}{found.suffixes[0]}."
        )
    if found:
        return found
    if start.startswith(b"version https://git-lfs"):
        raise DeconvolutionError(f"{path} is a Git LFS pointer. Fetch the file with: git lfs pull")
    if named is None:
        known = ", ".join(f.suffixes[0] for f in _FORMATS)
        raise DeconvolutionError(
            f"{path} is in no format that can be read ({known}, .zarr). Export it as OME-TIFF."
        )
    if named.name == "text" and start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DeconvolutionError(f"{path} is a workbook, not text. Save its sheet as CSV.")
    unsigned = (
        named.signature is None
        or (named.name == "MATLAB" and b"\0" in start[:4])  # version 4 has no banner
        or (named.name == "FITS" and start.startswith(b"\x1f\x8b"))
    )
    if not unsigned:
        raise DeconvolutionError(
            f"{path} is named as a {named.name} file but does not begin like one: it is damaged "
            "or in another format. Copy it again, or export it as OME-TIFF."
        )
    return named


def _open_file(path: Path) -> list[Image]:
    with reading(path):
        module, function = _identify(path).opener.split(".")
        images: list[Image] = getattr(import_module(f".formats.{module}", __package__), function)(
            path
        )
    return [dataclasses.replace(image, files=image.files or (path,)) for image in images]


def read_all(path: PathLike) -> list[Image]:
    """Open every image of a file, lazily where the format allows. See `read`."""
    path = Path(os.path.abspath(Path(path).expanduser()))
    if path.name in _ZARR_MARKERS:
        path = path.parent
    with reading(path):
        if not path.exists():
            raise DeconvolutionError(f"{path} does not exist. Check the name and the folder.")
        if not path.is_dir():
            images = _open_file(path)
        elif is_zarr(path) or path.suffix.lower() == ".zarr":
            images = import_module(".formats.ngff", __package__).open_images(path)
        else:
            images = import_module(".formats.folder", __package__).open_images(path, _open_file)
    if not images:
        raise DeconvolutionError(
            f"{path} holds no image, that is, no array of numbers. Name another."
        )
    names = [image.name or stem(path) for image in images]
    return [
        dataclasses.replace(
            image,
            name=name if names.count(name) == 1 else f"{name} ({names[: i + 1].count(name)})",
            path=path,
            files=image.files or (path,),
        )
        for i, (image, name) in enumerate(zip(images, names, strict=True))
    ]


def list_images(path: PathLike) -> list[str]:
    """The names of a file's images, in the order in which `read` numbers them."""
    return [image.name for image in read_all(path)]


def _menu(images: list[Image]) -> str:
    items = [f"{i}: {im.name} ({'×'.join(map(str, im.shape))})" for i, im in enumerate(images)]
    return "; ".join(items[:12]) + (f"; and {len(items) - 12} more" if len(items) > 12 else "")


def _choose(images: list[Image], choice: int | str) -> Image:
    for same in (str, str.casefold):
        for image in images:
            if isinstance(choice, str) and same(image.name) == same(choice):
                return image
    for image in images:
        if image.role == choice:
            return image
    if str(choice).isdecimal() and int(choice) < len(images):
        return images[int(choice)]
    raise DeconvolutionError(
        f"{images[0].path} has no image {choice!r}. Choose by number or name from {_menu(images)}."
    )


def warn_if_half_calibrated(image: Image) -> Image:
    lacking = [a for a in spatial_axes(image.axes) if a not in image.voxel_size]
    if image.voxel_size and image.spacing is None:
        known = ", ".join(f"{a} {size:.4g} µm" for a, size in image.voxel_size.items())
        warn(
            f"{image.name} gives its voxel size only in part ({known}, nothing for "
            f"{' and '.join(lacking)}), so it counts as uncalibrated unless you give the spacing."
        )
    return image


def read(path: PathLike, image: int | str | None = None) -> Image:
    """Open an image with its axes, voxel size, channel names and optics.

    Parameters
    ----------
    path : str or path
        A file, a Zarr store, or a folder with a file for each plane.
    image : int or str, optional
        Which of several images, by number from 0 or by name; see `list_images`. Without it the
        first is opened, with a warning that lists the others.

    Returns
    -------
    Image
        Its `data` are read only when used, where the format allows. No file is left open.

    Raises
    ------
    DeconvolutionError
        If the file is missing, truncated or mislabelled, or needs the ``formats`` extra.
    """
    images = read_all(path)
    if image is not None:
        return warn_if_half_calibrated(_choose(images, image))
    if any(other.role in ("input", "restored") for other in images[1:]):
        warn(
            f"{Path(path).name} holds {len(images)} images and the first is used. To use another, "
            f"give its number or name as the image: {_menu(images)}."
        )
    return warn_if_half_calibrated(images[0])


def _likely_psf(images: list[Image]) -> Image:
    by_role = [image for image in images if image.role == "psf"]
    by_name = [image for image in images if re.search("psf|kern", image.name, re.IGNORECASE)]
    tables = [image for image in images if min(image.shape[-2:]) > 1]
    for candidates in (images, by_role, by_name, tables):
        if len(candidates) == 1:
            return candidates[0]
    smallest, second, *_ = sorted(tables or images, key=lambda image: max(image.shape))
    if not by_name and not by_role and 2 * max(smallest.shape) < max(second.shape):
        warn(
            f"{smallest.name}, by far the smallest array in {smallest.files[0].name}, is taken as "
            f"the PSF. To use another, give its number or name: {_menu(images)}."
        )
        return smallest
    raise DeconvolutionError(
        f"{images[0].path} holds several arrays that could be the PSF. "
        f"Choose one by number or name: {_menu(images)}."
    )


def read_psf(path: PathLike, image: int | str | None = None) -> Image:
    """Open a PSF, from any format of `read`: .mat, .npz, .csv and .txt among them.

    Unlike `read`, this loads the data, turns a grey kernel that was saved as colour back to grey,
    and among several arrays takes only one that is clearly the PSF, by its name or its small size.
    Of a PSF that varies, `data` is the `VaryingPSF`.
    """
    images = read_all(path)
    chosen = warn_if_half_calibrated(
        _likely_psf(images) if image is None else _choose(images, image)
    )
    data = kernel_of(chosen)
    if is_colour(chosen.axes, chosen.shape) and np.all(data[..., 1:3] == data[..., :1]):
        grey = assemble(data[..., 0], chosen.axes[:-1], optics=chosen.optics, squeeze=False)
        return dataclasses.replace(
            chosen, data=grey.data, axes=grey.axes, optics=grey.optics, channel_names=None
        )
    return dataclasses.replace(chosen, data=data)
