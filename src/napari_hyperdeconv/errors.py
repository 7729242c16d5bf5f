"""The package's one error and one warning."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class DeconvolutionError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class DeconvolutionWarning(UserWarning):
    """Doubtful input or a doubtful result. It also goes into the report."""


_collectors: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("collectors", default=())
_subject: ContextVar[str] = ContextVar("subject", default="")


def warn(message: str) -> None:
    """Give a `DeconvolutionWarning`, once. A quiet `collect_warnings` keeps it to itself."""
    message, fresh = _subject.get() + message, True
    for messages, quiet in reversed(_collectors.get()):
        if message in messages:
            fresh = False
        else:
            messages.append(message)
        if quiet:
            return
    if fresh:
        warnings.warn(message, DeconvolutionWarning, stacklevel=3)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin this thread's warnings with `subject`, such as ``"Channel 1: "``."""
    token = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def collect_warnings(*, quiet: bool = False) -> Iterator[list[str]]:
    """List what this thread passes to `warn`; with `quiet`, the caller shows the messages itself.

    Unlike `warnings.catch_warnings`, this is safe while other threads run.
    """
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), (messages, quiet)))
    try:
        yield messages
    finally:
        _collectors.reset(token)
