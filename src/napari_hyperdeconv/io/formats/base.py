"""What a module tells of its format."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..image import Image


@dataclass(frozen=True)
class Writer:
    """One way to write a format.

    Attributes
    ----------
    name
        What `write` takes as its ``format``.
    suffixes
        Endings that it accepts, the usual one first. The longest match wins among writers.
    write
        Stores images at a path that does not exist yet. Their data are `streaming.Converted`, to be
        handed to `streaming.pour`; `record.encode` gives the text that brings them back whole.
    dtypes
        The pixel types that the format has, narrowest first.
    holds_maps
        Whether ζ and the residual can go beside the image. A PSF always can.
    check
        Raises if a library that is needed is not there.
    """

    name: str
    suffixes: tuple[str, ...]
    write: Callable[[Path, Sequence[Image]], None]
    dtypes: tuple[str, ...]
    holds_maps: bool = True
    check: Callable[[], object] | None = None


@dataclass(frozen=True)
class Format:
    """A file format. Its module is loaded with the package, so it imports its library on use.

    Attributes
    ----------
    name
        As messages call it.
    suffixes
        In lower case, the usual one first.
    read
        Gives a file's images, each made by `image.assemble`. A `lazy.FileArray` checks its size
        against the `limits`; a reader that decodes at once does so first. Whatever it raises is
        reported under the file's name.
    signature
        A pattern for the first bytes, by which a file is known whatever its name.
    unsigned
        A pattern for other first bytes, which are accepted only under one of the suffixes.
    markers
        Of a format that is a folder: the files that show it.
    """

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path], list[Image]]
    signature: bytes | None = None
    unsigned: bytes | None = None
    markers: tuple[str, ...] = ()
    writers: tuple[Writer, ...] = ()

    def names(self, path: Path) -> bool:
        return path.name.lower().endswith(self.suffixes)

    def signs(self, start: bytes) -> bool:
        return _begins(self.signature, start)

    def allows(self, start: bytes) -> bool:
        return _begins(self.unsigned, start)

    def marks(self, folder: Path) -> bool:
        return any((folder / name).is_file() for name in self.markers)


def _begins(pattern: bytes | None, start: bytes) -> bool:
    return pattern is not None and re.match(pattern, start, re.DOTALL) is not None
