"""The hidden folder in which a tiled result grows, and the lock that gives it one owner.

The lock is the operating system's, so it ends with its process, however that ends.
"""

import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from ...errors import DeconvolutionError
from .. import atomic

_LOCK_FILE = "lock"

_claims: "WeakValueDictionary[Path, Claim]" = WeakValueDictionary()
_claiming = threading.Lock()


def work_folder(target: Path) -> Path:
    """Where the unfinished result for `target` is, or will be."""
    format_1 = target.with_name(f".{target.name}.tiles.partial")
    return format_1 if os.path.isdir(format_1) else atomic.hidden_name(target, "tiles")


class Claim:
    """The sole right to the work folder of `target`, until it is released or dropped.

    Another process is always refused. In this process a new claim ends an older one, unless that
    is `in_use`: a traceback or a notebook can keep an object alive long after its run has ended.
    """

    def __init__(self, target: Path) -> None:
        self.target, self.folder = target, work_folder(target)
        self.in_use = False
        self._lock: Any = None
        with _claiming:
            older = _claims.get(self.folder)
            if older is not None and not older.in_use:
                older.release()
            self._acquire()
            _claims[self.folder] = self

    def _acquire(self) -> None:
        import filelock

        file = self.folder / _LOCK_FILE
        while self._lock is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(file, thread_local=False)
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout:
                raise DeconvolutionError(
                    f"Another run is writing {self.target} now. Wait for it to end, stop it, or "
                    "choose another name."
                ) from None
            if file.exists():
                self._lock = lock
            else:  # the last owner removed the folder just as we came
                lock.release()

    @property
    def held(self) -> bool:
        return self._lock is not None

    def release(self) -> None:
        lock, self._lock, self.in_use = self._lock, None, False
        if lock is not None:
            lock.release()

    def empty_folder(self) -> None:
        for entry in self.folder.iterdir():
            if entry.name != _LOCK_FILE:
                atomic.remove(entry)

    def remove_folder(self) -> None:
        """Remove the folder, and release it."""
        atomic.remove(self.folder)
        self.release()
        if os.name == "nt":  # where a file cannot be removed while it is locked
            atomic.remove(self.folder / _LOCK_FILE)
            with suppress(OSError):
                self.folder.rmdir()

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process owns nothing."""
        return self.__dict__ | {"_lock": None, "in_use": False}
