"""Write under a temporary name and rename, so that a final name never holds half a file."""

import ctypes
import errno
import hashlib
import os
import shutil
import socket
import sys
import unicodedata
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import DeconvolutionError
from .litter import is_litter
from .reading import PathLike, is_zarr


class WriteError(DeconvolutionError, OSError):
    """The system refused a write."""


def _same(a: Path, b: Path) -> bool:
    try:
        return a.samefile(b)
    except OSError:
        return False


def check_target(path: Path, overwrite: bool, sources: Iterable[PathLike] = ()) -> None:
    """Refuse a name that would harm an input, a folder, or a file not meant to be replaced."""
    for source in (Path(s).expanduser().resolve() for s in sources):
        inside = is_zarr(source) and any(_same(source, parent) for parent in path.parents)
        if inside or any(_same(path, p) for p in (source, *source.parents)):
            raise DeconvolutionError(
                f"Writing {path} would change the input {source.name}, which is never "
                "overwritten. Choose another name."
            )
    if path.is_dir() and not is_zarr(path) and not all(map(is_litter, path.iterdir())):
        raise DeconvolutionError(f"{path} is a folder with other files in it. Choose another name.")
    if path.exists() and not overwrite:
        raise DeconvolutionError(
            f"{path} exists already. Choose another name, or ask to overwrite it "
            "(overwrite=True, or --overwrite)."
        )


def check_folder(path: Path) -> None:
    """Refuse a name in a folder that cannot be made or written to."""
    nearest = next(parent for parent in path.parents if parent.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, f"{nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK):
        raise PermissionError(errno.EACCES, f"you have no permission to write in {nearest}")


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def hidden_name(path: Path, label: str) -> Path:
    """A short name beside `path`, however long that is: Windows allows 260 characters in all."""
    # Names that differ only in capitals or in how accents are coded are one file on some systems.
    name = unicodedata.normalize("NFC", path.name).casefold()
    return path.with_name(f".{_digest(name, 10)}.{label}.partial")


def _digest(text: str, length: int) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:length]


def _sweep(path: Path, machine: str) -> None:
    """Remove what killed processes of this machine left on their way to `path`."""
    import psutil

    prefix = hidden_name(path, machine).name.removesuffix(".partial")
    for leftover in path.parent.glob(f"{prefix}-*-*.partial"):
        process = leftover.name.removeprefix(prefix).split("-")[1]
        if process.isdecimal() and not psutil.pid_exists(int(process)):
            remove(leftover)


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    if path.is_dir():
        # Windows and some network file systems cannot do this for a folder.
        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
    else:
        with path.open("r+b") as file:
            os.fsync(file.fileno())


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Say which write failed and what to do about it."""
    try:
        yield
    except DeconvolutionError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = (
            "Free some space or choose another disk" if full else "Choose another folder or name"
        )
        cause = error.strerror or str(error)
        raise WriteError(f"Could not write {path}: {cause}. {remedy}.") from error


@contextmanager
def scratch(path: Path) -> Iterator[Path]:
    """An unused hidden name beside `path`. Whatever has that name afterwards is removed."""
    machine = _digest(socket.gethostname(), 6)
    with explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        _sweep(path, machine)
        temporary = hidden_name(path, f"{machine}-{os.getpid()}-{uuid.uuid4().hex[:6]}")
        try:
            yield temporary
        finally:
            remove(temporary)


def _exchange(a: Path, b: Path) -> bool:
    """Swap two names in one step, where the system and the file system can."""
    if os.name != "posix":
        return False
    libc, names = ctypes.CDLL(None), (os.fsencode(a), os.fsencode(b))
    here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if sys.platform == "darwin":
        return bool(libc.renamex_np(*names, swap) == 0)
    return hasattr(libc, "renameat2") and libc.renameat2(here, names[0], here, names[1], swap) == 0


def _replace_folder(temporary: Path, path: Path) -> None:
    if _exchange(temporary, path):
        remove(temporary)
        return
    # Visible, and never swept: if we are killed between the renames, this is the old result.
    aside = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.old")
    try:
        path.rename(aside)
        temporary.rename(path)
    except BaseException:
        if aside.exists() and not path.exists():
            aside.rename(path)
        raise
    remove(aside)


def publish(temporary: Path, path: Path, overwrite: bool) -> None:
    """Give a finished file or folder its final name."""
    if temporary.is_file():
        sync(temporary)
        if not overwrite:
            # Unlike a rename, a link fails if another writer has taken the name meanwhile.
            with suppress(OSError):
                os.link(temporary, path)
                temporary.unlink()
                return
    check_target(path, overwrite)
    if path.exists() and (path.is_dir() or temporary.is_dir()):
        _replace_folder(temporary, path)
    else:
        temporary.replace(path)
