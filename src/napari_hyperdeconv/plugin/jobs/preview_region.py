"""The part of an image that a preview shows, restored as the whole would be. No Qt."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Shape, Window
from ...errors import DeconvolutionError
from ...model.axes import Layout, blurred_axes
from ...model.varying_psf import VaryingPSF
from ...pipeline import margin
from ...restore import Progress, deconvolve, prepared_psfs
from ...restore.source import Source, as_array
from ..layers.snapshots import kind_of, shape_of
from .layer_job import Job

# The most pixels that a preview solves, margins included: in a plane and in a volume.
_BUDGETS = {False: 1.3e6, True: 3e6}
_DRAWN_FACTOR = 6  # a rectangle was asked for, so it may cost more than the view
_LEAST_SIDE = 96
_LEAST_DEPTH = 7
_LONGEST_WRAP = 4096


@dataclass(frozen=True)
class Sight:
    """What the user is looking at, in a layer's pixels.

    Attributes
    ----------
    bounds
        Start and stop along each displayed axis; along the others, the current pixel.
    drawn
        The name of the Shapes layer whose rectangle this is; empty for the view.
    """

    bounds: tuple[tuple[int, int], ...]
    displayed: tuple[int, ...]
    drawn: str = ""


def last_shape(viewer: Any, kinds: Sequence[str]) -> tuple[str, Array] | None:
    """The layer's name and the world coordinates of the selected or latest visible shape."""
    for layer in reversed(viewer.layers):
        if kind_of(layer) == "Shapes" and layer.visible:
            found = [i for i, kind in enumerate(layer.shape_type) if kind in kinds]
            if found := [i for i in found if i in layer.selected_data] or found:
                points = np.tile(viewer.dims.point, (len(layer.data[found[-1]]), 1))
                own = np.array([layer.data_to_world(p) for p in layer.data[found[-1]]])
                shown = [a for a in viewer.dims.displayed if a >= viewer.dims.ndim - layer.ndim]
                own = own / _unit_ratios(viewer, layer)
                points[:, shown] = own[:, np.array(shown, int) - viewer.dims.ndim]
                return layer.name, points
    return None


def _unit_ratios(viewer: Any, layer: Any) -> Array:
    """The layer's units in one of the viewer's, which may be nm beside µm."""
    units = viewer.layers.units or layer.units
    pairs = zip(units[-layer.ndim :], layer.units, strict=True)
    return np.array([(1.0 * a).m_as(b) if a.is_compatible_with(b) else 1.0 for a, b in pairs])


def in_pixels(viewer: Any, layer: Any, points: Array) -> Array:
    """World points as coordinates in the layer's array."""
    own = points[:, -layer.ndim :] * _unit_ratios(viewer, layer)
    return np.array([layer.world_to_data(point) for point in own])


def sight_of(viewer: Any, layer: Any) -> Sight:
    """A drawn rectangle if one is visible, and else what the canvas shows of the layer."""
    dims, camera = viewer.dims, viewer.scene.camera
    name, points = last_shape(viewer, ["rectangle"]) or ("", None)
    if points is None or dims.ndisplay == 3:
        half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
        half = half if dims.ndisplay == 2 else np.full(3, half.max())
        shown = list(dims.displayed)
        corners = np.array(list(itertools.product((-1, 1), repeat=len(shown))))
        name, points = "", np.tile(dims.point, (len(corners), 1))
        points[:, shown] = camera.center[-len(shown) :] + corners * half[-len(shown) :]
    pixels = in_pixels(viewer, layer, points)
    displayed = tuple(sorted(a for d in dims.displayed if (a := d - dims.ndim + layer.ndim) >= 0))
    bounds = []
    for axis, length in enumerate(shape_of(layer)[: layer.ndim]):
        if axis in displayed:
            start = max(math.floor(pixels[:, axis].min() + 0.5 + 1e-6), 0)
            stop = min(math.ceil(pixels[:, axis].max() + 0.5 - 1e-6), length)
        else:
            start = int(np.clip(round(pixels[:, axis].mean()), 0, length - 1))
            stop = start + 1
        if stop <= start:
            what = f"The rectangle in {name}" if name else "The view"
            raise DeconvolutionError(f"{what} lies outside {layer.name}. Move it over the image.")
        bounds.append((start, stop))
    return Sight(tuple(bounds), displayed, name)


@dataclass(frozen=True)
class Region:
    """The pixels to show, those to solve for them, and whether less is shown than was asked."""

    core: Window
    padded: Window
    reduced: bool

    @property
    def inner(self) -> Window:
        pairs = zip(self.core, self.padded, strict=True)
        return tuple(slice(c.start - p.start, c.stop - p.start) for c, p in pairs)


def region_for(job: Job, sight: Sight) -> Region:
    """What to solve for `sight`, in the axes of a job that has been tuned."""
    settings, shape = job.tuned(), job.shape
    kernels = prepared_psfs(shape, job.call().psf, **settings)
    blurred = blurred_axes(settings["axes"], kernels[0].ndim)
    # Only a free edge is modelled; any other rings where the image is cut.
    factor = 1 if settings["boundary"] == "free" else 3
    margins = dict(zip(blurred, margin(kernels, len(blurred)), strict=True))
    displayed = [axis + job.several for axis in sight.displayed]
    bounds = [(0, shape[0])] * job.several + list(sight.bounds)
    bounds += [(0, n) for n in shape[len(bounds) :]]
    if "C" in settings["axes"]:
        place = settings["axes"].index("C")
        bounds[place] = 0, shape[place]
    wraps = settings["boundary"] in ("periodic", "taper")

    def padded(core: Sequence[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        for axis, ((start, stop), n) in enumerate(zip(core, shape, strict=True)):
            start, stop = (start - (extra := factor * margins.get(axis, 0)), stop + extra)
            whole = wraps and (start < 0 or stop > n) and n <= _LONGEST_WRAP
            yield (0, n) if whole else (max(start, 0), min(stop, n))

    budget = _BUDGETS[len(blurred) == 3] * (_DRAWN_FACTOR if sight.drawn else 1)

    def fits(core: Sequence[tuple[int, int]]) -> bool:
        sizes = [stop - start for start, stop in padded(core)]
        return math.prod(sizes[axis] for axis in {*blurred, *displayed}) <= budget

    deep = [axis for axis in blurred if axis not in displayed]
    core = [(0, n) if axis in deep else bounds[axis] for axis, n in enumerate(shape)]
    if not fits(core):
        for axis in deep:
            start, reach = bounds[axis][0], _LEAST_DEPTH // 2
            core[axis] = max(start - reach, 0), min(start + reach + 1, shape[axis])
    while not fits(core) and _shrink(core, displayed):
        pass
    outer = list(padded(core))
    for axis in deep:  # planes up to the image's own face cost nothing more
        (start, stop), (first, last) = core[axis], outer[axis]
        core[axis] = (0 if first == 0 else start), (last if last == shape[axis] else stop)
    reduced = any(core[axis] != bounds[axis] for axis in displayed)
    return Region(_window(core), _window(outer), reduced)


def _shrink(core: list[tuple[int, int]], axes: Sequence[int]) -> bool:
    """Take a little off both ends of the longest side, if that is still worth looking at."""
    axis = max(axes, key=lambda a: core[a][1] - core[a][0])
    start, stop = core[axis]
    cut = min((stop - start) // 32, (stop - start - _LEAST_SIDE) // 2)
    if cut > 0:
        core[axis] = start + cut, stop - cut
    return cut > 0


def _window(bounds: Sequence[tuple[int, int]]) -> Window:
    return tuple(slice(start, stop) for start, stop in bounds)


def size_of(window: Window) -> Shape:
    return tuple(part.stop - part.start for part in window)


def _cropped(psf: Any, axes: str, window: Window) -> Any:
    """The PSF of this window of the image, which differs from the whole's if it varies."""
    if isinstance(psf, list):
        return [_cropped(own, axes, window) for own in psf]
    if not isinstance(psf, VaryingPSF):
        return psf
    return psf.cropped(tuple(window[axes.index(a)] if a in axes else slice(None) for a in "ZYX"))


def restore_region(
    job: Job, region: Region, strengths: Sequence[float], tell: Callable[[float], object]
) -> list[Array]:
    """The region's core at each strength, with the weights of the whole image."""
    call, settings = job.call(), job.tuned()
    layout = Layout(job.shape, settings["axes"], ())
    source = Source.of(as_array(call.image, "image"), call.options.get("mask"), layout)
    values, hidden = source.read(region.padded)
    trusted = None if hidden is None else ~hidden
    psf = _cropped(call.psf, settings["axes"], region.padded)
    cores: list[Array] = []

    def watch(progress: Progress) -> None:
        tell((len(cores) + progress.fraction) / len(strengths))

    for strength in strengths:
        options: dict[str, Any] = {**settings, "strength": strength, "mask": trusted}
        result = deconvolve(values, psf, callback=watch, **options)
        cores.append(result.restored[region.inner].copy())
    return cores
