"""The course of one call: tune each channel, solve each frame, and keep the record."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from .. import __version__
from ..arrays import Array
from ..errors import DeconvolutionError, about, warn
from ..model.axes import Index
from ..model.grid import Grid
from ..model.problem import AT_LEAST, MISSING
from ..solvers.auto.opponent import OpponentRun
from ..solvers.base import Solver
from ..solvers.driver import Outcome, drive
from .colour import settle_colour
from .completion import complete
from .defects.pixels import KINDS
from .frames import Frame, FrameReader
from .job import Job
from .methods import method_to_dict, plain
from .result import Progress, Result
from .source import Source

REPORT_FORMAT = 2
_FRAMES_WITH_HISTORY = 16  # of each channel, so that a long series keeps a small report

Callback = Callable[[Progress], object]


class _StoppedError(Exception):
    """Unwinds the tuning when the callback asks to stop."""


class _Canvas:
    """The arrays that a run fills, frame by frame.

    A frame's residual costs a blur, so it waits until the next frame needs the memory, or until
    it is asked for.
    """

    def __init__(self, job: Job) -> None:
        self._layout = job.layout
        self.restored = np.empty(job.layout.shape, np.float32)
        self.zeta: Array | None = None
        self._residual = np.zeros(job.layout.shape, np.float32)
        self._waiting: tuple[Index, Frame, Grid, Array] | None = None

    def keep(self, index: Index, frame: Frame, solver: Solver) -> None:
        """Take a solver's scene and ζ; its other buffers can then go."""
        scene, zeta = solver.scene(), solver.zeta()
        target = self._layout.as_frame(self.restored[index])
        if not frame.write(solver.grid.crop(scene), target):
            raise DeconvolutionError(
                "The restoration diverged: its values are not finite. Check the PSF and "
                "data_range, raise the strength, or leave the method's weight to be chosen."
            )
        if zeta is not None:
            if self.zeta is None:
                self.zeta = np.zeros(self.restored.shape, np.float32)
            self._layout.as_frame(self.zeta[index])[...] = solver.grid.crop(zeta)
        if isinstance(scene.base, np.ndarray) and scene.base.nbytes > scene.nbytes:
            scene = scene.copy()
        self._waiting = index, frame, solver.grid, scene

    def residual(self) -> Array:
        """The residual of all the frames so far."""
        if self._waiting is not None:
            index, frame, grid, scene = self._waiting
            problem, target = frame.problem, self._layout.as_frame(self._residual[index])
            np.subtract(problem.image, grid.crop(grid.blur(scene)), out=target)
            target *= np.float32(problem.data_range)
            if problem.state is not None:
                target[
                    (problem.state == MISSING) | ((problem.state == AT_LEAST) & (target < 0))
                ] = 0
            self._waiting = None
        return self._residual


class _Estimate:
    """Copies a frame out of its solver while that runs, and out of the result afterwards."""

    def __init__(self, job: Job, target: Array, frame: Frame, solver: Solver) -> None:
        self._layout, self._target = job.layout, target
        self.running: tuple[Frame, Solver] | None = frame, solver

    def __call__(self) -> Array:
        if self.running is None:
            return self._target.copy()
        frame, solver = self.running
        copy = np.empty(self._target.shape, np.float32)
        frame.write(solver.grid.crop(solver.scene()), self._layout.as_frame(copy))
        return copy


class Run:
    """One call of `tune` or `deconvolve`."""

    def __init__(self, source: Source, job: Job, callback: Callback | None) -> None:
        self.source, self.job, self.callback = source, job, callback
        self.stopped = False
        settle_colour(source, job)
        self._readers = [FrameReader(source, job, group) for group in job.groups]
        self._fraction = 0.0
        self._counts = [Counter(dict.fromkeys(("total", *KINDS), 0)) for _ in job.channels]
        self._history: list[dict[str, Any]] = []
        self._outcomes: Counter[str] = Counter()

    @property
    def tuning_share(self) -> float:
        """A guess at the share of a whole call that tuning takes."""
        open_ = [c for c in self.job.channels if not c.surveyed]
        share = 0.4 if any(c.method.name == "auto" for c in open_) else 0.05 if open_ else 0.0
        return share / math.sqrt(self.job.layout.frames)

    def _tell(self, fraction: float, *details: Any) -> bool:
        """Pass progress on; `details` are those of a frame being solved."""
        self._fraction = min(max(self._fraction, fraction), 1.0)
        if self.callback is not None:
            progress = Progress("solving" if details else "tuning", self._fraction, *details)
            self.stopped = bool(self.callback(progress)) or self.stopped
        return self.stopped

    def tune(self, share: float) -> None:
        """Complete every channel's options, as `share` of the call's progress."""
        step = share / len(self._readers)

        def progress(place: int, done: float) -> None:
            if self._tell((place + done) * step):
                raise _StoppedError

        empty = []
        try:
            for place, reader in enumerate(self._readers):
                with self._naming(reader):
                    empty.append(complete(reader, partial(progress, place)))
        except _StoppedError:
            return
        if all(empty):
            raise DeconvolutionError(
                "No pixel of the image can be used: all are NaN, infinite or masked. Check the "
                "image, and that the mask is True where pixels are to be trusted."
            )
        if any(empty):
            warn(f"Channel {empty.index(True)} has no usable pixel, so it is returned as zeros.")

    def _naming(self, reader: FrameReader) -> AbstractContextManager[None]:
        """Have warnings say which of several channels they are about."""
        return about(f"Channel {reader.group[0]}: " if len(self._readers) > 1 else "")

    def solve(self, warnings: list[str]) -> Result:
        """Restore every frame; `warnings` is the list that is collecting this call's."""
        job, layout = self.job, self.job.layout
        canvas = _Canvas(job)
        start, tasks = self._fraction, layout.frames * len(self._readers)
        step = (1 - start) / tasks
        for task in range(tasks):
            number, place = divmod(task, len(self._readers))
            canvas.residual()
            self._solve_frame(canvas, self._readers[place], number, start + task * step, step)
        if layout.alpha:
            index = tuple(layout.channels if c == "C" else slice(None) for c in layout.axes)
            canvas.restored[index] = self.source.read(index, masked=False)[0]
        self._remark(tasks)
        return Result(
            canvas.restored, canvas.zeta, self._report(warnings), job.psf, canvas.residual
        )

    def _solve_frame(
        self, canvas: _Canvas, reader: FrameReader, number: int, start: float, length: float
    ) -> None:
        job = self.job
        index, frame = job.layout.index(number, reader.group), reader.read(number)
        for channel, counts in zip(reader.group, frame.counts, strict=True):
            self._counts[channel].update(counts)
        if self.stopped:
            frame.write(frame.problem.image, job.layout.as_frame(canvas.restored[index]))
            self._outcomes["unstarted"] += 1
            return
        methods: list[Any] = [
            job.channels[c].method.strengthened(job.strength) for c in reader.group
        ]
        in_colour = job.channels[0].colour
        solver = (
            OpponentRun(methods, frame.problem) if in_colour else methods[0].start(frame.problem)
        )
        estimate = _Estimate(job, canvas.restored[index], frame, solver)
        reached = 0.0

        def watch(iteration: int, fraction: float) -> bool:
            nonlocal reached
            reached = fraction
            return self._tell(start + length * fraction, iteration, index, estimate)

        with self._naming(reader):
            outcome = drive(solver, None if self.callback is None else watch)
        canvas.keep(index, frame, solver)
        estimate.running = None
        self._record(outcome, reader.group[0], number)
        last = number == job.layout.frames - 1 and reader is self._readers[-1]
        if not outcome.stopped and (reached < 1 or (last and self._fraction < 1)):
            self._tell(1.0 if last else start + length, len(outcome.history), index, estimate)

    def _record(self, outcome: Outcome, channel: int, frame: int) -> None:
        end = "stopped" if outcome.stopped else "converged" if outcome.converged else "unconverged"
        self._outcomes[end] += 1
        if frame < _FRAMES_WITH_HISTORY:
            self._history += [
                {"channel": channel, "frame": frame, "iteration": iteration, **figures}
                for iteration, figures in enumerate(outcome.history, 1)
            ]

    def _remark(self, tasks: int) -> None:
        """Say what the result's numbers alone would hide."""
        if count := self._outcomes["unconverged"]:
            where = f" in {count} of {tasks} frames" if tasks > 1 else ""
            warn(
                f"The solver ran out of iterations before it converged{where}. The result is "
                "usable but not final; allow the method more iterations, or raise the strength."
            )
        if self.stopped:
            self.job.notes.append(
                f"Stopped on request: {self._outcomes['stopped']} frame(s) hold an unfinished "
                f"estimate, and {self._outcomes['unstarted']} of {tasks} still hold the input."
            )

    def _report(self, warnings: list[str]) -> dict[str, Any]:
        job, settings = self.job, self.job.settings()
        channels = [
            {
                "method": method_to_dict(
                    c.method.strengthened(job.strength) if c.noise else c.method
                ),
                "noise": c.noise and {**dataclasses.asdict(c.noise), "model": c.noise.model},
                "data_range": c.data_range,
                "pixels": dict(counts),
            }
            for c, counts in zip(job.channels, self._counts, strict=True)
        ]
        return {
            "format_version": REPORT_FORMAT,
            "version": __version__,
            "method": ", ".join(dict.fromkeys(c.method.name for c in job.channels)),
            "settings": settings,
            "shape": list(job.layout.shape),
            "axes": job.layout.axes,
            "blurred_axes": "".join(job.layout.axes[a] for a in job.layout.blurred),
            "psf_shapes": None
            if job.psf is None
            else [list(k.shape[-len(job.layout.blurred) :]) for k in job.kernels],
            "psf_positions": [
                (varying := job.varying_psf(range(c, c + 1))) and varying.to_dict()
                for c in range(len(job.channels))
            ],
            "channels": plain(channels),
            "history": self._history,
            "converged": set(+self._outcomes) == {"converged"},
            "stopped": self.stopped,
            "warnings": list(warnings),
            "notes": job.notes,
        }
