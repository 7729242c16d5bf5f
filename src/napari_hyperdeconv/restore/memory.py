"""How much memory a job needs, and how much there is."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from ..errors import DeconvolutionError
from ..model.grid import grid_shape
from .job import Job

_CONTROL_GROUPS = (
    ("/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    (
        "/sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
)


def needed(job: Job) -> int:
    """Peak bytes beside the input: the result, ζ and the residual, and one frame being solved."""
    shape, peak = job.layout.frame_shape, 0.0
    for group in job.groups:
        grid = math.prod(grid_shape(shape, job.frame_psf(group), job.boundary))
        buffers = job.channels[group[0]].method.buffers(len(shape))
        peak = max(peak, len(group) * (buffers * grid + 1.25 * math.prod(shape)))
    return int(4 * (peak + 3 * math.prod(job.layout.shape)))


def available() -> int:
    """Bytes that this process can still have, within any container's or scheduler's limit."""
    limits = [psutil.virtual_memory().available, *_group_headroom()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            limits.append(limit - process.memory_info().vms)
    return max(int(min(limits)), 0)


@cache
def _limited_groups() -> list[tuple[Path, int, str, str]]:
    """Each Linux control group that limits this process: folder, limit, and names of its usage."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    own = {Path(line.split(":", 2)[-1].lstrip("/")) for line in lines}
    groups = []
    for group in {folder for path in own for folder in (path, *path.parents)}:
        for root, limit, usage, spare in _CONTROL_GROUPS:
            with suppress(OSError, ValueError):  # no such group, or its limit is "max"
                size = int(Path(root, group, limit).read_text())
                groups.append((Path(root, group), size, usage, spare))
    return groups


def _group_headroom() -> list[int]:
    """What is left under each limit, counting the file cache that can be dropped."""
    headroom = []
    for folder, limit, usage, spare in _limited_groups():
        with suppress(OSError, ValueError):
            words = (folder / "memory.stat").read_text().split()
            used = int((folder / usage).read_text()) - int(words[words.index(spare) + 1])
            headroom.append(limit - used)
    return headroom


def refuse_if_too_large(job: Job) -> None:
    """Raise before anything is allocated."""
    need = needed(job)
    if need > 2**26 and need > (free := available()):
        raise DeconvolutionError(
            f"Restoring an image of shape {job.layout.shape} at once needs about "
            f"{need / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. Restore it in "
            "tiles, with pipeline.deconvolve_to_zarr or `hyperdeconv run --memory`, or crop it."
        )
