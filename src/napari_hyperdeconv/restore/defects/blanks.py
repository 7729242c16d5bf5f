"""Constant regions that end more abruptly than blur allows: empty ground and burnt-in bars."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...arrays import Array, Window
from ...model.gaps import dilated
from .hot_pixels import as_volume

_LEAST_RUN = 8  # equal pixels in a row along the rim that raise the question of no data
_LEAST_INSIDE = 12  # pixels of a region that equal all their neighbours
_RINGS = 6  # of pixels round a region that show how it ends; interpolation blends three at most
_RINGING = 4  # pixels, over which a cubic spline's ringing shows before the step
_PLATEAU = 0.75  # the share of its whole height that an abrupt step has reached, and keeps
_CRISP = 0.55  # the share of it in the first ring that no blur reaches
_LEAST_BLEND = 0.1  # the share of it in the first ring; blur starts with less
_RECTANGLE = 0.9  # of its bounding box, which a bar fills and a disc does not
_MOST_FRAYED = 0.08  # of the rings at the region's own value, as round darkness or clipped noise
_ROUGHER = 1.7  # a blended ring differs this much more from the next than measured rings do


def _patches(equal: Array, reach: int) -> Array:
    """The marks in or near a solid patch of them, or a strip along an edge."""
    solid = dilated(equal, 2, np.logical_and)
    for marks, lines in ((solid, equal), (solid.swapaxes(-1, -2), equal.swapaxes(-1, -2))):
        if lines.shape[-1] >= 2 * _LEAST_RUN:
            for edge in (np.s_[..., :1, :], np.s_[..., -1:, :]):
                marks[edge] |= dilated(lines[edge], _LEAST_RUN - 1, np.logical_and)
    return np.asarray(dilated(solid, reach) & equal)


def no_data_region(values: Array, level: float) -> Array:
    """Pixels equal to `level`, but for strays that fit in, as zeros do among photon counts."""
    equal = values == np.float32(level)
    if not equal.any():
        return np.asarray(equal)
    region = _patches(equal, _LEAST_RUN)
    if (equal & ~region).any():
        from scipy import ndimage

        box = (1,) * (values.ndim - 2) + (9, 9)
        distance = np.abs(np.nan_to_num(values, nan=level) / 2 - np.float32(level / 2))
        nearest = ndimage.minimum_filter(np.where(distance > 0, distance, np.inf), box)
        region |= equal & (nearest > ndimage.maximum_filter(distance, box) / 2)
    return region


def find_no_data(values: Array) -> float | None:
    """The value of a blank region at the rim."""
    level = _rim_level(values)
    if level is None:
        return None
    equal = values == np.float32(level)
    inside = _patches(equal, 3)
    planes = as_volume(inside).all(axis=(1, 2))
    if not as_volume(inside)[~planes].any():  # whole planes of a stack, or nothing
        rest = as_volume(equal)[~planes]
        return level if planes.any() and rest.size and rest.mean() < 0.01 else None
    return None if _blended_rim(values, inside, level) is None else level


def blank_regions(values: Array) -> Iterator[tuple[Window, Array, Array]]:
    """Each blank region, the largest first: a window, and in it the region and its blended rim."""
    solid = _solid(values)
    if np.count_nonzero(solid) < _LEAST_INSIDE:
        return
    from scipy import ndimage

    labels = ndimage.label(solid, np.ones((3,) * values.ndim))[0]
    sizes, boxes = np.bincount(labels[solid])[1:], ndimage.find_objects(labels)
    reach = _LEAST_RUN + _RINGING + _RINGS
    for number in np.argsort(-sizes)[: np.count_nonzero(sizes >= _LEAST_INSIDE)]:
        *depth, rows, columns = boxes[number]
        window = (
            *depth,
            *(slice(max(s.start - reach, 0), s.stop + reach) for s in (rows, columns)),
        )
        part, region = values[window], labels[window] == number + 1
        level = float(part[region][0])
        equal = part == np.float32(level)
        for _ in range(_LEAST_RUN):  # into corners and the tips of wedges
            region = dilated(region, 1) & equal
        box = np.prod([np.ptp(places) + 1 for places in np.nonzero(region)])
        if level >= np.nanmax(part) and np.count_nonzero(region) < _RECTANGLE * box:
            continue  # a source that saturates
        if (rim := _blended_rim(part, region, level)) is not None:
            yield window, region, rim


def _solid(values: Array) -> Array:
    """Pixels that equal their eight neighbours in the plane, or lie in a run along its rim."""
    solid = np.zeros(values.shape, bool)
    if min(values.shape[-2:]) < 2 * _LEAST_RUN:
        return solid
    same = values[..., 1:] == values[..., :-1]
    runs = same[..., 1:] & same[..., :-1]
    runs = runs[..., :-2, :] & runs[..., 1:-1, :] & runs[..., 2:, :]
    if runs.any():
        above, here, below = (values[..., s, 1:-1] for s in np.s_[:-2, 1:-1, 2:])
        solid[..., 1:-1, 1:-1] = runs & (here == above) & (here == below)
    for marks, lines in ((solid, values), (solid.swapaxes(-1, -2), values.swapaxes(-1, -2))):
        for edge in (0, -1):
            windows = np.lib.stride_tricks.sliding_window_view(lines[..., edge, :], 9, axis=-1)
            marks[..., edge, 4:-4] |= (windows == windows[..., :1]).all(axis=-1)
    return solid


def _blended_rim(values: Array, region: Array, level: float) -> Array | None:
    """The pixels that mix `region` with the image; `None` if it is the image's own."""
    known, ringing = np.isfinite(values), _ringing(values, region, level)
    rings, grown = [], region | ringing
    for _ in range(_RINGS):
        inner, grown = grown, dilated(grown, 1)
        rings.append(grown & ~inner & known)
    samples = [values[ring].astype(float) for ring in rings]
    near, second, third, far = (sample - level for sample in samples[:4])
    # Round spots on black ground, the rings run out.
    if not near.any() or min(map(len, samples[:-1])) < len(near) / 2:
        return None
    around = np.concatenate(samples[1:])
    if (around == level).mean() > _MOST_FRAYED or not (second.any() and third.any() and far.any()):
        return None
    one, two, three, four = (
        np.exp(np.log(abs(s[s != 0])).mean()) for s in (near, second, third, far)
    )
    if level > 0 and far.max() <= 0:  # a saturated source may be steep, but is not level so soon
        abrupt = one >= _PLATEAU * four
    else:
        abrupt = one >= _CRISP * three or (two >= _PLATEAU * four and one >= _LEAST_BLEND * four)
    # The surroundings must be measurements, with noise, and more than a count or two away.
    gaps = np.diff(np.unique(around))
    if not abrupt or len(gaps) < 4 or (np.diff(samples[3]) != 0).mean() < 0.5:
        return None
    if np.median(np.abs(near[near != 0])) <= max(2.5 * gaps.min(), 1e-5 * abs(around).max()):
        return None
    steps = [_steps(values, inner, outer) for inner, outer in pairwise(rings)]
    sizes = [np.abs(step).mean() if step.size else 0 for step in steps]
    # A blend always lies on the region's side of the next ring.
    if ringing.any() or -np.sum(steps[0] * np.sign(far.mean())) > np.abs(steps[0]).sum() / 2:
        for ring, size in zip(rings, sizes[:-2], strict=False):
            if not size > _ROUGHER * max(sizes[-2:]):
                break
            ringing |= ring
    return ringing


def _ringing(values: Array, region: Array, level: float) -> Array:
    """The pixels that swing faintly about `level` before the step, if an interpolation left any."""
    near = dilated(region, _RINGING)
    beyond = values[dilated(near, 2) & ~dilated(near, 1)].astype(float) - level
    height = np.median(beyond[np.isfinite(beyond)]) if np.isfinite(beyond).any() else 0
    sides = np.sign(values[dilated(region, 2) & ~region].astype(float) - level) * np.sign(height)
    if (
        not sides.size
        or np.mean(sides < 0) < _MOST_FRAYED
        or np.mean(beyond * height < 0) > _MOST_FRAYED
    ):
        return np.zeros(values.shape, bool)
    faint, grown = np.abs(values / 2 - level / 2) < _LEAST_BLEND * abs(height), region
    for _ in range(_RINGING + 1):
        grown = dilated(grown, 1) & faint
    return np.asarray(grown & ~region)


def _steps(values: Array, inner: Array, outer: Array) -> Array:
    """The pixels of the `inner` ring less their neighbours in the `outer`."""
    parts = []
    for one, other in (np.s_[1:, :-1], np.s_[:-1, 1:]):
        for a, b in (
            ((..., one), (..., other)),
            ((..., one, slice(None)), (..., other, slice(None))),
        ):
            pairs = inner[a] & outer[b]
            parts.append(values[a][pairs].astype(float) - values[b][pairs])
    return np.concatenate(parts)


def _rim_level(values: Array) -> float | None:
    """The value that most often makes long runs along the rim of a plane."""
    runs = []
    for lines in (values, values.swapaxes(-1, -2)):
        if lines.shape[-1] >= _LEAST_RUN:
            edges = lines[..., [0, -1], :]
            windows = np.lib.stride_tricks.sliding_window_view(edges, _LEAST_RUN, axis=-1)
            equal = windows[..., 0] == windows[..., 1]
            for shift in range(2, _LEAST_RUN):
                equal &= windows[..., 0] == windows[..., shift]
            runs.append(windows[..., 0][equal])
    levels, counts = np.unique(np.concatenate([np.empty(0), *runs]), return_counts=True)
    return float(levels[counts.argmax()]) if len(levels) else None
