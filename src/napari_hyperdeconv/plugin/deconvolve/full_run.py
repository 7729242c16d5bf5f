"""A full run in the background, with its estimate on screen."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import collect_warnings
from ...pipeline import Status
from ...restore import Progress
from ..jobs import temporary_layers
from ..jobs.job_memory import Call
from ..jobs.job_run import perform
from ..jobs.layer_job import Job
from ..jobs.result_layers import (
    Finished,
    add_checks,
    add_found_psfs,
    add_restored,
    conclude,
    passing_layers,
    show,
)
from ..layers.conversion import PASSING, LayerData
from ..qt.controls import Gauge, duration
from ..qt.panel import Panel
from ..qt.task import Link
from .choices import Choices

_LEAST_PAUSE = 0.3  # seconds between two estimates on screen
_PAUSE_FACTOR = 12  # and at least this many times what the last one cost


class _Watch:
    """A run's callbacks. They leave the latest estimate in `fresh`, for the GUI thread to take."""

    def __init__(self, job: Job, link: Link) -> None:
        self.fresh: list[LayerData] | None = None
        self.tiled = False
        self.job, self._link = job, link
        self._canvas: Array | None = None
        self._last: Progress | None = None
        self._due = 0.0

    def in_memory(self, progress: Progress) -> bool:
        stop = self._link.tell(progress.stage, progress.fraction)
        if progress.stage == "solving":
            last, self._last = self._last, progress
            if last is not None and last.index != progress.index:
                self._keep(last)
            if (began := time.monotonic()) >= self._due:
                axes = self._call().options["axes"]
                self.fresh = passing_layers(self.job, axes, self._keep(progress), "running")
                now = time.monotonic()
                self._due = now + min(max(_LEAST_PAUSE, _PAUSE_FACTOR * (now - began)), 10)
        return stop

    def _call(self) -> Call:
        """The job's call, whose warnings the run has had; here they would get a channel's name."""
        with collect_warnings(quiet=True):
            return self.job.call()

    def _keep(self, progress: Progress) -> Array:
        if self._canvas is None:
            image = self._call().image
            self._canvas = np.zeros(self.job.shape, np.float32)
            if isinstance(image, np.ndarray):  # frames that are still to come show the input
                self._canvas[...] = image
        self._canvas[progress.index] = progress.estimate
        return self._canvas

    def in_tiles(self, status: Status) -> None:
        self.tiled = True
        self._link.tell(status.stage, status.fraction)
        if status.note:
            self._link.detail = f"Too large for memory, so it goes to disk. {status.note}"


class FullRun:
    """Starts, stops and cancels the Deconvolve widget's run."""

    def __init__(self, panel: Panel, choices: Choices, gauge: Gauge) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._choices, self._gauge = choices, gauge
        self._runner = panel.runner(self._failed)
        self._watch: _Watch | None = None
        self._inputs: list[str] = []
        self._began = 0.0

    @property
    def busy(self) -> bool:
        return self._runner.busy or self._panel.steps.busy

    @property
    def can_stop(self) -> bool:
        """Whether there is an estimate to keep."""
        link, watch = self._runner.link, self._watch
        return bool(
            link and watch and link.stage == "solving" and not (watch.tiled or link.stop_wanted)
        )

    def start(self, job: Job) -> None:
        self._watch, self._began = None, time.monotonic()
        self._inputs = [held.identity for held in job.images]

        def work(link: Link) -> Finished:
            watch = _Watch(job, link)
            if not link.cancelled:
                self._watch = watch
            return perform(job, watch.in_memory, watch.in_tiles)

        self._runner.start(work, self._done, self._tick)
        self._panel.message.say()
        self._panel.update_buttons()

    def stop_and_keep(self) -> None:
        if self._runner.link is not None:
            self._runner.link.stop_wanted = True

    def cancel(self) -> None:
        if not self._runner.busy:  # the work is done
            return
        tiled = self._watch is not None and self._watch.tiled
        self._runner.cancel()
        self.clear()
        resumes = " The finished tiles are kept, and Run goes on from there." * tiled
        self._panel.message.say(f"Cancelled.{resumes}")

    def clear(self) -> None:
        """Take the estimate off the screen."""
        self._watch = None
        temporary_layers.remove(self._viewer, *PASSING)
        self._panel.update_buttons()

    def _tick(self, link: Link) -> None:
        self._gauge.follow(link)
        self._panel.update_buttons()
        if self._watch is not None:
            self._choices.inputs.tell_of_search(self._watch.job)
        if self._watch is not None and self._watch.fresh is not None:
            fresh, self._watch.fresh = self._watch.fresh, None
            first = not temporary_layers.with_role(self._viewer, "running")
            layers = temporary_layers.put(self._viewer, fresh)
            if first:
                show(self._viewer, self._inputs, layers)

    def _failed(self, text: str) -> None:
        self.clear()
        self._panel.message.fail(text)
        self._panel.reveal_message()

    def _done(self, finished: Finished, _: list[str]) -> None:
        self._watch = None
        self._panel.steps.start(self._add(finished, duration(time.monotonic() - self._began)))

    def _add(self, finished: Finished, took: str) -> Iterator[object]:
        """Put the result on screen, with a pause for the window after each layer."""
        job, restored = finished.job, list[Any]()
        for layer in add_restored(self._viewer, finished, take_over=True):
            restored.append(layer)
            yield layer
        temporary_layers.remove(self._viewer, *PASSING)
        yield None
        if not job.several:  # three layers for each channel would bury the results
            yield from add_checks(self._viewer, restored[0])
        yield from add_found_psfs(self._viewer, restored)
        conclude(self._viewer, finished, restored)
        names = ", ".join(layer.name for layer in restored)
        if finished.report["stopped"]:
            text = f"Stopped after {took}. The unfinished estimate is in {names}."
        else:
            text = f"Done in {took}: {names}."
        if finished.store is not None:
            text += f" It is stored in {finished.store}."
        warnings = self._choices.inputs.still_to_say(job, finished.report["warnings"])
        self._panel.message.say(text, "good", warnings)
        self._panel.reveal_message()
