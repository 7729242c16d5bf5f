"""The file formats. A new one is a module with a `base.Format` called ``FORMAT``, named below."""

from importlib import import_module

from .base import Format, Writer

_MODULES = (
    "tiff",
    "ome_zarr",
    "png",
    "jpeg",
    "npy",
    "npz",
    "matlab",
    "nd2",
    "czi",
    "lif",
    "fits",
    "deltavision",
    "mrc",
    "text",
)

KNOWN: tuple[Format, ...] = tuple(import_module(f"{__name__}.{name}").FORMAT for name in _MODULES)
WRITERS: dict[str, Writer] = {writer.name: writer for format in KNOWN for writer in format.writers}
