"""Find the beads or stars in an image, and tell which of them show the PSF."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...arrays import Array, Window
from ...errors import DeconvolutionError
from ..cleaning import level_and_noise
from ..widths import half_widths, peak_position, rim
from .variation import robust_trend

ACCEPTED, SPARE = "accepted", "spare"
EDGE, SATURATED, CROWDED, CLUMP, TOO_SHARP = "edge", "saturated", "crowded", "clump", "too sharp"

APART = 3.0  # widths, where a neighbour's light has fallen to about a hundredth

_MOST_CANDIDATES = 2000
_NOTHING_FOUND = (
    "No bead or star stands out from the noise. Give an image of bright, separate points of "
    "light on a dark background, or mark them with points."
)


@dataclass(frozen=True)
class Spots:
    """The points of light in an image, brightest first.

    Attributes
    ----------
    positions, heights
        In voxels, and above the surroundings after smoothing.
    width
        Their typical full width at half maximum along each axis, in voxels.
    response
        The smoothed image less its surroundings, whose peaks they are.
    """

    positions: Array
    heights: Array
    width: Array
    response: Array


def around(position: Array, halves: Array) -> Window:
    """The window that reaches `halves` voxels to each side, as far as the image goes."""
    middle, reach = np.round(position).astype(int), np.ceil(halves).astype(int)
    return tuple(slice(max(m - r, 0), m + r + 1) for m, r in zip(middle, reach, strict=True))


def corner(window: Window) -> Array:
    """The index of a window's first voxel."""
    return np.array([part.start for part in window])


def find_spots(image: Array, threshold: float, hints: Array | None) -> Spots:
    """Find peaks above `threshold` times the bright ones. `hints` are known to be beads."""
    width = _typical_width(image, hints)
    response = _band_pass(image, width / 4, width)
    indices, heights = _peaks(response, image, width / 4)
    if len(heights):
        # The few brightest may be clumps or cosmic rays, so they do not set the scale.
        strong = heights[heights > 0.05 * heights[0]]
        indices = indices[heights >= threshold * np.percentile(strong, 75, method="lower")]
    elif hints is None:
        raise DeconvolutionError(_NOTHING_FOUND)
    heights = heights[: len(indices)]
    own = ~_is_lobe(indices / width, heights)
    positions = np.array([peak_position(response, index) for index in indices[own]])
    return Spots(positions.reshape(-1, image.ndim), heights[own], width, response)


def _band_pass(image: Array, sigma: Array, surroundings: Array) -> Array:
    response: Array = ndimage.gaussian_filter(image, np.maximum(sigma, 0.5), mode="nearest")
    sizes = 2 * np.ceil(1.5 * surroundings).astype(int) + 1
    sizes[:-2] = 1  # planes may differ in brightness, and a stack may be thin
    response -= ndimage.uniform_filter(response, sizes.tolist(), mode="reflect")
    return response


def _peaks(response: Array, image: Array, sigma: Array) -> tuple[Array, Array]:
    """The indices and heights of the local maxima well above the noise, highest first.

    `response` is `image`, smoothed by `sigma`.
    """
    level, noise = level_and_noise(response.ravel()[:: 1 + 2 * (response.size // 1_000_000)])
    # Where beads fill the field, that spread is theirs; the pixels' roughness shows the noise.
    rows = image.reshape(-1, image.shape[-1])[:: 1 + image.size // 1_000_000]
    rough = np.median(np.abs(np.diff(rows, 4))) * 1.4826 / np.sqrt(70)
    if rough > 0:
        white = rough / np.sqrt(np.prod(2 * np.sqrt(np.pi) * np.maximum(sigma, 0.5)))
        noise = min(noise, 3 * white)  # real noise is not quite white
    high = response > max(level + 7 * noise, 1e-3 * response.max(), 0)
    indices = np.argwhere(high & (response == ndimage.maximum_filter(response, 3, mode="nearest")))
    heights = response[tuple(indices.T)]
    order = np.argsort(-heights, kind="stable")[:_MOST_CANDIDATES]
    return indices[order], heights[order]


def _typical_width(image: Array, hints: Array | None) -> Array:
    """The median width of the brightest spots that are more than a hot pixel."""
    ones = np.ones(image.ndim)
    if hints is None:
        # A median over 3 × 3 pixels hides hot pixels, however many and bright they are.
        calm = median_of_three(median_of_three(image, -1), -2)
        indices, heights = _peaks(_band_pass(calm, ones, 12 * ones), image, ones)
        if not len(heights):
            raise DeconvolutionError(_NOTHING_FOUND)
        hints = indices[heights > 0.2 * np.median(heights[heights > 0.1 * heights[0]][:3])]
    found, taken = [], np.empty((0, image.ndim))
    for hint in hints[:40]:
        if (np.abs(taken - hint)[:, -2:].max(axis=1) < 4).any():
            continue
        taken = np.vstack([taken, hint])
        for half in (8, 16, 32, 64):
            width = spot_width(image, hint, half * ones, 2 * ones)
            if np.nan_to_num(width[-2:], nan=np.inf).max() < half / 2:
                break
        if np.isfinite(width[-2:]).all():
            found.append(width)
    if not found:
        raise DeconvolutionError(_NOTHING_FOUND)
    widths = np.array(found)
    if not np.isfinite(widths).any(axis=0).all():
        raise DeconvolutionError(
            "No bead fades to half its brightness within the stack. Record more planes above and "
            "below the focus, or give a single plane for a 2D PSF."
        )
    return np.asarray(np.maximum(np.nanmedian(widths, axis=0), 1))


def median_of_three(image: Array, axis: int) -> Array:
    """The median of each value and its two neighbours along `axis`."""
    lines = np.moveaxis(image, axis, 0)
    result = lines.copy()
    before, middle, after = lines[:-2], lines[1:-1], lines[2:]
    np.clip(middle, np.minimum(before, after), np.maximum(before, after), out=result[1:-1])
    return np.moveaxis(result, 0, axis)


def spot_width(image: Array, position: Array, halves: Array, slack: Array) -> Array:
    """The width of the spot whose peak lies within `slack` of `position`; NaN where it has none."""
    reach = np.array(halves, float)
    reach[:-2] *= 2
    window = around(position, reach)
    patch = image[window].astype(np.float64)
    patch -= np.median(rim(patch))
    peak = nearest_peak(patch, position - corner(window), slack)
    return half_widths(patch, peak)


def nearest_peak(values: Array, position: Array, slack: Array) -> Array:
    """The position of the highest point within `slack` voxels of `position`."""
    window = around(position, slack)
    part = values[window]
    return peak_position(values, corner(window) + np.unravel_index(part.argmax(), part.shape))


def _is_lobe(points: Array, heights: Array) -> Array:
    """Which peaks belong to a higher one's rings or cone. Distances count in widths."""
    lobe = np.zeros(len(points), bool)
    for index in range(1, len(points)):
        apart = points[:index] - points[index]
        beside, along = np.hypot(*apart[:, -2:].T), np.abs(apart[:, :-2]).sum(axis=1)
        ratio = heights[index] / heights[:index]
        same = np.hypot(beside, along) < 0.8
        ring = (ratio < 0.06) & (beside < 2.5 + 2 * along)
        cone = (ratio < 0.5) & (beside < 0.5 + 0.6 * along) & (along < 6)
        lobe[index] = ((same | ring | cone) & ~lobe[:index]).any()
    return lobe


def clipping_level(image: Array) -> float:
    """The image's maximum if that is a camera's full scale or a flat top, and else infinity."""
    level = float(image.max())
    if level in {2.0**bits - 1 for bits in (8, 10, 12, 14, 16)}:
        return level
    labels, count = ndimage.label(image == level)
    # Two equal voxels to an axis are what a bead between voxels gives.
    flat = any(part.stop - part.start > 2 for top in ndimage.find_objects(labels) for part in top)
    # Narrow stars clip in single pixels, but unlike made-up ones not all of them do.
    piled = count > 3 and len(np.unique(image[image > 0.9 * level + 0.1 * image.min()])) > 3
    return level if flat or piled else np.inf


def saturated(image: Array, positions: Array, width: Array, level: float | None) -> Array:
    """Which spots reach `level`, or without one `clipping_level`."""
    level = clipping_level(image) if level is None else level
    return np.array([image[around(place, width)].max() >= level for place in positions], bool)


def crowded(spots: Spots, apart: float = APART, ignored: Array | None = None) -> Array:
    """Which spots have another within `apart` widths that is a tenth as high or more."""
    scale = spots.width.copy()
    scale[:-2] *= 3  # light reaches far along z
    one, other = KDTree(spots.positions / scale).query_pairs(apart, output_type="ndarray").T
    heights = spots.heights if ignored is None else np.where(ignored, 0, spots.heights)
    found = np.zeros(len(heights), bool)
    for spot, neighbour in ((one, other), (other, one)):
        found[spot[heights[neighbour] > 0.1 * spots.heights[spot]]] = True
    return found


def judge(
    image: Array,
    spots: Spots,
    saturation: float | None,
    margin: Array,
    axes: list[int],
    apart: float = APART,
) -> Array:
    """For each spot `ACCEPTED`, or why not.

    A bead must lie `margin` voxels inside the image and `apart` widths from others. Along `axes`,
    its width and height may follow a trend.
    """
    positions, width = spots.positions, spots.width
    verdicts = np.full(len(positions), ACCEPTED, object)

    def reject(which: Array | np.bool_, reason: str) -> None:
        verdicts[which & (verdicts == ACCEPTED)] = reason

    widths = np.array([spot_width(image, p, 3 * width + 1, width / 2) for p in positions])
    hot = np.asarray((widths[:, -2:] < np.minimum(0.62 * width[-2:], 1.6)).any(axis=1))
    reject(hot, TOO_SHARP)
    reject(saturated(image, positions, width, saturation), SATURATED)
    reject(
        (np.minimum(positions, np.array(image.shape) - 1 - positions) < margin).any(axis=1), EDGE
    )

    reject(crowded(spots, apart, hot), CROWDED)
    reject(~np.isfinite(widths).all(axis=1), CLUMP)
    if (good := verdicts == ACCEPTED).sum() >= 3:
        excess = _excess(np.log(widths), good, positions[:, axes], least=0.05)
        reject((excess > 1).any(axis=1), CLUMP)
        reject((excess < -1.5).any(axis=1), TOO_SHARP)
    if (good := verdicts == ACCEPTED).sum() >= 5:
        # Beads are alike, so one twice as bright is two. Stars differ too much to be caught here.
        reject(_excess(np.log(spots.heights), good, positions[:, axes], least=0.13) > 1, CLUMP)
    return verdicts


def _excess(values: Array, good: Array, places: Array, least: float) -> Array:
    """The distance from the `good` values' trend over `places`; 1 is 3.5 standard deviations."""
    if places.shape[1]:
        values = values - robust_trend(values[good], places[good], places)
    middle = np.median(values[good], axis=0)
    spread = 1.4826 * np.median(np.abs(values[good] - middle), axis=0)
    return np.asarray((values - middle) / (3.5 * np.maximum(spread, least)))
