"""Open a file of any known format, and choose among its images."""

import dataclasses
import os
import re
from collections import Counter
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..errors import DeconvolutionError, warn
from .file_errors import damaged, reading
from .formats import KNOWN, folder
from .formats.base import Format
from .image import Image, assemble, bayer_caution, is_colour, spatial_axes
from .limits import check_stored
from .litter import is_litter
from .psf_images import kernel_of
from .units import deconvolution_in

PathLike: TypeAlias = str | os.PathLike[str]

_FILES = [format for format in KNOWN if not format.markers]
_STORES = [format for format in KNOWN if format.markers]
_SIGNATURE_BYTES = 512


def is_zarr(path: Path) -> bool:
    """Whether `path` is a folder that stands for one file."""
    return path.is_dir() and any(format.marks(path) for format in _STORES)


def is_readable(path: PathLike) -> bool:
    """Whether `path` is a Zarr store, or a file with the suffix of a known format."""
    path = Path(path)
    known = is_zarr(path) or (path.is_file() and any(format.names(path) for format in _FILES))
    return known and not is_litter(path)


def stem(path: PathLike) -> str:
    """The name without its format's suffix: ``cell.v2`` for ``cell.v2.OME.TIF``."""
    suffixes = "|".join(re.escape(suffix) for format in KNOWN for suffix in format.suffixes)
    return re.sub(rf"(?<=.)(\.ome|\.ij)?({suffixes})$", "", Path(path).name, flags=re.IGNORECASE)


def _identify(path: Path) -> Format:
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if not start:
        raise damaged(path, "it is empty")
    named = [format for format in _FILES if format.names(path)]
    found = next((format for format in _FILES if format.signs(start)), None)
    if found and named and found not in named:
        raise DeconvolutionError(
            f"{path} is named as a {named[0].name} file but holds {found.name} data. "
            f"Rename it to {stem(path)}{found.suffixes[0]}."
        )
    if found:
        return found
    if start.startswith(b"version https://git-lfs"):
        raise DeconvolutionError(f"{path} is a Git LFS pointer. Fetch the file with: git lfs pull")
    if path.name.startswith("._") and start.startswith(b"\0\5\x16\7"):
        raise DeconvolutionError(
            f"{path} holds notes that macOS keeps on {path.name[2:]}. Open that file instead."
        )
    if not named:
        known = ", ".join(format.suffixes[0] for format in KNOWN)
        raise DeconvolutionError(
            f"{path} is in no format that can be read ({known}). Export it as OME-TIFF."
        )
    for format in named:
        if format.allows(start):
            return format
    raise DeconvolutionError(
        f"{path} is named as a {' or '.join(format.name for format in named)} file but does not "
        "begin like one: it is damaged or in another format. Copy it again, or export it as "
        "OME-TIFF."
    )


def _open_file(path: Path) -> list[Image]:
    with reading(path):
        images = _identify(path).read(path)
    return [dataclasses.replace(image, files=image.files or (path,)) for image in images]


def _open(path: Path) -> list[Image]:
    if not path.exists():
        raise DeconvolutionError(f"{path} does not exist. Check the name and the folder.")
    if not path.is_dir():
        return _open_file(path)
    store = next((format for format in _STORES if format.marks(path) or format.names(path)), None)
    return store.read(path) if store else folder.read(path, _open_file)


def _numbered(names: list[str]) -> list[str]:
    """`names`, with a number after each that is there more than once."""
    totals, seen = Counter(names), Counter[str]()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if totals[name] == 1 else f"{name} ({seen[name]})")
    return unique


def read_all(path: PathLike) -> list[Image]:
    """Open every image of a file, lazily where the format allows. See `read`."""
    path = Path(os.path.abspath(Path(path).expanduser()))
    if any(path.name in format.markers for format in _STORES):
        path = path.parent
    try:
        with reading(path):
            images = _open(path)
    except MemoryError:
        raise DeconvolutionError(
            f"Opening {path} takes more memory than is free. If it really is that large, export it "
            "as OME-TIFF or OME-Zarr, which are read in parts."
        ) from None
    if not images:
        raise DeconvolutionError(
            f"{path} holds no image, that is, no array of numbers. Name another."
        )
    names = _numbered([image.name or stem(path) for image in images])
    aliases = _numbered([image.alias or image.name or stem(path) for image in images])
    return [
        dataclasses.replace(
            image,
            name=name,
            alias=alias if image.alias else "",
            path=path,
            files=image.files or (path,),
            deconvolved=image.deconvolved or deconvolution_in(image.name),
        )
        for image, name, alias in zip(images, names, aliases, strict=True)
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
        if choice in (image.role, image.alias or None):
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
        If the file is missing, truncated, mislabelled or beyond the limits on size, or needs the
        ``formats`` extra.
    """
    chosen = _one_image(path, image)
    if caution := bayer_caution(chosen):
        warn(caution)
    return chosen


def open_image(path: PathLike, image: int | str | None = None) -> Image:
    """`read`, for a caller that will restore all of the image and attends to its `cautions`.

    So a large Zarr store with next to nothing in it, which is cheap to look at, is refused here.
    """
    chosen = _one_image(path, image)
    with reading(Path(path)):
        check_stored(chosen.files, chosen.shape, chosen.data.dtype)
    return chosen


def _one_image(path: PathLike, choice: int | str | None) -> Image:
    images = read_all(path)
    if choice is not None:
        return warn_if_half_calibrated(_choose(images, choice))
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
