"""Evidence about a restoration, in numbers, words and figures.

Everything here takes arrays and a report, so it serves a result that was saved and reopened as
well as a fresh one. Arrays have the image's axes and may be lazy; of a large one, only a part
around the middle is read.
"""

from .measures import Comparison, Verdict, compare, residual_verdict
from .page import before_after, save_page
from .plots import plot_convergence, plot_profile, plot_spectrum
from .words import describe, methods_paragraph

__all__ = [
    "Comparison",
    "Verdict",
    "before_after",
    "compare",
    "describe",
    "methods_paragraph",
    "plot_convergence",
    "plot_profile",
    "plot_spectrum",
    "residual_verdict",
    "save_page",
]
