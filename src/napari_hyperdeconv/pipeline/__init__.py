"""Recipes, batches, and images larger than memory."""

from .batches.batch import run_batch
from .output import Output
from .recipes.recipe import Recipe
from .status import Outcome, Status
from .tiles.assembly import deconvolve_lazy, deconvolve_to_zarr
from .tiles.geometry import margin
from .tiles.planning import fits_in_memory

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
