"""Turn what goes wrong with a file into a message that says what to do."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import DeconvolutionError


def damaged(path: Path, cause: str) -> DeconvolutionError:
    return DeconvolutionError(
        f"{path} is truncated or damaged: {cause}. Copy it again from its source, "
        "or export it again from the program that made it."
    )


def require_length(path: Path, needed: int) -> None:
    size = path.stat().st_size
    if size < needed:
        raise damaged(path, f"it ends after {size:,} bytes of at least {needed:,}")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever a format's library raises as a fault of the file."""
    try:
        yield
    except (DeconvolutionError, MemoryError, Warning):
        raise
    except PermissionError as error:
        raise DeconvolutionError(
            f"You have no permission to read {path}. Ask for it, or work on a copy."
        ) from error
    except FileNotFoundError as error:
        raise DeconvolutionError(
            f"{error.filename or path} is missing. Put it back, or open the image from where it is."
        ) from error
    except Exception as error:
        raise damaged(path, str(error).rstrip(". ") or type(error).__name__) from error


def optional(module: str, kind: str) -> Any:
    """Import a library of the ``formats`` extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise DeconvolutionError(
            f"{kind} files need the package {module.partition('.')[0]}. "
            'Install it with: pip install "napari-hyperdeconv[formats]"'
        ) from error
