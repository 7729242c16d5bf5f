"""Which estimator a recording goes to."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..arrays import Array
from .estimate import Estimate, Kind
from .recording import ProgressCallback, Recording, part_of


def find(recording: Recording, kind: Kind | None, progress: ProgressCallback) -> Estimate:
    """The PSF of a recording that comes with none."""
    found = None
    if len(recording.shape) == 3 or kind == "fluorescence" or (recording.optics and not kind):
        found = _call("pupil", "find", recording, progress)
    elif kind in (None, "stars"):
        found = _call("stars", "find", recording, part_of(progress, 0, 1))
    point = np.ones((1,) * len(recording.shape))
    return found or Estimate(point, kind or "defocus", "No blur was found.", "low", False)


def refine(
    recording: Recording, start: Array, kind: Kind | None, progress: ProgressCallback
) -> Estimate:
    """The PSF `start`, fitted to a recording."""
    found = _call("pupil", "refine", recording, start, progress)
    return found or Estimate(start, kind or "shake", "The PSF was kept as given.", "low", False)


def _call(module: str, function: str, *arguments: Any) -> Estimate | None:
    if find_spec(f"{__package__}.{module}") is None:
        return None
    found: Estimate | None = getattr(import_module(f".{module}", __package__), function)(*arguments)
    return found
