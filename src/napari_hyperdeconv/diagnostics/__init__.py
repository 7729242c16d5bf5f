"""Evidence about a restoration, in numbers, words and figures.

Everything here takes arrays and a report, so it serves a result that was saved and reopened as
well as a fresh one. Arrays have the image's axes and may be lazy; of a large one, only a part
around the middle is read.
"""

from .decorrelation import Resolution, resolution
from .measures import Comparison, compare
from .page import before_after, save_page
from .plots import plot_convergence, plot_profile, plot_resolution, plot_spectrum
from .verdict import Verdict, judge, residual_verdict
from .words import describe, methods_paragraph

__all__ = [
    "Comparison",
    "Resolution",
    "Verdict",
    "before_after",
    "compare",
    "describe",
    "judge",
    "methods_paragraph",
    "plot_convergence",
    "plot_profile",
    "plot_resolution",
    "plot_spectrum",
    "residual_verdict",
    "resolution",
    "save_page",
]
