"""Run one graph of tiles, on local threads or on a cluster."""

import itertools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from uuid import uuid4

from ...errors import DeconvolutionError
from ...io.streaming import is_dask
from .. import memory_budget
from ..memory_budget import Memory
from .worker import TileJob, store_core

_WORKER_BYTES = 400e6  # a worker's interpreter and libraries, and the compiler
_WORKER_SHARE = 0.7  # of its own limit; above 0.8 dask pauses a worker
_UNKNOWN_WORKER = 4e9  # assumed for workers that have not arrived or state no limit
_PATIENCE = 15  # seconds to wait for a scheduler's answer
_LONGEST_PAUSE = 60  # seconds; dask spills or restarts a worker sooner, if it is going to
_POLL, _POLLS_A_LOOK = (
    0.1,
    10,
)  # seconds between looks at the tiles, and so many between the workers


class _Cancelled(Exception):
    """Unwinds the tiles that are still running when the run has ended."""


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The ``distributed.Client`` to use, or `None` for local threads."""
    if scheduler is None:
        yield _active_client()
    elif scheduler == "threads":
        yield None
    elif hasattr(scheduler, "compute"):
        yield scheduler
    else:
        with _connect(scheduler) as client:
            yield client


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def _connect(scheduler: Any) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise DeconvolutionError(
            "A cluster needs dask.distributed. Install napari-hyperdeconv with its 'cluster' extra."
        ) from None
    remedy = "Give the address that it printed as it started (tcp://HOST:PORT), or its JSON file."
    if not hasattr(scheduler, "scheduler_address"):
        scheduler = str(scheduler)
        if not os.path.isfile(scheduler) and ":" not in scheduler:
            raise DeconvolutionError(f"{scheduler!r} does not name a dask scheduler. {remedy}")
    is_file = isinstance(scheduler, str) and os.path.isfile(scheduler)
    where = {"scheduler_file" if is_file else "address": scheduler}
    try:
        return Client(**where, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DeconvolutionError(
            f"No dask scheduler answers at {scheduler}: {error}. {remedy}"
        ) from None


def _workers(client: Any) -> list[dict[str, Any]]:
    return list(client.scheduler_info(n_workers=-1)["workers"].values())


def _all_paused(client: Any) -> bool:
    """Whether there are workers, and none has a task or takes one. dask would wait for ever."""
    workers = _workers(client)
    return bool(workers) and all(
        worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")
        for worker in workers
    )


def room_on_workers(client: Any, memory: Memory) -> tuple[float, int]:
    """The bytes that one tile can have on any worker, and how many tiles run at once."""
    workers, bound, rooms = _workers(client), memory_budget.in_bytes(memory), []
    for worker in workers or [{"memory_limit": 0, "nthreads": 1}]:
        limits = [
            limit for limit in (bound, _WORKER_SHARE * (worker["memory_limit"] or 0)) if limit
        ]
        whole = min(limits, default=_WORKER_SHARE * _UNKNOWN_WORKER)
        rooms.append((whole - _WORKER_BYTES) / worker["nthreads"])
    return min(rooms), sum(worker["nthreads"] for worker in workers) or 1


def graph_of(
    function: Callable[..., Any], job: TileJob, *, share_reads: bool
) -> tuple[Any, list[Any]]:
    """A graph with ``function(job, number, pieces)`` for each tile, and those tasks' keys.

    Each task reads its own pixels, so that nothing waits in memory for a later tile. With
    `share_reads`, the chunks of a dask array are tasks of the graph instead, as they must be if
    they live on a cluster.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    assert job.source is not None
    share_reads = share_reads and is_dask(job.source.image)
    name, arrays = f"deconvolve-{uuid4().hex}", []

    def joined(piece: Any) -> Any:
        if piece is None:
            return None
        arrays.append(piece if is_dask(piece) else da.from_array(piece, -1, name=False))
        return da.core.finalize, arrays[-1].__dask_keys__()

    shared = f"settings-{uuid4().hex}"
    layer: dict[Any, Any] = {shared: job.bare() if share_reads else job}
    keys = [(name, number) for number in range(len(job.tiling))]
    for number, key in enumerate(keys):
        pieces = list(map(joined, job.cut(number))) if share_reads else None
        layer[key] = function, shared, number, pieces
    return HighLevelGraph.from_collections(name, layer, dependencies=arrays), keys


def store_locally(job: TileJob, workers: int, tell: Callable[[float], None]) -> list[Any]:
    """Restore every tile, `workers` at a time; no thread is left running, come what may."""
    from dask.threaded import get

    ended, shares = threading.Event(), [0.0] * len(job.tiling)

    def progress(number: int, share: float) -> None:
        if ended.is_set():
            raise _Cancelled
        shares[number] = share
        tell(sum(shares) / len(shares))

    graph, keys = graph_of(store_core, replace(job, progress=progress), share_reads=False)
    with ThreadPoolExecutor(workers, "hyperdeconv-tile") as pool:
        try:
            return list(get(dict(graph), keys, pool=pool))
        finally:
            ended.set()


def store_on_cluster(job: TileJob, client: Any, tell: Callable[[float], None]) -> list[Any]:
    """Restore every tile on the client's workers; dask repeats those of a worker that dies."""
    from distributed import KilledWorker

    graph, keys = graph_of(store_core, job, share_reads=True)
    futures = client.get(graph, keys, sync=False)
    try:
        waiting, able = list(futures), time.monotonic()
        for poll in itertools.count(1):
            time.sleep(_POLL)
            for future in waiting:
                if future.status in ("error", "cancelled"):
                    future.result()
            waiting = [future for future in waiting if future.status != "finished"]
            tell(1 - len(waiting) / len(futures))
            if not waiting:
                break
            if poll % _POLLS_A_LOOK == 0:
                if not _all_paused(client):
                    able = time.monotonic()
                elif time.monotonic() - able > _LONGEST_PAUSE:
                    raise DeconvolutionError(
                        "Every worker has paused, because its memory is nearly full with no tile "
                        "in hand. Restart the workers or raise their limit, and run again: the "
                        "finished tiles are kept."
                    )
        return list(client.gather(futures))
    except KilledWorker:
        raise DeconvolutionError(
            "Workers died again and again on one tile, most likely for want of memory. Set the "
            "memory below the workers' limit and run again."
        ) from None
    except FileNotFoundError as error:
        raise DeconvolutionError(
            f"A worker cannot find {error.filename}. Put the input and the output on a file system "
            "that all workers share, under the same names."
        ) from None
    finally:
        if client.status == "running":
            client.cancel(futures)
