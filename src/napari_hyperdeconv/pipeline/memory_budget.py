"""How much memory a run may still take, under a bound on the whole process."""

import ctypes
import gc
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

import psutil

from ..errors import DeconvolutionError
from ..kernels.threads import get_threads, thread_limit
from ..restore import memory as machine

Memory = str | float | None

WRITER_BYTES = 100e6  # what each thread holds while it converts or shrinks blocks

_SHARE_OF_FREE = 0.8
_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)(e\d+)?\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


def in_bytes(memory: Memory) -> int | None:
    """A size such as ``"1.5GB"`` (powers of 1000) or ``"512MiB"`` (of 1024) as a number."""
    if memory is None:
        return None
    size = math.nan
    if isinstance(memory, Real) and not isinstance(memory, bool):
        size = float(memory)
    elif isinstance(memory, str) and (match := _SIZE.fullmatch(memory.strip())):
        digits, exponent, prefix, binary = match.groups("")
        power = " kmgt".index(prefix.lower() or " ")
        size = float(digits + exponent) * (1024 if binary else 1000) ** power
    if not 1e6 <= size < math.inf:
        raise DeconvolutionError(
            f"The memory is given as {memory!r}; give a size with its unit, such as 800MB or 1.5GB."
        )
    return int(size)


def in_words(size: float) -> str:
    """A size, rounded up."""
    return f"{math.ceil(size / 1e7) * 10} MB" if size < 1e9 else f"{math.ceil(size / 1e8) / 10} GB"


def release() -> None:
    """Hand freed memory back to the system; glibc would keep it, and it would count as ours."""
    gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def in_use() -> int:
    return int(psutil.Process().memory_info().rss)


def room(memory: Memory) -> int:
    """The bytes that can be allocated from now on; without a bound, most of what is free."""
    bound = in_bytes(memory)
    if bound is None:
        return int(_SHARE_OF_FREE * machine.available())
    release()
    return min(bound - in_use(), machine.available())


@contextmanager
def writing(memory: Memory) -> Iterator[None]:
    """Write a result on no more threads than there is room for."""
    with thread_limit(max(min(get_threads(), int(room(memory) // WRITER_BYTES)), 1)):
        yield


def too_little(memory: Memory, lacking: float, purpose: str) -> DeconvolutionError:
    """The refusal of a job that needs `lacking` more bytes than there is room for."""
    bound = in_bytes(memory)
    if bound is None or bound - in_use() > machine.available():
        limit, remedy = "The free memory", f"Free {in_words(lacking / _SHARE_OF_FREE)} more"
    else:
        limit = f"A memory bound of {in_words(bound)}, which includes Python and its libraries,"
        remedy = f"Allow at least {in_words(bound + lacking)}"
    return DeconvolutionError(f"{limit} is too small {purpose}. {remedy}.")
