"""A microscope's PSF from its image, as an aberrated pupil.

`spectrum` and `scene` judge a PSF, `search` takes steps on their costs, `planes` and `stacks`
order the steps, and `refining` and `blind` start them from a given PSF or from none.
"""

from .blind import find, stated
from .refining import refine

__all__ = ["find", "refine", "stated"]
