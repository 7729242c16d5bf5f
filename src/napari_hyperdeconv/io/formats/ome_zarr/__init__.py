"""OME-Zarr, and plain Zarr arrays."""

from ..base import Format, Writer
from .reader import MARKERS, read
from .writer import write

_DTYPES = (*(f"{u}int{bits}" for bits in (8, 16, 32, 64) for u in ("u", "")), "float32", "float64")

FORMAT = Format(
    "Zarr",
    (".zarr",),
    read,
    markers=(*MARKERS, ".zattrs"),
    writers=(Writer("ome-zarr", (".ome.zarr", ".zarr"), write, _DTYPES),),
)
