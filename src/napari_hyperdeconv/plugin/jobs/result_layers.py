"""A job's results as layers, and which layers belong together. No Qt."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...io.record import KEY
from ..layers import placement
from ..layers.conversion import PASSING, LayerData, info_of, role_of
from ..layers.image_layers import result_layers
from ..layers.snapshots import kind_of, shape_of
from ..layers.thumbnails import follow_contrast
from .console_code import as_python
from .job_memory import Call
from .layer_job import Job


@dataclass(frozen=True, eq=False)
class Finished:
    """What a run made, for each input layer: restored image, ζ and residual; and a found PSF."""

    job: Job
    call: Call
    report: dict[str, Any]
    groups: list[list[LayerData]]
    psfs: list[list[LayerData]]
    psf_as_used: Any
    store: Path | None = None


@dataclass(frozen=True, eq=False)
class Origin:
    """What a restored layer was made from, beyond that which its report holds.

    Attributes
    ----------
    report
        That of the whole run; the layers of one run share this very object.
    psf, psf_as_used, psf_layers
        The PSF as it was given, and on the image's voxels if that is at hand; its layers' ids.
    found_psf
        The layers of this layer's PSF, if that was found from the image.
    waiting
        Its ζ and residual, for as long as they have not been added.
    """

    report: dict[str, Any]
    input_type: np.dtype[Any]
    psf: Any
    psf_as_used: Any
    psf_layers: list[str]
    mask: Any
    code: str
    found_psf: list[LayerData]
    waiting: list[LayerData]


ORIGINS: "WeakKeyDictionary[Any, Origin]" = WeakKeyDictionary()


def as_layers(
    job: Job, axes: str, arrays: Mapping[str, Any], report: dict[str, Any] | None = None
) -> list[list[LayerData]]:
    """For each input layer, layers that lie over it, from arrays with the axes of the job."""
    groups = []
    for channel, held in enumerate(job.images):
        parts = {k: a[channel] if job.several else a for k, a in arrays.items() if a is not None}
        group = result_layers(
            parts.pop("restored"),
            name=f"{held.name} restored",
            axes=axes[job.several :],
            report=report | {"channel": channel} if report and job.several else report,
            like=held.state,
            **parts,
        )
        # A method that rings below zero would otherwise turn the dark ground grey.
        low, high = group[0][1]["contrast_limits"]
        if low < 0 <= held.state["contrast_limits"][0] and high > 0:
            group[0][1]["contrast_limits"] = [0.0, high]
        link = {"input": held.identity, "run": uuid.uuid4().hex}
        for _, options, _ in group:
            options["metadata"][KEY] |= link
            options["metadata"][KEY].pop("axes_guessed", None)
            if report and report["method"] == "total-variation" and options["name"][-1] == "ζ":
                options["name"] = f"{held.name} edge weights"
        groups.append(group)
    return groups


def passing_layers(job: Job, axes: str, values: Any, role: str) -> list[LayerData]:
    """Layers that show `values` in front of the inputs for a while."""
    layers = [group[0] for group in as_layers(job, axes, {"restored": values})]
    for place, (held, (_, options, _)) in enumerate(zip(job.images, layers, strict=True)):
        options["name"] = f"{held.name} {role}"
        options["metadata"][KEY]["role"] = role
        # Added to its input, it would show the sum of the two.
        if place == 0:
            options |= {"blending": "translucent_no_depth", "opacity": 1.0}
    return layers


def can_show(passing: Any, made: LayerData) -> bool:
    """Whether a passing layer can be refilled with these data."""
    data, options, _ = made
    same = info_of(passing)["input"] == info_of(options)["input"]
    return same and isinstance(data, np.ndarray) and data.ndim == passing.data.ndim


def refill(layer: Any, data: Any, options: dict[str, Any], *, contrast: bool = True) -> None:
    """Give a layer other data and their role; napari takes far longer to remove it for another."""
    for key in ("scale", "translate"):
        if not np.array_equal(getattr(layer, key), options[key]):
            setattr(layer, key, options[key])
    if contrast:
        (low, high), limits = layer.contrast_limits_range, options["contrast_limits"]
        layer.contrast_limits_range = min(low, limits[0]), max(high, limits[1])
        layer.contrast_limits = limits
    layer.data = data
    if role_of(layer) != role_of(options):
        layer.blending, layer.opacity = options["blending"], options["opacity"]
        layer.metadata = options["metadata"]
        layer.name = options["name"]


def add_results(viewer: Any, finished: Finished) -> list[Any]:
    """Add a run's layers under names of their own, and return them, the restored ones first."""
    restored = list(add_restored(viewer, finished))
    checks = [layer for own in restored for layer in add_checks(viewer, own)]
    psfs = list(add_found_psfs(viewer, restored))
    conclude(viewer, finished, restored)
    return [*restored, *checks, *psfs]


def add_restored(viewer: Any, finished: Finished, *, take_over: bool = False) -> Iterator[Any]:
    """Add the restored layers one by one; what goes with each waits in its `Origin`.

    With `take_over`, the layers that showed the run's estimate become the restored ones.
    """
    job, call, taken = finished.job, finished.call, {layer.name for layer in viewer.layers}
    marks = ("" if n == 1 else f" ({n})" for n in count(1))
    mark = next(m for m in marks if not any(f"{h.name}{m} restored" in taken for h in job.images))
    code = as_python(job, finished.report["settings"], found=call.search is not None)
    sources = [held.identity for held in job.psf_layers]
    for held, group, psf in zip(job.images, finished.groups, finished.psfs, strict=True):
        for _, options, _ in (*group, *psf):
            options["name"] = held.name + mark + options["name"][len(held.name) :]
        origin = Origin(
            finished.report,
            np.dtype(held.data.dtype),
            call.psf,
            finished.psf_as_used,
            sources,
            call.options.get("mask"),
            code,
            found_psf=psf,
            waiting=group[1:],
        )
        passing = [x for x in viewer.layers if take_over and role_of(x) in PASSING]
        data, options, _ = group[0]
        if (layer := next((x for x in passing if can_show(x, group[0])), None)) is not None:
            ORIGINS[layer] = origin
            refill(layer, data, options)
        else:
            ORIGINS[layer := viewer.add_image(data, **options)] = origin
        follow_contrast(layer)
        yield layer


def add_checks(viewer: Any, restored: Any) -> Iterator[Any]:
    """Add, one by one, the ζ and the residual that are still waiting."""
    waiting = ORIGINS[restored].waiting if restored in ORIGINS else []
    while waiting:
        data, options, _ = waiting.pop(0)
        # The image may have been calibrated since.
        place = {key: getattr(restored, key) for key in ("scale", "translate", "units")}
        layer = viewer.add_image(data, **options | place)
        follow_contrast(layer)
        yield layer


def add_found_psfs(viewer: Any, restored: Sequence[Any]) -> Iterator[Any]:
    """Add, one by one, the PSFs that were found for a run, unless an earlier run has."""
    there = {info_of(layer).get("run") for layer in viewer.layers}
    for layer in restored:
        for psf in ORIGINS[layer].found_psf:
            if info_of(psf[1])["run"] not in there:
                yield placement.add_psf(viewer, psf, layer)


def conclude(viewer: Any, finished: Finished, restored: Sequence[Any]) -> None:
    """Show and select the restored layers."""
    show(viewer, [held.identity for held in finished.job.images], restored)
    placement.select(viewer, [layer for layer in restored if layer in viewer.layers])


def origin_of(layer: Any) -> Origin | None:
    """That of a restored layer, which may be given by its state."""
    run = info_of(layer).get("run")
    return next((o for x, o in ORIGINS.items() if run and info_of(x).get("run") == run), None)


def find(layers: Iterable[Any], identity: str | None) -> Any:
    """The layer with this unique id, if it is still there."""
    return next((layer for layer in layers if str(layer.unique_id) == identity), None)


def made_from(layers: Iterable[Any], identities: Sequence[str]) -> list[Any]:
    """All layers that were made from these inputs, the lowest first."""
    return [layer for layer in layers if info_of(layer).get("input") in identities]


def show(viewer: Any, identities: Sequence[str], wanted: Sequence[Any]) -> None:
    """Of all that was made from these inputs show only `wanted`; with none, show the inputs."""
    for layer in made_from(viewer.layers, identities):
        _set_visible(layer, layer in wanted)
    covered = any(role_of(layer) == "restored" for layer in wanted)
    for identity in identities:
        if (layer := find(viewer.layers, identity)) is not None:
            _set_visible(layer, not (covered and layer.blending in ("additive", "minimum")))


def _set_visible(layer: Any, visible: bool) -> None:
    if layer.visible != visible:  # setting it reads the slice again, which may be slow
        layer.visible = visible


def companion(layers: Iterable[Any], restored: Any, role: str) -> Any:
    """The ζ, residual or PSF layer of the same run as `restored`, if it is there."""
    own, prefix = info_of(restored), restored.name.removesuffix(" restored")

    def belongs(layer: Any) -> bool:
        info = info_of(layer)
        if kind_of(layer) != "Image" or info.get("role") != role:
            return False
        if "run" in own or "run" in info:
            return own.get("run") == info.get("run")
        return layer.source.path is not None and layer.source.path == restored.source.path

    found = [layer for layer in layers if belongs(layer)]
    found = [x for x in found if role == "psf" or shape_of(x)[:2] == shape_of(restored)[:2]]
    named = [layer for layer in found if layer.name.startswith(prefix)]
    return next(iter(named or (found if len(found) == 1 else ())), None)


def shifted(layer: LayerData, offset: Sequence[int]) -> LayerData:
    """A layer that was placed over its whole input, moved to start at the pixel `offset`."""
    from napari.utils.transforms import Affine

    data, options, kind = layer
    ndim = len(options["scale"])
    own = Affine(ndim=ndim, **{key: options[key] for key in ("scale", "rotate", "shear")})
    translate = options["translate"] + own.linear_matrix @ np.array(offset[:ndim], float)
    return data, options | {"translate": translate.tolist()}, kind
