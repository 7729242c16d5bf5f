"""Recipes, batches, and images larger than memory."""

from .batch import run_batch
from .output import Output
from .recipe import Recipe
from .status import Outcome, Status
from .tile_plan import fits_in_memory
from .tiled import deconvolve_lazy, deconvolve_to_zarr
from .tiling import margin

__all__ = [
    "Outcome",
    "Output",
    "Recipe",
    "Status",
    "deconvolve_lazy",
    "deconvolve_to_zarr",
    "fits_in_memory",
    "margin",
    "run_batch",
]
