"""Pixels that do not show the blurred scene.

Each kind has a search that sets one level for a whole channel, and a rule that marks pixels from
that level and their near neighbours alone, so that tiles agree with the whole. The searches compare
the image only with itself: neither its type nor its scale matters. NaN marks a missing pixel.
"""

from .blanks import blank_regions, find_no_data, no_data_region
from .hot_pixels import SpikeRule, as_volume, find_hot_pixels
from .saturation import is_saturated
from .streaks import StreakRule

__all__ = [
    "SpikeRule",
    "StreakRule",
    "as_volume",
    "blank_regions",
    "find_hot_pixels",
    "find_no_data",
    "is_saturated",
    "no_data_region",
]
