"""How pixel loops are compiled: serial, without the GIL, and cached on disk."""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from . import warmup

F = TypeVar("F", bound=Callable[..., Any])

COMPILING = "Compiling the pixel loops. This happens once; later runs start at once."

# Everything in fastmath but the promise that no NaN or inf occurs, so that tests for them stay.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
}


def kernel(function: F, **options: Any) -> F:
    """Compile a loop on first use.

    numba keeps the code beside the source or, for a read-only install, in the user's cache
    folder. Where neither can be written, the loop is compiled anew in each process.
    """
    try:
        loop: Any = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS, **options)(function))
    if compile_or_load := getattr(loop, "compile", None):  # not under NUMBA_DISABLE_JIT
        name = function.__name__

        def in_turn(signature: Any) -> Any:
            # numba's lock comes first, so that no thread waits for it while it holds the other.
            with global_compiler_lock, _collector_paused(), warmup.turn_to_compile(name):
                return compile_or_load(signature)

        loop.compile = in_turn
    return cast(F, loop)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles adds a tenth."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def bare_kernel(function: F) -> F:
    """A `kernel` that makes no arrays, and so is spared counting references in its loops."""
    return kernel(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a small helper into the kernels that call it.

    numba's cache watches only the kernel's own file, so keep the helper in that file.
    """
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


class _Announcer(event.Listener):
    """Keeps count of our loops that are being compiled, and logs `COMPILING` at the first."""

    said = False

    def on_start(self, started: Any) -> None:
        if _is_ours(started):
            if not self.said:
                self.said = True
                logging.getLogger("napari_hyperdeconv").warning(COMPILING)
            warmup.note_compiling(True)

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended):
            warmup.note_compiling(False)


def _is_ours(compiling: Any) -> bool:
    return str(compiling.data["dispatcher"].py_func.__module__).startswith("napari_hyperdeconv")


event.register("numba:compile", _Announcer())
