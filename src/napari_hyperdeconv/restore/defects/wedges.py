"""The tips of the empty wedges that a rotation leaves along the frame's edges.

Where a wedge gets thinner than the interpolation's reach, no pixel is empty any more, but its
blended rim runs on. The wedge's side is straight, so it can be drawn on to the edge.
"""

import numpy as np

from ...arrays import Array

_DEEPEST = 32  # pixels from the edge that are looked at
_BLUNT = 8  # pixels at the end of what was found, where its outline turns towards the edge
_FITTED, _LEAST_FITTED = 48, 12  # pixels of its side before that
_STRAIGHT = 1.0  # pixels by which a side may stray from a line
_SLOPES = (0.01, 0.6)  # a flatter side is a band's, and a steeper one has no tip to speak of


def wedge_tips(lost: Array) -> Array:
    """The pixels of a plane that continue the wedges among those that are `lost` in all planes."""
    plane = lost.reshape(-1, *lost.shape[-2:]).all(axis=0)
    tips = np.zeros_like(plane)
    for turns in range(4):
        for step in (1, -1):
            strip, marks = (np.rot90(a, turns)[:_DEEPEST, ::step] for a in (plane, tips))
            depths = np.logical_and.accumulate(strip).sum(axis=0)
            for end in np.flatnonzero((depths[:-1] > 0) & (depths[1:] == 0)):
                marks |= _tip(depths[: end + 1], *strip.shape)
    return tips


def _tip(depths: Array, rows: int, columns: int) -> Array:
    """What lies beyond a region with these depths and within the line of its last stretch."""
    start = max(np.flatnonzero((depths == 0) | (depths == rows)), default=-1) + 1
    places = np.arange(start, len(depths) - _BLUNT)[-_FITTED:]
    if len(places) >= _LEAST_FITTED:
        line = np.polynomial.Polynomial.fit(places, depths[places], 1).convert()
        straight = np.std(depths[places] - line(places)) < _STRAIGHT
        if straight and _SLOPES[0] < line(0) - line(1) < _SLOPES[1]:
            y, x = np.ogrid[:rows, :columns]
            return np.asarray((x > places[-1]) & (y < line(x)))
    return np.zeros((rows, columns), bool)
