"""The napari plugin. Its widgets are found through the manifest; importing this loads no Qt."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .scripting import deconvolve_layer

__all__ = ["deconvolve_layer"]


def __getattr__(name: str) -> Any:
    """Load it on first use, since the window waits for the reader, which needs no solver."""
    if name == "deconvolve_layer":
        from .scripting import deconvolve_layer

        return deconvolve_layer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
