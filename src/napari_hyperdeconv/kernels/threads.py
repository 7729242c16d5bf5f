"""The thread pool that runs serial kernels over slabs.

numba's own ``parallel=True`` aborts the process under the workqueue threading layer when two
threads enter kernels at once, so every loop here is serial, releases the GIL and takes a range.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from ..errors import DeconvolutionError

T = TypeVar("T")

# Below this many elements a slab is done before another thread has woken up.
_LEAST_WORK = 50_000

_chosen: int | None = None
_local_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def set_threads(count: int | None) -> None:
    """Use `count` threads from now on. `None` means ``HYPERDECONV_THREADS``, or else all cores."""
    global _chosen
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise DeconvolutionError(f"The thread count is {count!r}; give a whole number from 1 up.")
    _chosen = None if count is None else int(count)


def get_threads() -> int:
    """The number of threads that a run started here would use."""
    if count := _local_limit.get() or _chosen:
        return count
    if stated := os.environ.get("HYPERDECONV_THREADS", "").strip():
        if not stated.isdecimal() or int(stated) < 1:
            raise DeconvolutionError(
                f"HYPERDECONV_THREADS is {stated!r}; set it to a whole number from 1 up."
            )
        return int(stated)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Use `count` threads for the calling thread's work only, as one of several tiles should."""
    token = _local_limit.set(count)
    try:
        yield
    finally:
        _local_limit.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 4), thread_name_prefix="hyperdeconv")


def over_slabs(work: Callable[..., T], count: int, size: int, *args: Any) -> list[T]:
    """Call ``work(*args, start, stop)`` on slabs of ``range(count)`` and list the results in order.

    `size` is the number of elements touched in all; small jobs stay on the calling thread.
    `work` must not itself start more slabs.
    """
    slabs = max(1, min(get_threads(), count, size // _LEAST_WORK))
    if slabs == 1:
        return [work(*args, 0, count)]
    edges = [count * i // slabs for i in range(slabs + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(work, *args, edges[i], edges[i + 1]) for i in range(1, slabs)]
    try:
        first = work(*args, edges[0], edges[1])
    finally:
        wait(others)
    return [first, *(future.result() for future in others)]


def side_by_side(work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Call `work` on each item, one thread each: for jobs too small to be worth splitting."""

    def slab(start: int, stop: int) -> list[T]:
        with thread_limit(1):
            return [work(item) for item in items[start:stop]]

    parts = over_slabs(slab, len(items), len(items) * _LEAST_WORK)
    return [result for part in parts for result in part]
