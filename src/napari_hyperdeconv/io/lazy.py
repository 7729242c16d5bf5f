"""Arrays that stay in their file until a part of them is asked for.

They hold no open file: each read opens, reads and closes. So they can be pickled, read from many
threads and processes at once, and dropped without being closed.
"""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ..arrays import Array, Shape, Window
from ..errors import DeconvolutionError
from .file_errors import reading, require_length
from .limits import check_stored

CHUNK_SIDE = 1024

_opened: "WeakValueDictionary[str, FileArray]" = WeakValueDictionary()


def extent(window: Window) -> Shape:
    return tuple(s.stop - s.start for s in window)


def windows(shape: Shape, chunks: Shape) -> Iterator[Window]:
    """Cover `shape` with windows of at most `chunks`."""
    cuts = (
        [slice(i, min(i + c, n)) for i in range(0, n, c)]
        for n, c in zip(shape, chunks, strict=True)
    )
    return itertools.product(*cuts)


def positions(window: Window) -> Iterator[tuple[Shape, Shape]]:
    """Each position in `window`: counted from the window's corner, and from the array's."""
    for local in np.ndindex(extent(window)):
        yield local, tuple(i + s.start for i, s in zip(local, window, strict=True))


def split_key(key: Any, shape: Shape) -> tuple[Window, tuple[Any, ...]]:
    """Split an index of integers and slices into a plain window and what to take from that."""
    parts = list(key) if isinstance(key, tuple) else [key]
    if not any(part is Ellipsis for part in parts):
        parts.append(Ellipsis)
    at = next(i for i, part in enumerate(parts) if part is Ellipsis)
    parts[at : at + 1] = [slice(None)] * (len(shape) - len(parts) + 1)
    window: list[slice] = []
    rest: list[Any] = []
    for part, n in zip(parts, shape, strict=True):
        picked = range(n)[part]
        if isinstance(picked, int):
            window.append(slice(picked, picked + 1))
            rest.append(0)
        else:
            low, high = sorted((picked[0], picked[-1])) if picked else (0, -1)
            window.append(slice(low, high + 1))
            rest.append(slice(None, None, picked.step))
    return tuple(window), tuple(rest)


def chunks_for(shape: Shape, axes: str, unit: Shape | None = None) -> Shape:
    """Chunks of about a megapixel in whole `unit`s, the least that the file can deliver."""
    chunks = [min(u, n) for u, n in zip(unit or (1,) * len(shape), shape, strict=True)]
    for i in reversed(range(len(shape))):
        if axes[i] in "TC" and i < len(shape) - 1:
            continue
        room = CHUNK_SIDE**2 // math.prod(chunks)
        if axes[i] == "X":
            room = min(room, CHUNK_SIDE // chunks[i])
        if axes[i] == "Y" and axes[-1] == "C":
            room *= chunks[-1]
        chunks[i] = min(shape[i], chunks[i] * max(room, 1))
    return tuple(chunks)


def stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class FileArray:
    """A read-only array whose windows come from `fetch`, a picklable function.

    `witness` is the file whose size and time show that the image is still the one opened.
    `files` hold the pixels, if not `path` alone; give none where the size needs no check.
    """

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        dtype: Any,
        fetch: Callable[[Window], Array],
        witness: Path | None = None,
        files: Sequence[Path] | None = None,
    ) -> None:
        if files is None or files:
            check_stored(files or [path], shape, dtype)
        self.path, self.fetch, self.witness = path, fetch, witness or path
        self.shape = tuple(int(n) for n in shape)
        self.ndim = len(self.shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.stamp = stamp(self.witness)

    def __getitem__(self, key: Any) -> Any:
        window, rest = split_key(key, self.shape)
        if 0 in extent(window):
            return np.empty(extent(window), self.dtype)[rest]
        with reading(self.path):
            if stamp(self.witness) != self.stamp:
                raise DeconvolutionError(f"{self.path} has changed since it was opened. Reopen it.")
            return np.asarray(self.fetch(window), self.dtype).reshape(extent(window))[rest]

    def lazy(self, axes: str, unit: Shape | None = None, part: object = None) -> Any:
        """Wrap in a dask array. `part` tells this array from the others in its file."""
        import dask.array as da

        chunks = chunks_for(self.shape, axes, unit)
        identity = repr((self.witness, self.stamp, part, self.shape, self.dtype, chunks))
        name = "read-" + hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:32]
        source = _opened.setdefault(name, self)
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(source, chunks, name=name, fancy=False, meta=meta)


def files_behind(data: Any) -> list[Path]:
    """The files from which a lazy array reads."""
    layers = getattr(getattr(data, "dask", None), "layers", ())
    return [source.path for name in layers if (source := _opened.get(name)) is not None]


def loaded(data: Any) -> Array:
    """A whole array in memory. One that reads our files does so here, and not on a cluster.

    Given a scheduler's name, or none, dask loads its library for clusters, 20 MB, to look for one.
    """
    if not files_behind(data):
        return np.asarray(data)
    from dask.threaded import get

    return np.asarray(data.compute(scheduler=get))


def read_raw(
    path: Path, offset: int, shape: Shape, dtype: Any, window: Window, order: Any = "C"
) -> Array:
    """Copy a window out of uncompressed pixels."""
    return np.array(np.memmap(path, dtype, "r", offset, shape, order)[window], subok=False)


def raw_array(path: Path, offset: int, shape: Shape, dtype: Any, order: str = "C") -> FileArray:
    require_length(path, offset + math.prod(map(int, shape)) * np.dtype(dtype).itemsize)
    return FileArray(path, shape, dtype, partial(read_raw, path, offset, shape, dtype, order=order))
