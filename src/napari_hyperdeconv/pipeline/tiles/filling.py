"""Fill a result's store with its tiles, and publish it once every tile is accounted for."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ... import __version__, io
from ...errors import DeconvolutionError, warn
from ...io.atomic import explained
from ...kernels.threads import get_threads
from .. import memory_budget
from ..memory_budget import Memory
from ..output import Output
from ..status import ProgressReporter
from . import schedulers
from .geometry import Tiling
from .planning import TUNING_SHARE, Tuned, need, sized, warn_of_seams
from .resuming import Plan, count_finished, permit
from .worker import TileJob, joint_report

_WRITING_SHARE = 0.05
_STEP = 16e6  # room is rounded down to this, so that like runs get like tiles
_COSTLY_OVERLAP = 3  # from which the user hears that larger tiles would be faster


@dataclass(frozen=True)
class Resources:
    """What a run may use: a bound on memory, a cluster's client, a size of tile."""

    memory: Memory = None
    client: Any = None
    tile: Any = None


@dataclass(frozen=True, eq=False)
class Filled:
    """A store with every tile in it. It stays ours until `finish`, or the end of ``with store``.

    Attributes
    ----------
    notes
        What each tile's worker answered.
    """

    store: io.ResultStore
    job: TileJob
    report: dict[str, Any]
    notes: list[dict[str, Any]]

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest restored value."""
        limits = [limit for note in self.notes for limit in note["limits"]]
        return min(limits), max(limits)

    def finish(self, **description: Any) -> io.Written:
        """`ResultStore.finish`, if each tile is still on the disk as this run left it."""
        with self.store:
            lost = [n for n, note in enumerate(self.notes) if not self.job.kept(n, note["input"])]
            if lost:
                raise DeconvolutionError(
                    f"{len(lost)} of the {len(self.notes)} finished tiles have gone from "
                    f"{self.store.folder}, so {self.store.path.name} is not written. Run the same "
                    "command again: it restores only those."
                )
            return self.store.finish(**description)


def fill_store(
    run: Tuned,
    path: Path,
    output: Output,
    means: Resources,
    tell: ProgressReporter,
    sources: Iterable[Path] = (),
) -> Filled:
    """Restore the tiles that the store for `path` does not hold yet."""
    import dask.array  # noqa: F401 (loaded now, so that its memory is counted)
    import zarr  # noqa: F401

    if means.client is None:
        room, slots = memory_budget.room(means.memory) // _STEP * _STEP, 1
    else:
        room, slots = schedulers.room_on_workers(means.client, means.memory)
    if (lacking := memory_budget.WRITER_BYTES - memory_budget.room(means.memory)) > 0:
        raise memory_budget.too_little(means.memory, lacking + _STEP, "to write the result")
    roles = ["restored", *(role for role in ("zeta", "residual") if role in output.keep)]
    if "zeta" in roles and not run.has_zeta:
        roles.remove("zeta")
    tiling = sized(run.job, room, means.memory, means.tile, slots)
    plan, caution = _plan(path, run, roles, tiling, room + _STEP, means)
    tiling = plan.laid_over(tiling)
    store = io.ResultStore(
        path,
        tiling.shape,
        axes=plan.settings["axes"],
        chunks=tiling.chunks,
        roles=roles,
        key=plan.key,
        format=output.format,
        overwrite=output.overwrite,
        sources=sources,
    )
    with ExitStack() as on_failure, explained(path):
        on_failure.enter_context(store)
        if caution:
            warn(caution)
        folder = plan.save(path)
        job = TileJob(run.source, run.psf, plan.settings, tiling, 1, store.arrays, folder)
        blurred = run.job.layout.blurred
        tell("solving", note=_described(tiling, blurred, count_finished(folder)))
        warn_of_seams(run.job, tiling)

        def advance(done: float) -> None:
            tell("solving", TUNING_SHARE + (1 - TUNING_SHARE - _WRITING_SHARE) * done)

        with permit(folder) as file:
            fitting = int(room // need(run.job, tiling.largest))
            notes = _solve(replace(job, permit=file), means.client, fitting, advance)
        report = joint_report(notes, tiling.shape)
        report["tiles"] = {
            "count": len(tiling),
            "size": [tiling.core[axis] for axis in blurred],
            "margin": [tiling.margin[axis] for axis in blurred],
            "resumed": sum("resumed" in note for note in notes),
        }
        if run.estimate is not None:
            report["psf_estimate"] = run.estimate
        for message in report["warnings"]:
            warn(message)
        tell("writing")
        on_failure.pop_all()
    return Filled(store, job, report, notes)


def _plan(
    path: Path, run: Tuned, roles: list[str], tiling: Tiling, room: float, means: Resources
) -> tuple[Plan, str]:
    """An unfinished run's plan if it still serves, else a new one; and what to warn of."""
    fresh, earlier = Plan.fresh(run, roles, tiling), Plan.left_for(path)
    if earlier is None:
        return fresh, ""
    old = earlier.laid_over(tiling)
    if not earlier.serves(run, roles, tiling, path):
        reason = "had another image, PSF or settings"
    elif old.core != tiling.core and means.tile is not None:
        reason = "had other tiles"
    elif old != tiling and need(run.job, old.largest) > room:
        reason = "had larger tiles than fit now"
    elif earlier.release == __version__:
        return earlier, ""
    else:
        return earlier, (
            f"This run goes on from one that napari-hyperdeconv {earlier.release} began, with the "
            "settings that it chose. To have them chosen anew, write to another name."
        )
    return fresh, f"An unfinished run with this output {reason}, so the work starts afresh."


def _described(tiling: Tiling, blurred: Iterable[int], finished: int) -> str:
    size = " × ".join(str(tiling.core[axis]) for axis in blurred)
    note = f"Working in {len(tiling)} tile{'s' * (len(tiling) > 1)} of {size} pixels"
    note += f"; resuming after {finished} of them." if finished else "."
    if tiling.overlap > _COSTLY_OVERLAP:
        note += f" Each pixel is solved {tiling.overlap:.0f} times; larger tiles would be faster."
    return note


def _solve(job: TileJob, client: Any, fitting: int, tell: Callable[[float], None]) -> list[Any]:
    if client is not None:
        return schedulers.store_on_cluster(job, client, tell)
    workers = max(min(get_threads(), len(job.tiling), fitting), 1)
    return schedulers.store_locally(replace(job, threads=get_threads() // workers), workers, tell)
