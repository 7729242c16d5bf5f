"""How saved files name other files. People publish them, so they spell out no folder of ours."""

import os
from collections.abc import Iterable
from pathlib import Path


def _whole(name: str | Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(name)))


def seen_from(folder: Path, name: str | Path) -> str:
    """The way from `folder` to a file, so that the two can move together.

    No way leads to another drive; that file keeps its full name.
    """
    folder, file = _whole(folder), _whole(name)
    if file.is_relative_to(folder):
        return file.relative_to(folder).as_posix()
    try:
        # The system takes ".." from where a linked folder really lies.
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:
        return file.as_posix()


def found_from(folder: Path, name: str) -> str:
    """Undo `seen_from`."""
    as_written = _whole(folder / os.path.expanduser(name))
    through_links = _whole(folder.resolve() / os.path.expanduser(name))
    return str(through_links if through_links.exists() and not as_written.exists() else as_written)


def is_near(folder: Path, name: str | Path) -> bool:
    """Whether the way to a file stays below the root, and below the folder of all users' homes."""
    try:
        shared = Path(os.path.commonpath([_whole(folder).resolve(), _whole(name).parent.resolve()]))
    except ValueError:
        return False
    return shared != shared.parent and shared not in _whole("~").parents


def for_publishing(folder: Path, name: str | Path) -> str:
    """The way to a file that is near; of any other, whose way would be its full name, the name."""
    return seen_from(folder, name) if is_near(folder, name) else _whole(name).name


def without_folders(text: str, files: Iterable[Path]) -> str:
    """A message in which these files, and their neighbours, go by their names alone."""
    folders = {folder for file in files for folder in (_whole(file).parent, file.parent.resolve())}
    for folder in sorted(folders, key=lambda folder: -len(folder.parts)):
        if folder != folder.parent:
            text = text.replace(f"{folder}{os.sep}", "")
    return text
