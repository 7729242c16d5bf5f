"""Which images a batch takes, and what their results are called."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ... import io
from ...errors import DeconvolutionError, collect_warnings
from ...io.litter import is_litter
from ...io.reading import is_zarr

EVERY_IMAGE = "all"

# In a folder these are more often notes and tables than images; named one by one, they are read.
_NOT_TAKEN = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Entry:
    """One image of a batch."""

    source: Path
    image: int | str | None
    target: Path


def is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def entries(
    inputs: Any, folder: Path, ending: str, image: int | str | None, others: Iterable[Path]
) -> list[Entry]:
    """The images of files and folders, less the `others`, such as a PSF that lies among them."""
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not given or not all(isinstance(name, str | os.PathLike) for name in given):
        raise DeconvolutionError("A batch takes a folder, or a list of the names of files.")
    apart = {path.resolve() for path in others}
    found: dict[Path, Path] = {}
    for path in (Path(os.path.abspath(Path(name).expanduser())) for name in given):
        members = _members(path, folder, apart) if is_plain_folder(path) else [path]
        for member in members:
            found.setdefault(member.resolve(), member)
    images = _images(list(found.values()), image)
    names = _names([(source, label) for source, _, label in images])
    return [
        Entry(source, choice, folder / (name + ending))
        for (source, choice, _), name in zip(images, names, strict=True)
    ]


def _members(path: Path, folder: Path, apart: set[Path]) -> list[Path]:
    if path.resolve() == folder.resolve():
        raise DeconvolutionError(
            f"The results would lie among the images in {path}, and a rerun would take them for "
            "images. Choose another folder; one inside it will do."
        )
    members = [
        member
        for member in sorted(path.iterdir(), key=lambda member: _natural(member.name))
        if not (member.name.startswith(".") or is_litter(member))
        and member.suffix.lower() not in _NOT_TAKEN
        and member.resolve() not in apart
        and (io.is_readable(member) or member.suffix.lower() == ".zarr")
    ]
    if not members:
        raise DeconvolutionError(
            f"There is no image in {path}; folders inside it are not searched. Name the folder "
            "that holds the files."
        )
    return members


def _natural(name: str) -> list[Any]:
    """A key by which ``cell2`` comes before ``cell10``."""
    parts = re.split(r"(\d+)", name.casefold())
    return [[int(part) if i % 2 else part for i, part in enumerate(parts)], name]


def _images(sources: list[Path], choice: int | str | None) -> list[tuple[Path, Any, str]]:
    """Each image once, also where it spans several of the files, with a label if it needs one."""
    images: list[tuple[Path, Any, str]] = []
    seen: set[frozenset[Path]] = set()
    for source in sources:
        inside = []
        if choice == EVERY_IMAGE or source.suffix.lower() in (".tif", ".tiff"):
            # A file that cannot be opened fails in its turn, with the reason.
            with suppress(DeconvolutionError), collect_warnings(quiet=True):
                inside = io.read_all(source)
        files = frozenset(file.resolve() for image in inside for file in image.files)
        if len(files) > 1 and files in seen:
            continue
        seen.add(files)
        numbers = [i for i, image in enumerate(inside) if image.role in ("input", "restored")]
        if choice == EVERY_IMAGE and len(numbers) > 1:
            images += [(source, number, str(number)) for number in numbers]
        else:
            images.append((source, None if choice == EVERY_IMAGE else choice, ""))
    return images


def _names(images: Sequence[tuple[Path, str]]) -> list[str]:
    """Each input's stem; where those clash, with its format, then with its folders."""

    def name(source: Path, label: str, detail: int) -> str:
        stem = io.stem(source)
        kind = source.name[len(stem) :].strip(".").replace(".", "_") if detail % 2 else ""
        folders = source.parts[1:-1][-(detail // 2) :] if detail > 1 else ()
        return "_".join(filter(None, (*folders, stem, kind, label)))

    names = [name(*image, 0) for image in images]
    for detail in range(1, 2 * max(len(source.parts) for source, _ in images)):
        counts = Counter(each.casefold() for each in names)
        clashing = [counts[each.casefold()] > 1 for each in names]
        if not any(clashing):
            return names
        names = [
            name(*image, detail) if clash else old
            for image, old, clash in zip(images, names, clashing, strict=True)
        ]
    raise DeconvolutionError(
        "Some inputs have names that differ only in capitals, so their results could replace each "
        "other. Rename them."
    )
