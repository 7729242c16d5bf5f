"""What the commands show: results on standard output, and all else on standard error."""

import io
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..errors import DeconvolutionWarning
from ..kernels.warmup import compile_notice

_LOG_INTERVAL = 30  # seconds between lines of progress where there is no terminal to redraw

_PLAIN: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False}
_errors = Console(stderr=True, **_PLAIN)


def remark(text: str, style: str | None = None) -> None:
    """A line on standard error, above any progress bar."""
    _errors.print(text, style=style, soft_wrap=True)


def show_warning(message: object, name: str = "") -> None:
    """A warning, after the name of the file that it is about unless it names that itself."""
    subject = f"{name}: " if name and name not in str(message) else ""
    remark(f"Warning: {subject}{message}", "yellow")


@contextmanager
def warnings_about(name: str) -> Iterator[None]:
    """Show every warning of the package as a plain line that names this file."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", DeconvolutionWarning)
        warnings.showwarning = lambda message, *_, **__: show_warning(message, name)
        yield


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(**_PLAIN)
    if not console.is_terminal:
        console.width = 10_000  # a line for each row, for programs that read it
    console.print(table)


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = self.format(record)
        # On a terminal the bar says this, for as long as it is true.
        if not (_errors.is_terminal and message.startswith("Compiling")):
            remark(message)


@contextmanager
def relaying() -> Iterator[None]:
    """Show the package's warnings and log messages as plain lines."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console has µ and ζ

    logger, relay = logging.getLogger("napari_hyperdeconv"), _Relay()
    level = logger.level
    logger.addHandler(relay)
    if os.environ.get("HYPERDECONV_DEBUG"):
        logger.setLevel(logging.DEBUG)
    try:
        with warnings_about(""):
            yield
    finally:
        logger.removeHandler(relay)
        logger.setLevel(level)


class _Activity(progress.ProgressColumn):
    """What the run is doing. No callback comes while loops compile, so each redraw asks."""

    def render(self, task: progress.Task) -> Text:
        return Text(task.description if task.finished else compile_notice() or task.description)


class Bar:
    """A progress bar with the time left. In a log it is a line every half minute."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet, self._logged = quiet, time.monotonic()
        self._bar = progress.Progress(
            _Activity(),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=_errors,
            disable=quiet,
            speed_estimate_period=600,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task("Starting", total=1)

    def __enter__(self) -> "Bar":
        self._bar.start()
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        if failure is None:
            self._bar.update(self._task, description="Done", completed=1)
            self._bar.stop()
        else:
            self._bar.remove_task(self._task)
            self._bar.live.stop()

    def __call__(self, status: Any) -> None:
        """Show a `Progress` or a `Status`."""
        doing = f"{status.stage.capitalize()} {getattr(status, 'name', '')}".strip()
        self._bar.update(self._task, description=doing, completed=status.fraction)
        if self._quiet:
            return
        if note := getattr(status, "note", ""):
            remark(note)
        if not _errors.is_terminal and time.monotonic() > self._logged + _LOG_INTERVAL:
            self._logged = time.monotonic()
            remark(compile_notice() or f"{doing}: {status.fraction:.0%}")
