"""How large an image or a PSF may be, checked on what a header declares before a pixel is read."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Shape
from ..errors import DeconvolutionError
from .file_errors import damaged
from .litter import is_litter

MAX_IMAGE_PIXELS = 10**13  # several times a cleared mouse brain, imaged whole
MAX_AXIS_LENGTH = 10**7  # a slide scan has some 10^5 pixels a side, a recording 10^6 frames
MAX_PSF_PIXELS = 2**28  # 256 planes of 1024 × 1024

# Pixels of up to this many bytes are cheap to try, however small their file.
ALWAYS_TRIED_BYTES = 2**28
# Blank images shrink about 30,000-fold under Zstandard, and real ones less than 1,000-fold.
MAX_COMPRESSION = 10**5
DEFLATE_RATIO = 1032  # the most that zlib, gzip, zip and PNG can shrink anything


def _in_words(shape: Sequence[int]) -> str:
    return " × ".join(f"{int(n):,}" for n in shape)


def _count(shape: Sequence[int]) -> int:
    return math.prod(int(n) for n in shape)


def _file_sizes(paths: Iterable[Path]) -> Iterator[int]:
    for path in paths:
        if not path.is_dir():
            yield path.stat().st_size
        for folder, _, names in os.walk(path):
            files = (Path(folder, name) for name in names)
            yield from (file.stat().st_size for file in files if not is_litter(file))


def _stored_under(paths: Iterable[Path], enough: float) -> int | None:
    """The bytes in `paths`, or `None` if `enough`; of a store, the first few files settle that."""
    stored = 0
    for size in _file_sizes(paths):
        if (stored := stored + size) >= enough:
            return None
    return stored


def check_shape(path: Path, shape: Sequence[int]) -> None:
    if any(n < 0 for n in shape):
        raise damaged(path, f"it declares {_in_words(shape)} pixels")
    if _count(shape) > MAX_IMAGE_PIXELS or max(shape, default=0) > MAX_AXIS_LENGTH:
        raise DeconvolutionError(
            f"{path} declares {_in_words(shape)} pixels, and the limit is {MAX_IMAGE_PIXELS:.0e} "
            f"in all and {MAX_AXIS_LENGTH:,} along an axis. If that size is right, export a part."
        )


def check_stored(
    paths: Sequence[Path], shape: Sequence[int], dtype: Any, always: int = ALWAYS_TRIED_BYTES
) -> None:
    """Refuse an image beyond the limits, or a large one of which `paths` hold next to nothing."""
    check_shape(paths[0], shape)
    declared = _count(shape) * np.dtype(dtype).itemsize
    if declared <= always or (stored := _stored_under(paths, declared / MAX_COMPRESSION)) is None:
        return
    raise DeconvolutionError(
        f"{paths[0]} declares {_in_words(shape)} pixels but stores only {stored:,} bytes, so it is "
        f"blank or most of it is missing (the limit is {MAX_COMPRESSION:,} bytes of pixels for "
        "each one stored). Copy or export it again."
    )


def check_chunks(path: Path, shape: Shape, chunk: Shape, always: int, least_bytes: int) -> None:
    """Refuse more than `always` chunks with under `least_bytes` each; even blank ones take time."""
    count = _count([math.ceil(n / side) for n, side in zip(shape, chunk, strict=True)])
    if count > always and (stored := _stored_under([path], count * least_bytes)) is not None:
        raise DeconvolutionError(
            f"{path} declares {_in_words(shape)} pixels in {count:,} chunks but stores only "
            f"{stored:,} bytes, so it is blank or most of it is missing. Copy or export it again."
        )


def check_encoded(path: Path, shape: Sequence[int], bits: float, stored: int, ratio: int) -> None:
    """Refuse pixels of `bits` each that a codec of this best `ratio` cannot get from `stored`."""
    if _count(shape) * bits / 8 > stored * ratio:
        raise damaged(
            path, f"it declares {_in_words(shape)} pixels, which {stored:,} bytes cannot hold"
        )


def check_psf(path: Path | str, shape: Sequence[int]) -> None:
    if _count(shape) > MAX_PSF_PIXELS:
        raise DeconvolutionError(
            f"{path} has {_in_words(shape)} pixels, and the limit for a PSF is {MAX_PSF_PIXELS:,}. "
            "Check that it is the PSF and not the image, and crop it to where its light ends."
        )
