"""Compile the default's loops ahead of their use, in other processes, and say how far that is.

numba compiles one function at a time and holds the GIL meanwhile, so only processes work side by
side. They fill numba's cache on disk, from which this process then loads. `warmup.json` lists the
loops with their argument types; a loop that it lacks is compiled on first use, as any other.

This module loads neither numba nor NumPy, so a window can use it without a pause.
"""

import atexit
import gc
import hashlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module, util
from pathlib import Path
from typing import Any

from .threads import get_threads

LOOPS_FILE = Path(__file__).with_suffix(".json")

_NOTICE = "Compiling the pixel loops, which happens once"
_MOST_PROCESSES = 4  # each takes 200 MB, and with more the slowest loop alone sets the time
_PATIENCE = 120  # seconds to wait for a loop that another process has begun
_POLL = 0.02  # seconds between looks at whether it is ready
_LINGER = 0.3  # seconds for which the notice bridges the gap between two loops

_processes: list["subprocess.Popen[bytes]"] = []
_starting = threading.Lock()
_sharing = False  # whether other processes may be compiling the same loops
_depth = 0  # of loops that are being compiled or loaded, one within another
_under_way, _last_end = 0, -_LINGER


def warm_up() -> None:
    """Begin to compile the default method in the background, unless that has been done.

    It returns at once and can be called any number of times. A run need not wait for it: it takes
    the loops that are ready, and compiles those that no other process has begun.
    """
    global _sharing
    with _starting, suppress(OSError):
        if _sharing or getattr(sys, "frozen", False) or not sys.executable or _share_done() == 1:
            return
        _folder().mkdir(parents=True, exist_ok=True)
        # One core is left to this process, which joins in when it needs a loop.
        count, _sharing = min(max(get_threads() - 1, 1), _MOST_PROCESSES), True
        atexit.register(_end_processes)
        # The same search path, so that they find this very copy of the package.
        code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as w; w.compile_listed()"
        for _ in range(count):
            _processes.append(
                subprocess.Popen(
                    [sys.executable, "-c", code, *map(str, sys.path)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            )


def compile_notice() -> str:
    """A line to show while loops are being compiled, here or in the background; else ``""``.

    It is cheap enough to ask for several times a second, from any thread.
    """
    if [process for process in _processes if process.poll() is None]:
        return f"{_NOTICE}: {min(_share_done(), 0.99):.0%}"
    return f"{_NOTICE}." if _under_way or time.monotonic() < _last_end + _LINGER else ""


def note_compiling(begins: bool) -> None:
    """Count a compilation in this process as begun or as ended."""
    global _under_way, _last_end
    _under_way += 1 if begins else -1
    _last_end = time.monotonic()


@contextmanager
def turn_to_compile(loop: str) -> Iterator[None]:
    """Wait until no other process of a warm-up is compiling this loop, and keep them off it.

    The wait goes into compiling other listed loops. Call it under numba's own lock.
    """
    global _depth
    with ExitStack() as stack:
        _depth += 1
        try:
            if _sharing:
                with suppress(OSError, NotImplementedError):  # at worst it is compiled twice
                    # A loop that another calls just waits, so that no circle of locks can form.
                    for number in range(len(_listed())) if _depth == 1 else ():
                        if _is_free(loop):
                            break
                        _compile_unless_taken(number, 0)
                    stack.enter_context(_lock(loop).acquire(_PATIENCE, poll_interval=_POLL))
            yield
        finally:
            _depth -= 1


def compile_listed() -> None:
    """Compile the listed loops that no other process has taken, and then wait for the rest."""
    global _sharing
    _sharing = True
    gc.disable()  # for the imports too, in a process that soon ends
    for patience in (0, _PATIENCE):
        for number in range(len(_listed())):
            _compile_unless_taken(number, patience)


def _compile_unless_taken(number: int, patience: float) -> None:
    entry, done = _listed()[number], _folder() / f"{number}.done"
    lock = _lock(entry["loop"].rpartition(".")[2])
    with suppress(OSError), lock.acquire(patience, poll_interval=_POLL):
        if not done.exists():
            # Whatever goes wrong here goes wrong again on first use, where it is reported.
            with suppress(Exception):
                compile_entry(entry)
            done.touch()


def _is_free(loop: str) -> bool:
    with suppress(TimeoutError), _lock(loop).acquire(0):
        return True
    return False


def compile_entry(entry: dict[str, Any]) -> None:
    """Compile, or load, one loop of the list."""
    from numba.core.sigutils import normalize_signature

    module, _, name = entry["loop"].rpartition(".")
    types = normalize_signature(f"({', '.join(entry['types'])},)")[0]
    getattr(import_module(f"{__package__}.{module}"), name).compile(types)


def _lock(name: str) -> Any:
    from filelock import FileLock

    return FileLock(_folder() / f"{name}.lock", is_singleton=True)


@cache
def _listed() -> list[dict[str, Any]]:
    """The slowest loops first, so that all processes finish together."""
    return sorted(json.loads(LOOPS_FILE.read_text("utf-8")), key=lambda entry: -entry["seconds"])


def _share_done() -> float:
    try:
        names = set(os.listdir(_folder()))
    except OSError:
        return 0.0
    costs = [entry["seconds"] for entry in _listed()]
    left = sum(cost for number, cost in enumerate(costs) if f"{number}.done" not in names)
    return float(1 - left / sum(costs))


@cache
def _folder() -> Path:
    """For the locks, and the marks of what is done. Its name changes when numba's cache lapses."""
    here, numba = Path(__file__).parent, util.find_spec("numba")
    files = [LOOPS_FILE, *sorted(here.rglob("*.py")), Path(str(numba and numba.origin))]
    stamp = repr([sys.version, *((str(file), file.stat().st_mtime) for file in files)])
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        home = Path(chosen)
    elif os.access(here, os.W_OK):
        home = here / "__pycache__"
    else:
        home = Path(os.path.expanduser("~"), ".cache", "napari-hyperdeconv")
    return home / f"warmup-{hashlib.sha256(stamp.encode()).hexdigest()[:12]}"


def _end_processes() -> None:
    """numba renames each file into its cache, so what they have finished is kept."""
    for process in _processes:
        process.kill()
        process.wait()
