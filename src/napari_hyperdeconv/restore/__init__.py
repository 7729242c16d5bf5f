"""`deconvolve`: prepare, tune, solve and report."""

from .api import deconvolve, estimate, memory_needed, prepared_psfs, tune
from .methods import METHODS, as_method, method_to_dict
from .psf_search import PSFEstimate
from .result import Progress, Result

__all__ = [
    "METHODS",
    "PSFEstimate",
    "Progress",
    "Result",
    "as_method",
    "deconvolve",
    "estimate",
    "memory_needed",
    "method_to_dict",
    "prepared_psfs",
    "tune",
]
