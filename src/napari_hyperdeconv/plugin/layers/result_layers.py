"""A job's results as layers, and which layers belong together. No Qt."""

import os
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ... import io, pipeline
from ...errors import collect_warnings
from ...io.record import KEY
from ...restore import deconvolve
from .console_code import as_python
from .conversion import LayerData, info_of, placement_of, result_layers
from .layer_job import Call, Job
from .snapshots import kind_of, shape_of

PASSING = ("preview", "sweep", "running")  # the roles of layers that a widget takes away again

_LARGEST_PLANE = 4096  # beyond this, a stored result is shown from its pyramid


@dataclass(frozen=True, eq=False)
class Finished:
    """What a run made. Each group holds an input layer's restored image, ζ and residual."""

    job: Job
    call: Call
    report: dict[str, Any]
    groups: list[list[LayerData]]
    store: Path | None = None


@dataclass(frozen=True, eq=False)
class Origin:
    """What a restored layer was made from, beyond that which its report holds."""

    psf: Any
    mask: Any
    code: str


ORIGINS: "WeakKeyDictionary[Any, Origin]" = WeakKeyDictionary()


def perform(
    job: Job,
    in_memory: Callable[[Any], object] | None = None,
    in_tiles: Callable[[pipeline.Status], object] | None = None,
) -> Finished:
    """Run a job in one piece if it fits, and else into a store; each way has its callback."""
    with collect_warnings() as warnings:
        call = job.call()
        store = None
        if pipeline.fits_in_memory(job.shape, call.psf, job.memory, **call.options):
            result = deconvolve(call.image, call.psf, callback=in_memory, **call.options)
            arrays = {"restored": result.restored, "zeta": result.zeta, "residual": result.residual}
            report, pyramids = result.report, dict[str, Any]()
        else:
            store = _store_for(job)
            report = _to_store(job, call, store, in_tiles)
            parts = io.read_all(store)
            arrays = {part.role: part.data.reshape(job.shape) for part in parts}
            large = [p for p in parts if p.shape == job.shape and max(p.shape) > _LARGEST_PLANE]
            pyramids = {part.role: part.levels for part in large if part.levels}
    report["warnings"] = list(dict.fromkeys([*warnings, *report["warnings"]]))
    report["notes"] = [*report.get("notes", ()), *filter(None, [call.origin])]
    sources = job.recipe.as_dict()
    report["inputs"] = {key: sources[key] for key in sources if key not in job.recipe.options()}
    groups = as_layers(job, report["axes"], arrays, report)
    for channel, group in enumerate(groups):
        for place, (data, options, kind) in enumerate(group):
            if levels := pyramids.get(options["metadata"][KEY]["role"]):
                levels = [level[channel] if job.several else level for level in levels]
                group[place] = [data, *levels], options | {"multiscale": True}, kind
    return Finished(job, call, report, groups, store)


def _store_for(job: Job) -> Path:
    """A free name in the job's folder, or beside the image's file, or in the home folder."""
    first = job.images[0]
    folder = job.folder
    if folder is None:
        beside = [Path(file).parent for file in info_of(first.state).get("files", ())[:1]]
        writable = [place for place in beside if os.access(place, os.W_OK)]
        folder = writable[0] if writable else Path.home() / "hyperdeconv"
    folder.mkdir(parents=True, exist_ok=True)
    stem = "".join(c if c.isalnum() or c in " -_" else "_" for c in first.name)[:100]
    names = (f"{stem} restored{f' {n}' * (n > 1)}.ome.zarr" for n in count(1))
    return next(folder / name for name in names if not (folder / name).exists())


def _to_store(job: Job, call: Call, path: Path, callback: Any) -> dict[str, Any]:
    named = {"channel_names": [held.name for held in job.images]}
    return pipeline.deconvolve_to_zarr(
        call.image,
        call.psf,
        path,
        memory=job.memory,
        keep=("zeta", "residual"),
        metadata=named if job.several else {"placement": placement_of(job.images[0].state)},
        callback=callback,
        **call.options,
    )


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


def add_results(viewer: Any, finished: Finished) -> list[Any]:
    """Add a run's layers under names of their own, and return them, the restored ones first."""
    job, taken = finished.job, {layer.name for layer in viewer.layers}
    marks = ("" if n == 1 else f" ({n})" for n in count(1))
    mark = next(m for m in marks if not any(f"{h.name}{m} restored" in taken for h in job.images))
    listed = [
        (place, data, options | {"name": held.name + mark + options["name"][len(held.name) :]})
        for held, group in zip(job.images, finished.groups, strict=True)
        for place, (data, options, _) in enumerate(group)
    ]
    listed.sort(key=lambda entry: entry[0] > 0)
    added = [viewer.add_image(data, **options) for _, data, options in listed]
    restored, call = added[: len(job.images)], finished.call
    code = as_python(job, finished.report["settings"])
    for layer in restored:
        ORIGINS[layer] = Origin(call.psf, call.options.get("mask"), code)
    show(viewer, [held.identity for held in job.images], restored)
    viewer.layers.selection.active = restored[0]
    return added


def role_of(layer: Any) -> str:
    return str(info_of(layer).get("role", "input"))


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
