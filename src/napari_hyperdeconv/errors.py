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


def warn(message: str) -> None:
    """Give a `DeconvolutionWarning`, once for each enclosing `collect_warnings`."""
    collectors = _collectors.get()
    silent = any(quiet or message in messages for messages, quiet in collectors)
    for messages, _ in collectors:
        if message not in messages:
            messages.append(message)
    if not silent:
        warnings.warn(message, DeconvolutionWarning, stacklevel=3)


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
