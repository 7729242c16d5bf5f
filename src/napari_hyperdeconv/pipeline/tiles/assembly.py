"""Images larger than memory: restored in overlapping tiles, into a file or as a lazy array."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...errors import collect_warnings
from ...io.lazy import files_behind
from ...kernels.threads import get_threads
from .. import memory_budget
from ..memory_budget import Memory
from ..output import Output, add_to_report
from ..status import Callback, ProgressReporter
from . import schedulers
from .filling import Resources, fill_store
from .planning import sized, tuned, warn_of_seams
from .worker import TileJob, restored_core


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
    as those from `tune` do; so is a PSF that is to be found. The arguments are those of
    `deconvolve_to_zarr`.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    run = tuned(image, psf, {"method": method, **options}, memory, ProgressReporter(None))
    with schedulers.connected(None) as client:
        if client is None:
            slots = os.cpu_count() or 1  # dask's own number of threads
            room = memory_budget.room(memory) / slots
        else:
            room, slots = schedulers.room_on_workers(client, memory)
    tiling = sized(run.job, room, memory, tile, slots)
    warn_of_seams(run.job, tiling)
    threads = 1 if client else max(get_threads() // len(tiling), 1)
    job = TileJob(run.source, run.psf, run.settings, tiling, threads)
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
        As for `deconvolve`. A lazy image is read a tile at a time. With ``"blind"`` or `refine`
        the PSF is searched for once, on the whole image, and stored with the result.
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
        For `io.write`, such as ``channel_names`` and ``placement``. Under ``report`` it may hold
        entries to add to the report.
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
    tell = ProgressReporter(callback, Path(path).name)
    with collect_warnings() as warnings, schedulers.connected(scheduler) as client:
        run = tuned(image, psf, {"method": method, **options}, memory, tell)
        filled = fill_store(run, Path(path), output, Resources(memory, client, tile), tell, sources)
        filled.report["warnings"] = list(warnings)
        described = {"like": like, "spacing": stored_spacing(run.settings), **(metadata or {})}
        add_to_report(filled.report, described.pop("report", {}))
        with filled.store, memory_budget.writing(memory):
            filled.finish(
                report=filled.report,
                psf=run.job.psf if "psf" in output.keep or run.estimate is not None else None,
                **described,
            )
    tell("writing", 1.0)
    return filled.report


def stored_spacing(settings: Mapping[str, Any]) -> list[float] | None:
    """The voxel size as files hold it, where one value may have stood for all axes."""
    spacing, count = settings["spacing"], sum(letter in "ZYX" for letter in settings["axes"])
    return spacing and list(spacing * count if len(spacing) == 1 else spacing[-count:])
