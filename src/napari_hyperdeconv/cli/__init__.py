"""The ``hyperdeconv`` command."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ..errors import DeconvolutionError
from .statuses import BAD_INPUT, FAILED

__all__ = ["main"]

_COMMANDS = {
    "run": "restore images",
    "psf": "compute, measure, estimate or inspect a PSF",
    "demo": "restore a sample and show the gain",
}


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviations, which a new flag would break, and keeps its errors short."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"allow_abbrev": False, **options})

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"Error: {message}\nSee '{self.prog} --help'.\n")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, with which a queue ends a job, is handled as Ctrl-C is."""


_MODULES = {"run": "run_command", "psf": "psf_command", "demo": "demo"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        _compile_ahead(words)
        from .terminal import relaying

        with _ending_on_sigterm(), relaying():
            parsed = _parsed(words)
            return int(parsed.run(parsed) or 0)
    except SystemExit as ending:
        return int(ending.code or 0)
    except KeyboardInterrupt as interruption:
        print("Interrupted. The same command goes on from what is finished.", file=sys.stderr)
        return 128 + (signal.SIGTERM if isinstance(interruption, _Terminated) else signal.SIGINT)
    except BrokenPipeError:
        # Python would complain once more as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if os.environ.get("HYPERDECONV_DEBUG"):
            raise
        from ..pipeline.status import explanation

        print(f"Error: {explanation(error)}", file=sys.stderr)
        if not isinstance(error, DeconvolutionError | OSError | MemoryError):
            print("Set HYPERDECONV_DEBUG=1 to see where it arose.", file=sys.stderr)
        refused = isinstance(error, DeconvolutionError) and not isinstance(error, OSError)
        return BAD_INPUT if refused else FAILED


def _compile_ahead(words: list[str]) -> None:
    """Start on the default's loops while the libraries load, if the command will need them here."""
    flags = [part for word in words for part in word.split("=", 1)]
    restores = words[:1] == ["demo"] or (words[:1] == ["run"] and words[1:])
    method = flags[flags.index("--method") + 1 :][:1] if "--method" in flags else ["auto"]
    # The processes that compile would not count towards a bound on memory.
    apart = {"-h", "--help", "--list-methods", "--memory", "--scheduler"} & set(flags)
    if (restores or words[:2] == ["psf", "estimate"]) and method == ["auto"] and not apart:
        from ..kernels.warmup import warm_up

        warm_up()


def _parsed(words: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="hyperdeconv", description="Undo the blur in scientific images.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        # Only the chosen command is loaded, so that --help and --version answer at once.
        if words[:1] == [name]:
            import_module(f".{_MODULES[name]}", __name__).register(commands)
        else:
            commands.add_parser(name, help=summary)
    if not words:
        parser.print_help(sys.stderr)
        parser.exit(BAD_INPUT)
    parsed, unknown = parser.parse_known_args(words)
    stray = [word.partition("=")[0] for word in unknown if word.startswith("-")]
    if unknown and not stray and hasattr(parsed, "images"):
        parsed.images += unknown  # images may stand on both sides of a flag
    elif unknown:
        from difflib import get_close_matches

        command = commands.choices.get(words[0], parser)
        close = get_close_matches((stray or unknown)[0], command._option_string_actions, 1)
        hint = f" Did you mean {close[0]}?" if close else ""
        command.error(f"{(stray or unknown)[0]} is not understood.{hint}")
    return parsed


@contextmanager
def _ending_on_sigterm() -> Iterator[None]:
    def end(*_: Any) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
