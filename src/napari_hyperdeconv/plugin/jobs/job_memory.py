"""What jobs remember for each other, so that a PSF is searched for once and weights chosen once."""

import threading
import uuid
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Call:
    """The arguments of `deconvolve`, a sentence on a computed PSF, and the search if one ran."""

    image: Any
    psf: Any
    options: dict[str, Any]
    origin: str = ""
    search: "Search | None" = None


@dataclass(frozen=True, eq=False)
class Search:
    """A PSF that was found in an image.

    Attributes
    ----------
    question
        All that the answer depends on.
    estimate
        The `PSFEstimate`.
    """

    question: Any
    estimate: Any
    warnings: list[str]
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(eq=False)
class Searches:
    """The latest search, which outlasts a change of the method or its options."""

    latest: Search | None = None


@dataclass(eq=False)
class Tuning:
    """What holds for as long as no choice but the strength changes, and no pixel."""

    pixels: Any = None
    call: Call | None = None
    settings: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)


def fingerprint(data: Any) -> Any:
    """Changes when an array in memory is edited in place, which napari does not announce.

    An array on disk is not read for this, and counts as the same while it is the same object.
    """
    if not isinstance(data, np.ndarray) or isinstance(data, np.memmap):
        return _Same(data)
    checksum = 0
    for values in (np.ma.getdata(data), np.asarray(np.ma.getmask(data))):
        for part in values if values.ndim > 2 else [values]:
            checksum = zlib.crc32(np.ascontiguousarray(part).view(np.uint8).data, checksum)
    return data.shape, data.dtype, checksum


@dataclass(frozen=True, eq=False)
class _Same:
    item: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.item is self.item
