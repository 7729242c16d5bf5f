"""Images larger than memory: restored in overlapping tiles, into a file or as a lazy array."""

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__, io
from ...errors import DeconvolutionError, collect_warnings, warn
from ...io.atomic import explained, hidden_name
from ...io.lazy import files_behind
from ...io.writing import absolute
from ...kernels.threads import get_threads
from .. import memory_budget
from ..fingerprints import digest
from ..memory_budget import Memory
from ..output import Output
from ..small_files import write_small_files
from ..status import Callback, Teller
from . import schedulers
from .geometry import Tiling
from .planning import TUNING_SHARE, Tuned, need, sized, tuned, warn_of_seams
from .worker import TileJob, joint_report, read_note, restored_core

_PLAN_VERSION = 1
_WRITING_SHARE = 0.05
_STEP = 16e6  # room is rounded down to this, so that like runs get like tiles


def deconvolve_lazy(
    image: Any,
    psf: Any,
    method: Any = None,
    *,
    memory: Memory = None,
    tile: Any = None,
    **options: Any,
) -> Any:
    """The restored image as a dask array, each chunk of which is solved when it is asked for.

    The weights are chosen at once, in one pass over the image, unless the options hold them all,
    as those from `tune` do. The arguments are those of `deconvolve_to_zarr`.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    run = tuned(image, psf, {"method": method, **options}, memory, Teller(None))
    with schedulers.connected(None) as client:
        if client is None:
            slots = os.cpu_count() or 1  # dask's own number of threads
            room = memory_budget.room(memory) / slots
        else:
            room, slots = schedulers.room_on_workers(client, memory)
    tiling = sized(run.job, room, memory, tile, slots)
    warn_of_seams(run.job, tiling)
    threads = 1 if client else max(get_threads() // len(tiling), 1)
    job = TileJob(run.source, psf, run.settings, tiling, threads)
    tiles, keys = schedulers.graph_of(restored_core, job, share_reads=True)
    source, places = keys[0][0], np.ndindex(tiling.counts)
    name = f"restored-{source}"
    layer: Any = {(name, *place): key for place, key in zip(places, keys, strict=True)}
    graph = HighLevelGraph({**tiles.layers, name: layer}, {**tiles.dependencies, name: {source}})
    chunks = da.core.normalize_chunks(tiling.core, tiling.shape)
    return da.Array(graph, name, chunks, dtype=np.float32)


def deconvolve_to_zarr(
    image: Any,
    psf: Any,
    path: str | os.PathLike[str],
    method: Any = None,
    *,
    memory: Memory = None,
    scheduler: Any = None,
    tile: Any = None,
    keep: Iterable[str] = (),
    overwrite: bool = False,
    metadata: Mapping[str, Any] | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Restore an image of any size into a file. If interrupted, the same call resumes.

    Parameters
    ----------
    image, psf, method, **options
        As for `deconvolve`. A lazy image is read a tile at a time.
    path
        An OME-Zarr store, or a name in another format of `io.write`, which is then converted from
        a temporary store. Open it with `io.read_result`.
    memory
        A bound on the whole process, such as ``"2GB"``; on a cluster, on each worker. By default
        it follows the memory that is free.
    scheduler
        A ``distributed.Client``, a cluster, a scheduler's address or file, or ``"threads"``. By
        default the active client if there is one, else local threads.
    tile
        The tiles' size without their margin, in place of that which follows from `memory`.
    keep
        Which of ``"zeta"``, ``"residual"`` and ``"psf"`` to store too.
    overwrite
        Whether to replace `path` if it exists.
    metadata
        For `io.write`, such as ``channel_names`` and ``placement``.
    callback
        Called with a `Status`, perhaps from another thread. It raises to cancel.

    Returns
    -------
    dict
        The report, which is also in the file.
    """
    output = Output(keep=tuple(keep), overwrite=overwrite)
    like = image if isinstance(image, io.Image) else None
    sources = [*files_behind(image), *(like.files if like else ())]
    io.check_output(path, overwrite=overwrite, sources=sources, extras=bool(output.keep))
    tell = Teller(callback, Path(path).name)
    with collect_warnings() as warnings, schedulers.connected(scheduler) as client:
        run = tuned(image, psf, {"method": method, **options}, memory, tell)
        filled = fill_store(
            run, psf, Path(path), output, Means(memory, client, tile), tell, sources
        )
        filled.report["warnings"] = list(warnings)
        with memory_budget.writing(memory):
            filled.store.finish(
                report=filled.report,
                psf=run.job.psf if "psf" in output.keep else None,
                **{"like": like, "spacing": stored_spacing(run.settings), **(metadata or {})},
            )
    tell("writing", 1.0)
    return filled.report


@dataclass(frozen=True)
class Means:
    """What a run may use: a bound on memory, a cluster's client, a size of tile."""

    memory: Memory = None
    client: Any = None
    tile: Any = None


@dataclass(frozen=True, eq=False)
class Filled:
    """A store with every tile in it, and the lowest and highest restored value."""

    store: io.ResultStore
    job: TileJob
    report: dict[str, Any]
    limits: tuple[float, float]


def stored_spacing(settings: Mapping[str, Any]) -> list[float] | None:
    """The voxel size as files hold it, where one value may have stood for all axes."""
    spacing, count = settings["spacing"], sum(letter in "ZYX" for letter in settings["axes"])
    return spacing and list(spacing * count if len(spacing) == 1 else spacing[-count:])


def plan_file(path: Path) -> Path:
    """Where an unfinished run for `path` has noted its settings and tiles."""
    return hidden_name(absolute(path).resolve(), "tiles") / "scratch" / "plan.json"


def fill_store(
    run: Tuned,
    psf: Any,
    path: Path,
    output: Output,
    means: Means,
    tell: Teller,
    sources: Iterable[Path] = (),
) -> Filled:
    """Restore the tiles that the store for `path` does not hold yet."""
    import dask.array  # noqa: F401 (loaded now, so that its memory is counted)
    import zarr  # noqa: F401

    if means.client is None:
        room, slots = memory_budget.room(means.memory) // _STEP * _STEP, 1
    else:
        room, slots = schedulers.room_on_workers(means.client, means.memory)
    if (lacking := memory_budget.WRITER_BYTES - memory_budget.room(means.memory)) > 0:
        raise memory_budget.too_little(means.memory, lacking + _STEP, "to write the result")
    roles = ["restored", *(role for role in ("zeta", "residual") if role in output.keep)]
    if "zeta" in roles and not run.has_zeta:
        roles.remove("zeta")
    tiling = sized(run.job, room, means.memory, means.tile, slots)
    identity = digest(__version__, tiling.shape, roles, psf)
    settings = run.settings
    if earlier := read_note(plan_file(path)):
        settings, tiling = _taken_up(earlier, identity, run, tiling, room + _STEP, means)
    store = io.ResultStore(
        path,
        tiling.shape,
        axes=settings["axes"],
        chunks=tiling.chunks,
        roles=roles,
        key=digest(identity, settings, tiling.core, tiling.margin),
        format=output.format,
        overwrite=output.overwrite,
        sources=sources,
    )
    plan = {
        "identity": identity,
        "settings": settings,
        "core": tiling.core,
        "margin": tiling.margin,
    }
    job = TileJob(run.source, psf, settings, tiling, 1, store.arrays, store.scratch)
    blurred = run.job.layout.blurred
    size = " × ".join(str(tiling.core[axis]) for axis in blurred)
    note = f"Working in {len(tiling)} tile{'s' * (len(tiling) > 1)} of {size} pixels"
    finished = sum(file.stem.isdecimal() for file in store.scratch.iterdir())
    note += f"; resuming after {finished} of them." if finished else "."
    if tiling.overlap > 3:
        note += f" Each pixel is solved {tiling.overlap:.0f} times; larger tiles would be faster."
    tell("solving", note=note)
    warn_of_seams(run.job, tiling)

    def advance(done: float) -> None:
        tell("solving", TUNING_SHARE + (1 - TUNING_SHARE - _WRITING_SHARE) * done)

    with explained(path):
        write_small_files({plan_file(path): json.dumps({"format_version": _PLAN_VERSION, **plan})})
        notes = _run(job, means.client, int(room // need(run.job, tiling.largest)), advance)
    report = joint_report(notes, tiling.shape)
    report["tiles"] = {
        "count": len(tiling),
        "size": [tiling.core[axis] for axis in blurred],
        "margin": [tiling.margin[axis] for axis in blurred],
        "resumed": sum("resumed" in note for note in notes),
    }
    for message in report["warnings"]:
        warn(message)
    tell("writing")
    limits = [limit for note in notes for limit in note["limits"]]
    return Filled(store, job, report, (min(limits), max(limits)))


def _run(job: TileJob, client: Any, fitting: int, tell: Callable[[float], None]) -> list[Any]:
    if client is not None:
        return schedulers.store_on_cluster(job, client, tell)
    workers = max(min(get_threads(), len(job.tiling), fitting), 1)
    return schedulers.store_locally(replace(job, threads=get_threads() // workers), workers, tell)


def _taken_up(
    earlier: dict[str, Any], identity: str, run: Tuned, tiling: Tiling, room: float, means: Means
) -> tuple[dict[str, Any], Tiling]:
    """The settings and tiles of an unfinished run if they still serve, else those of this one."""
    if earlier.get("format_version") != _PLAN_VERSION:
        raise DeconvolutionError(
            "An unfinished run with this output was begun by a newer napari-hyperdeconv. Upgrade "
            "to resume it, or choose another name."
        )
    if earlier["identity"] != identity or not _alike(earlier["settings"], run.settings):
        reason = "had another image, PSF or settings"
    else:
        old = replace(tiling, core=tuple(earlier["core"]), margin=tuple(earlier["margin"]))
        if old == tiling or (means.tile is None and need(run.job, old.largest) <= room):
            return earlier["settings"], old
        reason = "had larger tiles than fit now" if means.tile is None else "had other tiles"
    warn(f"An unfinished run with this output {reason}, so the work starts afresh.")
    return run.settings, tiling


def _alike(a: Any, b: Any) -> bool:
    """Whether two sets of settings differ only by rounding, as on another number of threads."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-4)
    return bool(a == b)
