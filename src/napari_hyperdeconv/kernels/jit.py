"""How pixel loops are compiled: serial, without the GIL, and cached on disk."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

COMPILING = "Compiling the pixel loops. This happens once; later runs start at once."

# Everything in fastmath but the promise that no NaN or inf occurs, so that tests for them stay.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
}


def kernel(function: F, **options: Any) -> F:
    """Compile a loop on first use.

    numba keeps the code beside the source or, for a read-only install, in the user's cache
    folder. Where neither can be written, the loop is compiled anew in each process.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def bare_kernel(function: F) -> F:
    """A `kernel` that makes no arrays, and so is spared counting references in its loops."""
    return kernel(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a small helper into the kernels that call it.

    numba's cache watches only the kernel's own file, so keep the helper in that file.
    """
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


class _Announcer(event.Listener):
    """Logs `COMPILING` the first time that one of our loops is not found in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("napari_hyperdeconv"):
            self.said = True
            logging.getLogger("napari_hyperdeconv").warning(COMPILING)

    def on_end(self, ended: Any) -> None:
        """Nothing to say when a loop is ready."""


event.register("numba:compile", _Announcer())
