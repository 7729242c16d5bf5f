"""TIFF in its dialects. OME-TIFF and ImageJ's are written too."""

from ..base import Format, Writer
from .reader import read
from .writer import write_imagej, write_ome

_WRITTEN = (".tif", ".tiff", ".btf", ".tf8")

FORMAT = Format(
    "TIFF",
    (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk"),
    read,
    signature=rb"II[*+]\0|MM\0[*+]",
    writers=(
        Writer(
            "ome-tiff",
            tuple(".ome" + suffix for suffix in _WRITTEN) + _WRITTEN,
            write_ome,
            ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"),
        ),
        Writer(
            "imagej",
            (*_WRITTEN, ".ij.tif", ".ij.tiff"),
            write_imagej,
            ("uint8", "uint16", "int16", "float32"),
            holds_maps=False,
        ),
    ),
)
