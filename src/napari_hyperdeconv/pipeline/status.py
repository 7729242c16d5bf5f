"""What long runs tell their callers."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

from ..errors import DeconvolutionError


@dataclass(frozen=True)
class Outcome:
    """What became of one image of a batch.

    Attributes
    ----------
    status
        ``"done"``, ``"skipped"`` if an earlier run had finished it, or ``"failed"``.
    message
        Why it failed or was skipped.
    scale, clipped
        Of integer output: the factor applied, and how many pixels did not fit.
    """

    source: Path
    target: Path
    status: Literal["done", "skipped", "failed"]
    message: str = ""
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    scale: float = 1.0
    clipped: int = 0


@dataclass(frozen=True)
class Status:
    """How far a run has come. A callback raises an exception to cancel it.

    Attributes
    ----------
    stage
        ``"reading"``, ``"estimating"``, ``"tuning"``, ``"solving"`` or ``"writing"``.
    fraction
        The share of the whole call that is done. It never falls.
    name
        The file in hand.
    outcome
        Set once for each file of a batch, as it ends.
    note
        Now and then, a sentence for the user on how the work is done.
    """

    stage: str
    fraction: float
    name: str = ""
    outcome: Outcome | None = None
    note: str = ""


Callback: TypeAlias = Callable[[Status], object]


class ProgressReporter:
    """Passes progress to a callback, one call at a time, as a part of a longer run."""

    def __init__(
        self, callback: Callback | None, name: str = "", start: float = 0, length: float = 1
    ) -> None:
        self._callback, self._name, self._start, self._length = callback, name, start, length
        self._done = 0.0
        self._lock = threading.Lock()

    def __call__(self, stage: str, done: float = 0.0, **more: Any) -> None:
        if self._callback is not None:
            with self._lock:
                self._done = min(max(self._done, done), 1.0)
                fraction = min(self._start + self._length * self._done, 1.0)
                self._callback(Status(stage, fraction, self._name, **more))

    def after(self, done: float) -> "ProgressReporter":
        """A reporter for the work that follows once this share is done."""
        start = self._start + self._length * done
        return ProgressReporter(self._callback, self._name, start, self._length * (1 - done))


def explanation(error: Exception) -> str:
    """What to tell the user of any failure."""
    if isinstance(error, DeconvolutionError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Give a bound on it (--memory), so that smaller tiles are used."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A file'}: {error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}"
