"""Work off the GUI thread, so that the window never waits.

The thread touches no Qt object: it leaves notes in a `Link`, which a timer reads. Cancelling
therefore frees the widget at once, even while the thread is inside the compiler or a slow read;
the thread itself ends at its next `Link.check`.
"""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from qtpy.QtCore import QCoreApplication, QEventLoop, QObject, QTimer

from ...errors import DeconvolutionError, collect_warnings
from ..wording import for_a_window
from .lifetime import when_destroyed

T = TypeVar("T")

_POLL_MS = 40
_PATIENCE = 20  # seconds
# Drawing a frame lets go of the GIL at each of its hundreds of OpenGL calls, and while a task runs
# Python code, waits one switch interval to get it back. At the usual 5 ms that is seconds a frame.
_SWITCH_INTERVAL = 2e-4  # seconds

_usual_intervals: list[float] = []  # one for each running task; the first is the program's own
_intervals_lock = threading.Lock()


class Cancelled(Exception):
    """Unwinds a task that nobody waits for any more."""


class Link:
    """What a task and its widget tell each other."""

    def __init__(self) -> None:
        self.cancelled = False
        self.stop_wanted = False
        self.stage = ""
        self.fraction: float | None = None
        self.detail = ""
        self.warnings: list[str] = []
        self.outcome: tuple[Any, BaseException | None] | None = None
        self._first: tuple[float, float] | None = None

    def check(self) -> None:
        """Raise `Cancelled` if the user has cancelled, or Python is waiting to exit."""
        if self.cancelled or not threading.main_thread().is_alive():
            raise Cancelled

    def tell(self, stage: str, fraction: float | None = None) -> bool:
        """Note the progress, and return whether the user wants to stop and keep."""
        self.check()
        if stage != self.stage:
            self._first = None
        # The pace is measured within a stage and from its first step, which may have compiled.
        if self._first is None and fraction:
            self._first = time.monotonic(), fraction
        self.stage, self.fraction = stage, fraction
        return self.stop_wanted

    def seconds_left(self) -> float | None:
        """The time to the end at the pace so far, once there is a pace."""
        first, fraction = self._first, self.fraction
        if first is None or fraction is None or fraction <= first[1]:
            return None
        return (time.monotonic() - first[0]) * (1 - fraction) / (fraction - first[1])


def plain(error: BaseException) -> str:
    """An error as a sentence for the user. A fault of the program also goes to the log."""
    if isinstance(error, DeconvolutionError):
        return for_a_window(str(error))
    if isinstance(error, MemoryError):
        return "The memory ran out. Set a lower memory limit, and the job runs in tiles."
    if isinstance(error, OSError):
        return f"A file could not be read or written: {error}"
    logging.getLogger(__name__).info("Unexpected failure", exc_info=error)
    return f"This failed unexpectedly, with {type(error).__name__}: {error}"


class Runner:
    """Runs one task at a time for a widget; starting another cancels the one before."""

    def __init__(self, owner: QObject, failed: Callable[[str], None]) -> None:
        self.link: Link | None = None
        self._failed = failed
        self._thread: threading.Thread | None = None
        self._done: Callable[[Any, list[str]], None] | None = None
        self._tick: Callable[[Link], None] | None = None
        self._timer = QTimer(owner)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        when_destroyed(owner, self.cancel)

    @property
    def busy(self) -> bool:
        """Whether a task's outcome is still awaited."""
        return self.link is not None

    def start(
        self,
        work: Callable[[Link], Any],
        done: Callable[[Any, list[str]], None],
        tick: Callable[[Link], None] | None = None,
    ) -> None:
        """Call `work` on a thread, `tick` meanwhile, and `done` with its value and warnings."""
        self.cancel()
        self.link, self._done, self._tick = Link(), done, tick
        arguments = work, self.link, self._thread
        self._thread = threading.Thread(target=_perform, args=arguments, name="hyperdeconv-task")
        self._thread.start()
        self._timer.start()

    def cancel(self) -> None:
        """Forget the task; none of its callbacks is called any more."""
        if self.link is not None:
            self.link.cancelled = True
        self.link = self._done = self._tick = None

    def _poll(self) -> None:
        link, done = self.link, self._done
        if link is None or done is None:
            self._timer.stop()
            return
        try:
            if link.outcome is None:
                if self._tick is not None:
                    self._tick(link)
                return
            self.cancel()
            value, error = link.outcome
            if error is not None:
                raise error
            done(value, link.warnings)
        except Exception as error:
            self.cancel()
            self._failed(plain(error))


def while_drawing(work: Callable[[], T]) -> T:
    """The value of `work`, for a caller that must wait; the window is drawn but takes no input."""
    application = QCoreApplication.instance()
    if application is None or threading.current_thread() is not threading.main_thread():
        return work()
    with _yielding_often(), ThreadPoolExecutor(1, "hyperdeconv-wait") as pool:
        outcome = pool.submit(work)
        while not wait([outcome], _POLL_MS / 1000).done:
            application.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
    return outcome.result()


@contextmanager
def _yielding_often() -> Iterator[None]:
    with _intervals_lock:
        _usual_intervals.append(sys.getswitchinterval())
        sys.setswitchinterval(min(_SWITCH_INTERVAL, _usual_intervals[0]))
    try:
        yield
    finally:
        with _intervals_lock:
            sys.setswitchinterval(_usual_intervals.pop())


def _perform(work: Callable[[Link], Any], link: Link, earlier: threading.Thread | None) -> None:
    if earlier is not None:  # cancelled, but it may still hold its memory and its files
        earlier.join(_PATIENCE)
    with _yielding_often(), collect_warnings(quiet=True) as link.warnings:
        try:
            link.check()
            link.outcome = work(link), None
        except Exception as error:
            link.outcome = None, error
