"""Move pixels from arrays, lazy or not, into files, a bounded block at a time."""

import itertools
import math
import sys
import threading
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, Shape, Window
from ..errors import DeconvolutionError
from ..kernels.threads import get_threads
from .image import reorder
from .lazy import extent, positions, split_key, windows

_BLOCK_PIXELS = 1 << 21
_FETCHED_BYTES = 1 << 27  # from a cluster at a time


def file_letters(axes: str) -> str:
    """`axes` in the letters TCZYX, which are all that OME and ImageJ know."""
    free = [a for a in "TZC" if a not in axes]
    if sum(a not in "TCZYX" for a in axes) > len(free):
        raise DeconvolutionError(
            f"The axes {axes} do not fit the five of this format (TCZYX). "
            "Write FITS, or one part of the array at a time."
        )
    return "".join(a if a in "TCZYX" else free.pop(0) for a in axes)


def is_dask(data: Any) -> bool:
    return hasattr(data, "__dask_graph__")


def blocks(data: Any) -> Any:
    """Windows that cover `data`: whole rows, or whole chunks where it is stored in chunks."""
    shape = tuple(data.shape)
    size = list(getattr(data, "chunks", None) or (1,) * len(shape))
    for i in reversed(range(len(shape))):
        size[i] = min(shape[i], size[i] * max(_BLOCK_PIXELS // math.prod(size), 1))
    return windows(shape, tuple(size))


def quantise(block: Array, dtype: Any, scale: float) -> tuple[Array, int]:
    """Scale and round to integers, and count the pixels that did not fit or were not finite."""
    limits = np.iinfo(dtype)
    values = np.rint(np.multiply(block, scale, dtype=np.float64))
    fitted = np.count_nonzero((values >= limits.min) & (values <= limits.max))
    np.clip(np.nan_to_num(values, copy=False), limits.min, limits.max, out=values)
    return values.astype(dtype), int(values.size - fitted)


@dataclass(frozen=True)
class Converted:
    """`source` as it will be stored. Nothing is converted until a block is written.

    `exact` says that `dtype` is known to hold every value, so that none is rounded or clipped.
    """

    source: Any
    dtype: np.dtype[Any]
    scale: float = 1.0
    exact: bool = False

    @property
    def shape(self) -> Shape:
        return tuple(self.source.shape)

    def convert(self, block: Any) -> Array:
        if np.ma.isMA(block):
            block = np.ma.filled(block.astype(np.result_type(self.dtype, np.float32)), np.nan)
        if self.dtype.kind != "f" and not (self.exact and np.asarray(block).dtype.kind != "f"):
            return quantise(np.asarray(block), self.dtype, self.scale)[0]
        try:
            with np.errstate(over="raise"):
                return np.asarray(block, self.dtype)
        except FloatingPointError:
            raise DeconvolutionError(
                "The image has values beyond 3.4e38, which float32 cannot hold. Scale it down."
            ) from None


@dataclass(frozen=True)
class RawTarget:
    """Uncompressed pixels at a place in a file that exists already.

    It writes where a memory map would be simpler, because a map on a full disk kills the process.
    """

    path: Path
    offset: int
    shape: Shape
    dtype: np.dtype[Any]
    bias: int = 0  # added to each value: FITS has no unsigned 16-bit type

    def __setitem__(self, window: Window, block: Array) -> None:
        if self.bias:
            block = block.astype(np.int32) + self.bias
        block = np.ascontiguousarray(block, self.dtype)
        cut = [i for i, n in enumerate(extent(window)) if n != self.shape[i]]
        run = cut[-1] if cut else 0  # from this axis on, the window is one stretch of the file
        corner = tuple(s.start for s in window[run:])
        with self.path.open("r+b") as file:
            for local, position in positions(window[:run]):
                start = int(np.ravel_multi_index(position + corner, self.shape))
                file.seek(self.offset + start * self.dtype.itemsize)
                file.write(block[local].data)


@dataclass(frozen=True)
class AxisView:
    """`stored`, whose axes are `stored_axes`, indexed as though they were `axes`."""

    stored: Any
    stored_axes: str
    axes: str

    @property
    def shape(self) -> Shape:
        return tuple(self.stored.shape[self.stored_axes.index(a)] for a in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def dtype(self) -> Any:
        return self.stored.dtype

    def _stored_window(self, window: Window) -> Window:
        by_letter = dict(zip(self.axes, window, strict=True))
        return tuple(by_letter.get(a, slice(0, 1)) for a in self.stored_axes)

    def __getitem__(self, key: Any) -> Any:
        window, rest = split_key(key, self.shape)
        return reorder(self.stored[self._stored_window(window)], self.stored_axes, self.axes)[rest]

    def __setitem__(self, key: Any, block: Any) -> None:
        window, rest = split_key(key, self.shape)
        if any(isinstance(part, slice) and part.step != 1 for part in rest):
            raise IndexError("a block is written without steps")
        kept = [n for n, part in zip(extent(window), rest, strict=True) if isinstance(part, slice)]
        block = np.broadcast_to(block, kept).reshape(extent(window))
        self.stored[self._stored_window(window)] = reorder(block, self.axes, self.stored_axes)


@dataclass(frozen=True, eq=False)
class _Sink:
    data: Converted
    target: Any
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __setitem__(self, window: Window, block: Any) -> None:
        converted = self.data.convert(block)
        with self.lock:  # two blocks may share a chunk of the target
            self.target[window] = converted

    def take(self, block: Any, block_id: Shape) -> Array:
        starts = (sum(c[:i]) for c, i in zip(self.data.source.chunks, block_id, strict=True))
        self[tuple(slice(s, s + n) for s, n in zip(starts, block.shape, strict=True))] = block
        return np.ones((1,) * block.ndim, int)

    def task(self) -> Any:
        """A dask scalar whose computation writes every chunk."""
        source = self.data.source
        return source.map_blocks(
            self.take,
            name=f"write-{uuid.uuid4().hex}",
            chunks=(1,) * source.ndim,
            meta=np.empty((0,) * source.ndim, int),
        ).sum()

    def __dask_tokenize__(self) -> int:
        return id(self)


def _cluster_of(arrays: Sequence[Any]) -> Any:
    """The client of the cluster that holds parts of these dask arrays, if one does."""
    distributed = sys.modules.get("distributed")
    futures = distributed.futures_of(list(arrays)) if distributed else ()
    return next((future.client for future in futures), None)


def _fetch_from(client: Any, sinks: Sequence[_Sink]) -> None:
    """Compute chunks on the cluster and write them here: its workers may not see this disk."""
    from dask.base import compute

    def chunks(sink: _Sink) -> Any:
        source = sink.data.source
        return ((sink, at, source.blocks[at]) for at in np.ndindex(source.numblocks))

    def write(batch: list[Any]) -> None:
        fetched = compute(*(chunk for *_, chunk in batch), scheduler=client)
        for (sink, at, _), block in zip(batch, fetched, strict=True):
            sink.take(block, at)

    batch: list[Any] = []
    size = 0
    # Chunks at one place go together, since they come from the same work.
    for group in itertools.zip_longest(*map(chunks, sinks)):
        batch += filter(None, group)
        size += sum(chunk.nbytes for *_, chunk in filter(None, group))
        if size >= _FETCHED_BYTES:
            write(batch)
            batch, size = [], 0
    write(batch)


def pour(arrays: Sequence[Converted], targets: Sequence[Any]) -> None:
    """Fill each target. Lazy arrays are computed together, so work they share is done once."""
    lazy = []
    for data, target in zip(arrays, targets, strict=True):
        sink = _Sink(data, target)
        if is_dask(data.source):
            lazy.append(sink)
        else:
            for window in blocks(data.source):
                sink[window] = data.source[window]
    if not lazy:
        return
    if client := _cluster_of([sink.data.source for sink in lazy]):
        _fetch_from(client, lazy)
        return
    import dask.config
    import dask.threaded

    serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
    workers = 1 if serial else dask.config.get("num_workers", None) or get_threads()
    # A pool of our own, so that after Ctrl-C no thread is still writing when the file is removed.
    with ThreadPoolExecutor(workers) as pool:
        # One scalar: dask.array.store would compute shared chunks once for each array, and
        # allocate the whole array at the end.
        everything: Any = sum(sink.task() for sink in lazy)
        everything.compute(scheduler=dask.threaded.get, pool=pool)
