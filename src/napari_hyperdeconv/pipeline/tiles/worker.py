"""One tuned image in tiles: what a worker needs to restore any of them."""

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Shape, Window
from ...errors import collect_warnings
from ...io.streaming import is_dask
from ...kernels.threads import thread_limit
from ...model.margins import as_part_of
from ...restore import Progress, deconvolve
from ...restore.frames import FrameReader
from ...restore.job import plan
from ...restore.source import Source
from .. import memory_budget
from ..fingerprints import digest
from ..small_files import write_small_files
from .geometry import Tiling, psf_within

Pieces = tuple[Any, Any]  # a tile of the image and of its mask

_SMALL_TILE = 2**16  # pixels


@dataclass(frozen=True, eq=False)
class TileJob:
    """Everything that tiles share. It is sent to each worker once.

    Attributes
    ----------
    source
        `None` where the graph hands each task its pieces.
    settings
        From `tune`, so that no tile decides anything by itself.
    threads
        For each tile.
    targets, notes
        The arrays to fill, by role, and the folder in which finished tiles leave a note.
    permit
        A file without which a tile gives up, since its run has ended.
    progress
        Gets a tile's number and the share of it that is done.
    """

    source: Source | None
    psf: Any
    settings: dict[str, Any]
    tiling: Tiling
    threads: int = 1
    targets: Mapping[str, Any] | None = None
    notes: Path | None = None
    permit: Path | None = None
    progress: Callable[[int, float], None] | None = None

    def cut(self, number: int) -> Pieces:
        """A tile with its margin; lazy if the image is a dask array."""
        assert self.source is not None
        image, mask, along = self.source.image, self.source.mask, self.source.mask_axes
        runs = self.tiling[number].runs(self.tiling.shape)
        if mask is not None:
            lengths = zip(along, mask.shape, strict=True)
            mask = _joined(mask, [runs[a] if n > 1 else [slice(0, 1)] for a, n in lengths])
            mask = mask[tuple(slice(None) if a in along else None for a in range(len(runs)))]
        return _joined(image, runs), mask

    def read(self, number: int) -> Pieces:
        image, mask = (
            piece.compute(scheduler="synchronous") if is_dask(piece) else piece
            for piece in self.cut(number)
        )
        return image, mask

    def solve(
        self, number: int, pieces: Pieces, roles: tuple[str, ...]
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        """A tile's core by role, and its report."""
        tile, (image, mask) = self.tiling[number], pieces
        psf, inner = psf_within(self.psf, self.settings["axes"], tile.origin), tile.inner

        def callback(progress: Progress) -> None:
            self.reached(number, progress.fraction)

        with thread_limit(self.threads), as_part_of(self._frame), collect_warnings(quiet=True):
            result = deconvolve(image, psf, mask=mask, callback=callback, **self.settings)
            arrays = {role: getattr(result, role) for role in roles}
            report = result.report
            del result
            for channel, counts in zip(
                report["channels"], self._counts(pieces, inner, report), strict=True
            ):
                channel["pixels"] = counts
        return {role: a[inner] for role, a in arrays.items() if a is not None}, report

    @property
    def _frame(self) -> Shape | None:
        """The whole volume, if its tiles are to have its grid's margins."""
        tiling = self.tiling
        sides = (n for n, extra in zip(tiling.shape, tiling.margin, strict=True) if extra)
        return tuple(sides) if tiling.padding else None

    def reached(self, number: int, share: float) -> None:
        """Pass on a tile's progress, and raise if its run has ended."""
        if self.permit is not None:
            self.permit.stat()
        if self.progress is not None:
            self.progress(number, share)

    def kept(self, number: int, fingerprint: str) -> dict[str, Any]:
        """The note of a tile that is on the disk, made from this input; else an empty one."""
        assert self.targets is not None
        note, core = read_note(self.note_file(number)), self.tiling[number].core
        whole = note.get("input") == fingerprint and all(
            array.holds(core) for array in self.targets.values()
        )
        return note if whole else {}

    def note_file(self, number: int) -> Path:
        assert self.notes is not None
        return self.notes / f"{number}.json"

    def _counts(self, pieces: Pieces, inner: Window, report: dict[str, Any]) -> list[Any]:
        """The pixels left out of the core alone, so that tiles add up to the image."""
        counts = [channel["pixels"] for channel in report["channels"]]
        if all(sum(each.values()) == each["total"] for each in counts):
            sizes = zip(inner, report["axes"], strict=True)
            total = math.prod(part.stop - part.start for part, letter in sizes if letter != "C")
            return [each | {"total": total} for each in counts]
        options = dict(self.settings)
        job = plan(pieces[0].shape, self.psf, options.pop("method"), options)
        source = Source.of(*pieces, job.layout)
        window = tuple(inner[axis] for axis in job.layout.spatial)
        readers = (FrameReader(source, job, group) for group in job.groups)
        return [each for reader in readers for each in reader.read(0, window).counts]

    def tidy(self) -> None:
        """Free what a tile has left behind, unless that takes longer than the tile did."""
        if math.prod(self.tiling.largest) > _SMALL_TILE:
            memory_budget.release()

    def bare(self) -> "TileJob":
        return replace(self, source=None)


def _joined(array: Any, runs: list[list[slice]]) -> Any:
    """The runs of `array` along each axis, end to end."""
    for axis, along in enumerate(runs):
        if along[1:]:
            parts = [_joined(array, [*runs[:axis], [run], *runs[axis + 1 :]]) for run in along]
            join: Any = np.ma.concatenate if np.ma.isMaskedArray(parts[0]) else np.concatenate
            return join(parts, axis)
    return array[tuple(along[0] for along in runs)]


def restored_core(job: TileJob, number: int, pieces: Pieces | None) -> Array:
    """The task of a lazy result."""
    core = job.solve(number, pieces or job.read(number), ("restored",))[0]["restored"].copy()
    job.tidy()
    return core


def store_core(job: TileJob, number: int, pieces: Pieces | None) -> dict[str, Any]:
    """The task of a stored result; it returns the tile's note.

    The note is written once the tile is on the disk, and holds a fingerprint of its input. So a
    tile is done again if its worker died, its pixels have changed or its chunks are gone.
    """
    assert job.targets is not None
    job.reached(number, 0.0)
    pieces = pieces or job.read(number)
    file, fingerprint = job.note_file(number), digest(*pieces)
    if note := job.kept(number, fingerprint):
        note["resumed"] = True
    else:
        cores, report = job.solve(number, pieces, tuple(job.targets))
        job.reached(number, 1.0)
        file.unlink(missing_ok=True)
        for role in cores:
            job.targets[role][job.tiling[number].core] = cores[role]
        if number:
            report = {key: report[key] for key in ("channels", "converged", "warnings")}
        limits = [float(cores["restored"].min()), float(cores["restored"].max())]
        note = {"input": fingerprint, "limits": limits, "report": report}
        write_small_files({file: json.dumps(note)})
        del cores
    del pieces
    job.tidy()
    job.reached(number, 1.0)
    return note


def read_note(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def joint_report(notes: list[dict[str, Any]], shape: Shape) -> dict[str, Any]:
    """The whole image's report. Its history is that of the first tile."""
    reports = [note["report"] for note in notes]
    channels = []
    for place, channel in enumerate(reports[0]["channels"]):
        counts: Counter[str] = Counter()
        for report in reports:
            counts.update(report["channels"][place]["pixels"])
        channels.append(channel | {"pixels": dict(counts)})
    return dict(
        reports[0],
        shape=list(shape),
        channels=channels,
        converged=all(report["converged"] for report in reports),
        warnings=list(dict.fromkeys(text for report in reports for text in report["warnings"])),
    )
