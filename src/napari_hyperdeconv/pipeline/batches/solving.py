"""The two ways to restore an image: in one piece, and in tiles."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...io.lazy import loaded
from ...restore import deconvolve
from .. import memory_budget
from ..output import Output
from ..status import ProgressReporter
from ..tiles.filling import fill_store
from ..tiles.geometry import psf_within
from ..tiles.planning import TUNING_SHARE, tuned
from ..tiles.worker import TileJob
from .request import Request

SOLVED = 0.97  # the share of the progress before writing

_PAGE_SIDE = 512  # of a tiled image, the most pixels that its page shows along an axis


@dataclass(frozen=True, eq=False)
class Shown:
    """The arrays of a page of figures, and a remark if they are only a part of the image."""

    image: Any
    restored: Any
    residual: Any
    zeta: Any
    psf: Any
    remark: str = ""


@dataclass(frozen=True, eq=False)
class Solved:
    """A result that is yet to be written. `shown` gives what its page shows."""

    report: dict[str, Any]
    limits: Callable[[], tuple[float, float]]
    write: Callable[..., io.Written]
    shown: Callable[[], Shown]


@dataclass(frozen=True, eq=False)
class Work:
    """An image with the arguments of `deconvolve`, its result's name, and the inputs to spare."""

    image: io.Image
    psf: Any
    options: dict[str, Any]
    target: Path
    sources: list[Path]


def in_one_piece(
    work: Work, output: Output, tell: ProgressReporter, *, after_tuning: bool
) -> Solved:
    start, data = TUNING_SHARE * after_tuning, loaded(work.image.data)
    result = deconvolve(
        data,
        work.psf,
        callback=lambda step: tell(step.stage, start + (SOLVED - start) * step.fraction),
        **work.options,
    )

    def write(**description: Any) -> io.Written:
        return io.write(
            work.target,
            result.restored,
            axes=result.report["axes"],
            format=output.format,
            overwrite=output.overwrite,
            sources=work.sources,
            **{role: getattr(result, role) for role in output.keep if role != "psf"},
            **description,
        )

    return Solved(
        result.report,
        lambda: (float(np.nanmin(result.restored)), float(np.nanmax(result.restored))),
        write,
        lambda: Shown(data, result.restored, result.residual, result.zeta, result.psf),
    )


def in_tiles(work: Work, request: Request, tell: ProgressReporter, held: ExitStack) -> Solved:
    """`held` keeps the work folder from other runs until the result is written."""
    run = tuned(work.image.data, work.psf, work.options, request.means.memory, tell)
    filled = fill_store(run, work.target, request.output, request.means, tell, work.sources)
    held.enter_context(filled.store)
    return Solved(
        filled.report,
        lambda: filled.limits,
        filled.finish,
        lambda: _middle(filled.job, run.job.psf),
    )


def _middle(job: TileJob, psf: Any) -> Shown:
    """The middle of the image, solved once more with its residual, to stand for the whole."""
    memory_budget.release()
    most = _PAGE_SIDE if np.count_nonzero(job.tiling.margin) < 3 else _PAGE_SIDE // 4
    sides = zip(job.tiling.core, job.tiling.margin, strict=True)
    tiling = replace(job.tiling, core=tuple(min(n, most) if extra else n for n, extra in sides))
    number = int(np.ravel_multi_index([(n - 1) // 2 for n in tiling.counts], tiling.counts))
    job, tile = replace(job, tiling=tiling), tiling[number]
    pieces = job.read(number)
    cores = job.solve(number, pieces, ("restored", "residual", "zeta"))[0]
    memory_budget.release()
    where = ", ".join(
        f"{letter} {part.start}–{part.stop - 1}"
        for letter, part in zip(job.settings["axes"], tile.core, strict=True)
    )
    remark = f"The figures show one part of the image: {where}."
    psf = psf_within(psf, job.settings["axes"], tuple(part.start for part in tile.core))
    arrays = pieces[0][tile.inner], cores["restored"], cores["residual"], cores.get("zeta")
    return Shown(*arrays, psf, remark)
