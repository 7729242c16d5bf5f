"""Turn what goes wrong with a file into a message that says what to do."""

import errno
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import DeconvolutionError, warn

# As in the ``formats`` extra. An older one may be there all the same, brought by another plugin.
OLDEST_LIBRARIES = {
    "astropy": "6.1",
    "czifile": "2019.7.2.3",
    "liffile": "2026.2.16",
    "mrc": "0.3.1",
    "mrcfile": "1.5",
    "nd2": "0.10.1",
}
_INSTALL = 'pip install "napari-hyperdeconv[formats]"'


def damaged(path: Path, cause: str) -> DeconvolutionError:
    return DeconvolutionError(
        f"{path} is truncated or damaged: {cause}. Copy it again from its source, "
        "or export it again from the program that made it."
    )


def unsupported(path: Path, feature: str) -> DeconvolutionError:
    return DeconvolutionError(
        f"{path} uses something that cannot be read here: {feature}. Export it as OME-TIFF."
    )


def require_length(path: Path, needed: int) -> None:
    size = path.stat().st_size
    if size < needed:
        raise damaged(path, f"it ends after {size:,} bytes of at least {needed:,}")


def _cause(error: Exception) -> str:
    return str(error).rstrip(". ")[:300] or type(error).__name__


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever a format's library raises, and blame the file only for its own faults."""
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
    except (ImportError, NotImplementedError) as error:
        raise unsupported(path, _cause(error)) from error
    except Exception as error:
        # A wrong offset in the file shows as an invalid argument.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise DeconvolutionError(
                f"The system could not read {path}: {error.strerror}. Check the disk or the "
                "connection to it, and try again."
            ) from error
        raise damaged(path, _cause(error)) from error


def tolerant(path: Path, describe: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """What `describe` finds in a file's metadata. Untidy metadata do not keep the pixels shut."""
    try:
        return describe()
    except (DeconvolutionError, MemoryError, Warning):
        raise
    except Exception as error:
        warn(
            f"The metadata of {path.name} could not be understood ({_cause(error)}) and are passed "
            "over. Check the axes, and give the voxel size and the optics yourself."
        )
        return {}


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def optional(module: str, kind: str) -> Any:
    """Import a library of the ``formats`` extra."""
    package = module.partition(".")[0]
    try:
        version = str(getattr(import_module(package), "__version__", ""))
        if [] < _release(version) < _release(OLDEST_LIBRARIES.get(package, "")):
            raise DeconvolutionError(
                f"{kind} files need {package} {OLDEST_LIBRARIES[package]} or newer, and {version} "
                f"is installed. Update it with: {_INSTALL}"
            )
        return import_module(module)
    except ImportError as error:
        raise DeconvolutionError(
            f"{kind} files need the package {package}. Install it with: {_INSTALL}"
        ) from error
