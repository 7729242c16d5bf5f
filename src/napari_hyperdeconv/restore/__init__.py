"""`deconvolve`: prepare, tune, solve and report."""

from .api import deconvolve, memory_needed, prepared_psfs, tune
from .methods import METHODS, as_method, method_to_dict
from .result import Progress, Result

__all__ = [
    "METHODS",
    "Progress",
    "Result",
    "as_method",
    "deconvolve",
    "memory_needed",
    "method_to_dict",
    "prepared_psfs",
    "tune",
]
