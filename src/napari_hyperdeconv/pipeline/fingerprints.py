"""Fingerprints, by which a rerun knows its own earlier work."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..io.litter import is_litter
from ..model.varying_psf import VaryingPSF

_SAMPLE = 2**18  # bytes read from each of a few places in a file


def digest(*things: Any) -> str:
    """A fingerprint of plain data, arrays and PSFs of any form."""
    state = hashlib.sha256()

    def add(thing: Any) -> None:
        if isinstance(thing, VaryingPSF):
            add(thing.to_dict())
        thing = getattr(thing, "kernels", thing)
        if isinstance(thing, Mapping):
            add(sorted(thing.items()))
        elif isinstance(thing, list | tuple):
            state.update(f"[{len(thing)}".encode())
            for part in thing:
                add(part)
        elif hasattr(thing, "shape"):
            values = np.ascontiguousarray(thing)
            state.update(f"{values.dtype}{values.shape}".encode())
            state.update(values.data)
            if np.ma.is_masked(thing):
                add(np.ma.getmaskarray(thing))
        else:
            state.update(f"{float(thing) if type(thing) is int else thing!r},".encode())

    add(things)
    return state.hexdigest()[:32]


def _files(path: Path) -> list[Path]:
    """A file, or those in a store, less what the operating system has dropped there."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    return [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file()
        and not any(is_litter(Path(part)) for part in file.relative_to(path).parts)
    ]


def files_digest(paths: Iterable[Path]) -> str:
    """A fingerprint of the sizes of files and of samples of their bytes, which copying keeps."""
    files = [file for path in paths for file in _files(path)]
    state = hashlib.sha256(str([file.stat().st_size for file in files]).encode())
    for file in files[:: max(len(files) // 16, 1)]:
        with file.open("rb") as stream:
            size = file.stat().st_size
            for start in range(0, size, max(_SAMPLE, size // 8)):
                stream.seek(start)
                state.update(stream.read(_SAMPLE))
    return state.hexdigest()[:32]
