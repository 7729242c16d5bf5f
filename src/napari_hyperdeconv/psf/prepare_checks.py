"""Signs that a PSF is not what it should be. Kernels here have a peak of 1.

Only a spot, the compact and roughly symmetric image of a point, can be judged off centre or cut
short. A motion kernel may put its light anywhere.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array

_LEAST_SIDE = 7  # a smaller kernel has no surroundings in which to see a floor
# The end planes of a widefield PSF hold much of a plane's light, spread far below the peak.
_HAZY_END, _SPREAD_OUT = 0.3, 0.1
_DEEP_ENOUGH = 0.8  # of the stack's planes: a sample's own depth covers the rest


def profile(kernel: Array, axis: int) -> Array:
    """The light at each position along an axis."""
    return np.asarray(kernel.sum(axis=tuple(a for a in range(kernel.ndim) if a != axis)))


def _faces(kernel: Array, axis: int) -> Array:
    return np.take(kernel, [0, -1], axis)


def _bright(kernel: Array, level: float) -> tuple[Array, Array]:
    """The positions, ``(count, ndim)``, of the values above `level`, and their excess."""
    where = np.flatnonzero(kernel > level)
    return np.column_stack(np.unravel_index(where, kernel.shape)), kernel.flat[where] - level


def _centroid(kernel: Array, level: float) -> Array:
    points, weights = _bright(kernel, level)
    return np.asarray(np.average(points, axis=0, weights=weights))


def _symmetry(kernel: Array) -> float:
    """The correlation of the bright part with its mirror image through its centroid."""
    points, weights = _bright(kernel, 0.1)
    twice = np.rint(2 * np.average(points, axis=0, weights=weights**2)).astype(int)
    mirrored = twice - points
    inside = ((mirrored >= 0) & (mirrored < kernel.shape)).all(axis=1)
    partners = np.maximum(kernel[tuple(mirrored[inside].T)] - 0.1, 0)
    return float(weights[inside] @ partners / (weights @ weights))


def _is_spot(kernel: Array) -> bool:
    points, weights = _bright(kernel, 0.25)
    centre = np.average(points, axis=0, weights=weights)
    if kernel[tuple(np.rint(centre).astype(int))] < 0.6 or _symmetry(kernel) < 0.85:
        return False
    lateral = (points - centre)[:, -2:]
    spread = np.linalg.eigvalsh((lateral.T * weights) @ lateral / weights.sum()) + 0.1
    tail = np.linalg.norm((_centroid(kernel, 0.03) - centre)[-2:])
    return bool(spread[-1] < 6 * spread[0] and tail < 1 + np.sqrt(spread[-1]))


def _band(kernel: Array, step: int) -> list[Array]:
    """Four strips that go round the last two axes, `step` times their width in from the edge."""
    strips = []
    for lines in (kernel, kernel.swapaxes(-1, -2)):
        rows, columns = lines.shape[-2:]
        width, margin = max(rows // 16, 1), step * max(columns // 16, 1)
        for side in (lines, lines[..., ::-1, :]):
            strips.append(side[..., step * width : (step + 1) * width, margin : columns - margin])
    return strips


def floor_of(kernel: Array) -> tuple[float, float] | None:
    """The level and noise of a flat floor around the spot, if there is one that matters.

    A true halo keeps falling towards the corners; a camera's floor is the same all round.
    """
    if kernel.ndim == 1 or min(kernel.shape[-2:]) < _LEAST_SIDE:
        return None
    strips = _band(kernel, 0)
    rim = np.concatenate([strip.ravel() for strip in strips])
    low, middle, high = (float(q) for q in np.quantile(rim, [0.1, 0.5, 0.9]))
    if middle > 0.8 or np.count_nonzero(rim) < 0.25 * rim.size:
        return None
    bends = np.abs(np.concatenate([np.diff(strip, 2).ravel() for strip in strips]))
    noise = float(1.3 * np.minimum(bends, np.quantile(bends, 0.95)).mean() / np.sqrt(6))
    noisy = high - low <= 3.6 * noise
    if not noisy and high - low > 0.25 * abs(middle):
        return None
    inner = np.concatenate([strip.ravel() for strip in _band(kernel, 1)])
    level, further_in = (
        float(band.clip(*(np.median(band) + noise * np.array([-3, 3]))).mean())
        for band in (rim, inner)
    )
    if further_in - level > 0.15 * abs(level) + 4 * noise / np.sqrt(rim.size):
        return None
    level = level if noisy else low
    stray = (abs(level) + 0.4 * noise * (kernel.min() < 0)) * kernel.size
    if stray < 0.02 * np.maximum(kernel - level, 0).sum() or level + 6 * noise > 1:
        return None
    if level > 0 and kernel.min() < level - max(8 * noise, 0.7 * level):
        return None  # somewhere it is darker than any pedestal allows
    return level, noise


def above_noise(kernel: Array, noise: float) -> Array:
    """The kernel where it stands out of the noise, alone or averaged with its neighbours."""
    from scipy import ndimage

    keep = kernel > 4 * noise
    for size in (3, 7):
        box = [min(size, n) for n in kernel.shape]
        keep |= ndimage.uniform_filter(kernel, box) > 3 * noise / np.sqrt(np.prod(box))
    labels, _ = ndimage.label(keep, np.ones((3,) * kernel.ndim))
    keep = np.isin(labels, np.unique(labels[kernel > max(6 * noise, 0.1 * kernel.max())])) & keep
    # Clipping the noise in the faint halo would add light, so that is averaged first.
    smooth = ndimage.uniform_filter(kernel, 3)
    return np.where(keep, np.where(smooth > 2 * noise, kernel, smooth), 0).clip(0)


def unwrapped(kernel: Array) -> Array | None:
    """The kernel moved to the middle, if it wraps around index 0."""
    wrapped = []
    bright = np.maximum(kernel - 0.02, 0)
    for axis, length in enumerate(kernel.shape):
        line = profile(bright, axis)
        ends = min(line[0], line[-1])
        if length < 5 or ends < 0.02 * line.max() or not (line[1] or line[-2]):
            continue
        if line[length // 2 : (length + 1) // 2 + 1].min() < 0.3 * ends:
            wrapped.append(axis)
    if len(wrapped) < min(kernel.ndim, 2):
        return None
    moved = np.fft.fftshift(kernel, wrapped)
    dark = all(_faces(moved, axis).max() < 0.02 for axis in wrapped)
    return moved if dark or _is_spot(moved) else None


def doubts(kernel: Array) -> Iterator[str]:
    """What may be wrong but may also be meant, as the ends of sentences about the PSF."""
    if not _is_spot(kernel):
        if (count := _separate_spots(kernel)) > 1:
            yield (
                f"holds {count} separate spots. If it is a field of beads or stars, make one PSF "
                "from them with psf.from_beads."
            )
        return
    middle = np.array(kernel.shape) // 2
    offset, broad = _centroid(kernel, 0.5) - middle, _centroid(kernel, 0.1) - middle
    if (np.minimum(np.abs(offset), np.abs(broad)) > 0.9).any():
        yield (
            f"is off centre by {[round(float(x), 1) + 0 for x in offset]} pixels, so the result "
            "is shifted the other way. Unless that is meant, centre it with psf.centre."
        )
    flat_top = kernel[kernel > 0.98].sum() > 0.5 * kernel.sum()
    edges = [
        float(_faces(kernel, axis).max())
        for axis, length in enumerate(kernel.shape)
        if length > 2 and _faces(kernel, axis).max() > (0.15 if length > 4 else 0.65)
    ]
    if edges and not flat_top:
        yield (
            f"is cut off while still at {max(edges):.0%} of its peak. Unless the blur really ends "
            "there, this leaves haze and rings; give a larger crop."
        )


def too_shallow(kernel: Array, image_shape: Sequence[int]) -> str | None:
    """The end of a sentence, if a widefield PSF's cone stops well inside the stack it restores."""
    if kernel.ndim != 3 or len(image_shape) != 3:
        return None
    if not 1 < len(kernel) < _DEEP_ENOUGH * image_shape[0]:
        return None
    light, peaks = profile(kernel, 0), kernel.max(axis=(1, 2))
    hazy = light[[0, -1]].min() > _HAZY_END * light.max()
    if not hazy or peaks[[0, -1]].max() > _SPREAD_OUT * peaks.max():
        return None
    return (
        f"has {len(kernel)} planes for a stack of {image_shape[0]}, and its end planes still hold "
        "out-of-focus light. The haze beyond them can turn into false bright slabs above and "
        f"below the sample. Give a PSF of {2 * image_shape[0] - 1} planes, computed from the "
        "optics or fitted to beads."
    )


def _separate_spots(kernel: Array) -> int:
    if min(kernel.shape[-2:]) < 32:
        return 1
    from scipy import ndimage

    labels, _ = ndimage.label(kernel > 0.03, np.ones((3,) * kernel.ndim))
    sizes = np.bincount(labels.ravel())[np.unique(labels[kernel > 0.25])]
    return int((sizes >= 9).sum())


def looks_swapped(image: Array, psf: Array) -> bool:
    """Whether the PSF is like a picture, and the image like a PSF and sharper than that allows."""
    picture = _levelled(psf) if psf.size >= 400 else None
    if picture is None:
        return False
    spot, broad = _is_spot(picture), int(np.count_nonzero(picture > 0.1))
    large = psf.size >= max(4 * image.size, 2000)
    if large and not spot and (_rim(picture) > 0.1 or _separate_spots(picture) > 4):
        return True
    point = _levelled(image) if broad > 100 else None
    if point is None or _rim(point) > 0.2:
        return False
    centred = (np.abs(_centroid(point, 0.1) / point.shape - 0.5) < 0.2).all()
    narrow = int(np.count_nonzero(point > 0.1))
    # One round object, a nucleus or a planet, is a spot too, and has to be much the wider.
    return bool(centred and (broad > 20 * narrow >= 100 if spot else broad > 3 * narrow))


def _rim(values: Array) -> float:
    return float(np.mean([_faces(values, axis).mean() for axis in range(values.ndim)[-2:]]))


def _levelled(values: Array) -> Array | None:
    """The values on [0, 1]; `None` if they are all the same."""
    with np.errstate(over="ignore"):
        levelled = np.nan_to_num(np.squeeze(values).astype(np.float32), posinf=0, neginf=0)
    levelled = levelled.astype(float) - float(levelled.min())
    return levelled / levelled.max() if levelled.any() else None
