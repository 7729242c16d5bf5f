"""An array in a work folder, which knows which of its blocks are on the disk."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...arrays import Window
from ...errors import DeconvolutionError
from .. import atomic
from ..lazy import split_key
from ..streaming import AxisView


@dataclass(frozen=True)
class StoredArray(AxisView):
    """An array of a `ResultStore`. A block is on the disk when its assignment returns."""

    folder: Path

    def _chunk_files(self, window: Window) -> Iterator[Path]:
        spans = zip(self._stored_window(window), self.stored.chunks, strict=True)
        for cell in itertools.product(*(range(w.start // n, -(-w.stop // n)) for w, n in spans)):
            yield self.folder / self.stored.metadata.encode_chunk_key(cell)

    def holds(self, key: Any = ...) -> bool:
        """Whether every chunk that `key` touches has been written, and is still there."""
        files = self._chunk_files(split_key(key, self.shape)[0])
        return all(file.is_file() and file.stat().st_size for file in files)

    def __setitem__(self, key: Any, block: Any) -> None:
        if not (self.folder / "zarr.json").is_file():
            raise DeconvolutionError(
                "This block belongs to a run that has ended, or whose unfinished result was "
                "removed or begun afresh by another run. Start the run again."
            )
        super().__setitem__(key, block)
        files = list(self._chunk_files(split_key(key, self.shape)[0]))
        folders = {p for file in files for p in file.parents if p.is_relative_to(self.folder)}
        for path in (*files, *folders):
            atomic.sync(path)
