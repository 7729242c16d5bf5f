"""Running a job, in memory or into a store, as far as the layers that are to be added. No Qt."""

import os
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from ... import io, pipeline
from ...errors import collect_warnings
from ...io.record import KEY
from ...pipeline.output import add_to_report
from ...pipeline.recipes.choices import SEARCH, SOURCES
from ...restore import Progress, deconvolve
from ..layers.conversion import LayerData, info_of, placement_of
from ..layers.image_layers import LARGEST_PLANE
from ..layers.psf_layers import psf_as_layers
from .job_memory import Call
from .layer_job import Job
from .result_layers import Finished, as_layers

_SEARCH_SHARE = 0.5  # of the progress, where the PSF has to be found first


def perform(
    job: Job,
    in_memory: Callable[[Progress], object] | None = None,
    in_tiles: Callable[[pipeline.Status], object] | None = None,
) -> Finished:
    """Run a job in one piece if it fits, and else into a store; each way has its callback."""
    start, before_solving = 0.0, None

    def searching(progress: Progress) -> object:
        nonlocal start
        start = _SEARCH_SHARE
        return in_memory and in_memory(replace(progress, fraction=start * progress.fraction))

    def following(step: Any) -> object:
        nonlocal before_solving
        if step.stage == "solving" and before_solving is None:
            before_solving = list(warnings)
        callback = in_memory if isinstance(step, Progress) else in_tiles
        return callback and callback(replace(step, fraction=start + (1 - start) * step.fraction))

    with collect_warnings() as warnings:
        job.forget_if_edited()
        call, options, store = job.call(searching), job.options(), None
        if pipeline.fits_in_memory(job.shape, call.psf, job.memory, **options):
            result = deconvolve(call.image, call.psf, callback=following, **options)
            arrays = {"restored": result.restored, "zeta": result.zeta, "residual": result.residual}
            report, used, pyramids = result.report, result.psf, dict[str, Any]()
        else:
            store = _store_for(job)
            report = _to_store(job, call, store, _provenance(job, call, warnings), following)
            used = call.search and call.psf
            parts = [part for part in io.read_all(store) if part.role != "psf"]
            arrays = {part.role: part.data.reshape(job.shape) for part in parts}
            large = [p for p in parts if p.shape == job.shape and max(p.shape) > LARGEST_PLANE]
            pyramids = {part.role: part.levels for part in large if part.levels}
    if before_solving is not None and job.tuning.settings is None:
        job.tuning.settings, job.tuning.warnings = report["settings"], before_solving
    add_to_report(report, _provenance(job, call, warnings))
    groups = as_layers(job, report["axes"], arrays, report)
    for channel, group in enumerate(groups):
        for place, (data, look, kind) in enumerate(group):
            if levels := pyramids.get(look["metadata"][KEY]["role"]):
                levels = [level[channel] if job.several else level for level in levels]
                group[place] = [data, *levels], look | {"multiscale": True}, kind
    psfs = [_found_psf(job, call, report, channel) for channel in range(len(job.images))]
    return Finished(job, call, report, groups, psfs, used, store)


def _provenance(job: Job, call: Call, warnings: list[str]) -> dict[str, Any]:
    """The report's entries on what happened before `deconvolve` was called."""
    inputs = {k: v for k, v in job.recipe.as_dict().items() if k in (*SOURCES, *SEARCH)}
    notes = [call.origin] if call.origin else []
    entries: dict[str, Any] = {"warnings": list(warnings), "notes": notes, "inputs": inputs}
    if files := info_of(job.images[0].state).get("files"):  # by which Inspect finds it again
        entries["source"] = {"name": Path(files[0]).name}
    if call.search:
        inputs.pop("psf_estimate", None)
    earlier = job.recipe.psf_estimate or [
        entry for held in job.psf_layers for entry in info_of(held.state).get("psf_estimate", ())
    ]
    if found := call.search.estimate.to_report() if call.search else earlier:
        entries["psf_estimate"] = found
    return entries


def _found_psf(job: Job, call: Call, report: dict[str, Any], channel: int) -> list[LayerData]:
    """The layers of the PSF that was found for one input layer."""
    if call.search is None:
        return []
    psf, entries, facts = call.psf, report["psf_estimate"], dict[str, Any]()
    if job.several:
        psf, entries = psf[channel] if isinstance(psf, list) else psf, [entries[channel]]
        facts["kernel_index"] = [channel]
    held = job.images[channel]
    facts |= {"psf_estimate": entries, "input": held.identity, "run": call.search.identity}
    return psf_as_layers(psf, report["settings"]["spacing"], f"{held.name} PSF", **facts)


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


def _to_store(
    job: Job, call: Call, path: Path, entries: dict[str, Any], callback: Any
) -> dict[str, Any]:
    metadata: dict[str, Any] = {"report": entries}
    if job.several:
        metadata["channel_names"] = [held.name for held in job.images]
    else:
        metadata["placement"] = placement_of(job.images[0].state)
    return pipeline.deconvolve_to_zarr(
        call.image,
        call.psf,
        path,
        memory=job.memory,
        keep=("zeta", "residual", *["psf"] * (call.search is not None)),
        metadata=metadata,
        callback=callback,
        **job.options(),
    )
