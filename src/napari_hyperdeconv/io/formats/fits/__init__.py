"""FITS, with its header and world coordinates."""

from ..base import Format, Writer
from .header import library
from .reader import read
from .writer import write

_WRITTEN = (".fits", ".fit", ".fts")
_DTYPES = ("uint8", "uint16", "int16", "int32", "int64", "float32", "float64")

FORMAT = Format(
    "FITS",
    (*_WRITTEN, ".fits.gz", ".fit.gz", ".fits.fz", ".fz"),
    read,
    signature=rb"SIMPLE *=",
    unsigned=rb"\x1f\x8b",
    writers=(Writer("fits", _WRITTEN, write, _DTYPES, check=library),),
)
