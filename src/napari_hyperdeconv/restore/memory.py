"""How much memory a job needs, and how much there is."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from ..errors import DeconvolutionError
from ..model.margins import in_focus
from ..model.varying_blur import working_size
from .job import Job

_PROBLEM = 1.25  # float32 values for each pixel: itself, and a byte for its state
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
    peak = max(_solving(job, group) for group in job.groups)
    return int(4 * (peak + 3 * math.prod(job.layout.shape)))


def _solving(job: Job, group: range) -> float:
    """The float32 values that one frame of a group of channels takes."""
    shape, grid, method = (
        job.layout.frame_shape,
        job.grid_shape(group),
        job.channels[group[0]].method,
    )
    box = grid if job.boundary == "reflect" else in_focus(shape, grid, job.frame_kernels(group))[1]
    values = len(group) * (method.peak_values(shape, grid, box) + _PROBLEM * math.prod(shape))
    if job.varying_psf(group) and (psf := job.local_psf(group, job.layout.index(0, group))[1]):
        values += working_size(psf, grid, shape)
    return values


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
