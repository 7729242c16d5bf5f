"""Which format an output's name calls for, and whether that name can be written."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import DeconvolutionError
from . import atomic
from .formats import WRITERS
from .image import Image
from .reading import PathLike

FORMATS = {name: writer.suffixes[0] for name, writer in WRITERS.items()}


def _format(path: Path, asked: str | None, several: bool, maps: bool) -> str:
    """The writer for a name. Of two that it fits, the simpler is taken for an image alone."""
    if asked is not None and asked not in FORMATS:
        raise DeconvolutionError(f"There is no format {asked!r}. Choose from {', '.join(FORMATS)}.")
    matches = {
        name: max((len(s) for s in writer.suffixes if path.name.lower().endswith(s)), default=0)
        for name, writer in WRITERS.items()
    }
    named = [name for name, length in matches.items() if 0 < length == max(matches.values())]
    named = [name for name in named if asked in (None, name)]
    if not named:
        ending = FORMATS[asked] if asked else ", ".join(FORMATS.values())
        raise DeconvolutionError(
            f"The name {path.name} does not fit {asked or 'any format that can be written'}. "
            f"End it with {ending}."
        )
    chosen = max(named, key=lambda name: WRITERS[name].holds_maps == several)
    if maps and not WRITERS[chosen].holds_maps:
        raise DeconvolutionError(
            f"The format {chosen} holds a single image and its PSF, so not the ζ map, the residual "
            "or another layer. Leave them out, or write OME-TIFF, which Fiji opens too."
        )
    return chosen


def absolute(path: PathLike) -> Path:
    path = Path(path).expanduser()
    return path.parent.resolve() / path.name


def format_for(path: PathLike, images: Sequence[Image], asked: str | None) -> str:
    maps = any(image.role != "psf" for image in images[1:])
    return _format(Path(path), asked, len(images) > 1, maps)


def check_output(
    path: PathLike,
    *,
    format: str | None = None,
    overwrite: bool = False,
    sources: Iterable[PathLike] = (),
    extras: bool = False,
) -> str:
    """Raise now, before a long run, what `write` would raise of this name; return the format.

    `extras` says that a ζ map or a residual is to be stored too. A PSF fits every format.
    """
    target = absolute(path)
    chosen = _format(target, format, extras, extras)
    if check := WRITERS[chosen].check:
        check()
    with atomic.explained(target):
        atomic.check_target(target, overwrite, sources)
        atomic.check_folder(target)
    return chosen
