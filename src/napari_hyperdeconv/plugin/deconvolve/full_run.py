"""A full run in the background, with its estimate on screen."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...pipeline import Status
from ...restore import Progress
from ..layers import temporary_layers
from ..layers.conversion import LayerData
from ..layers.layer_job import Job
from ..layers.result_layers import Finished, add_results, passing_layers, perform, show
from ..qt.controls import duration
from ..qt.task import Link

if TYPE_CHECKING:
    from .widget import DeconvolveWidget

_LEAST_PAUSE = 0.3  # seconds between two estimates on screen
_PAUSE_FACTOR = 12  # and at least this many times what the last one cost


class _Watch:
    """A run's callbacks. They leave the latest estimate in `fresh`, for the GUI thread to take."""

    def __init__(self, job: Job, link: Link) -> None:
        self.fresh: list[LayerData] | None = None
        self.tiled = False
        self._job, self._link = job, link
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
                axes = self._job.call().options["axes"]
                self.fresh = passing_layers(self._job, axes, self._keep(progress), "running")
                now = time.monotonic()
                self._due = now + min(max(_LEAST_PAUSE, _PAUSE_FACTOR * (now - began)), 10)
        return stop

    def _keep(self, progress: Progress) -> Array:
        if self._canvas is None:
            image = self._job.call().image
            self._canvas = np.zeros(self._job.shape, np.float32)
            if isinstance(image, np.ndarray):  # frames that are still to come show the input
                self._canvas[...] = image
        self._canvas[progress.index] = progress.estimate
        return self._canvas

    def in_tiles(self, status: Status) -> None:
        self.tiled = True
        self._link.tell(status.stage, status.fraction)
        if status.note:
            self._link.detail = f"Too large for memory, so it goes to disk. {status.note}"


class Running:
    """Starts, stops and cancels the Deconvolve widget's run."""

    def __init__(self, panel: "DeconvolveWidget") -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._runner = panel.runner(self._failed)
        self._watch: _Watch | None = None
        self._inputs: list[str] = []
        self._began = 0.0

    @property
    def busy(self) -> bool:
        return self._runner.busy

    @property
    def can_stop(self) -> bool:
        """Whether there is an estimate to keep."""
        link, watch = self._runner.link, self._watch
        return bool(link and watch and link.stage == "solving" and not watch.tiled)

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
        tiled = self._watch is not None and self._watch.tiled
        self._runner.cancel()
        self.clear()
        resumes = " The finished tiles are kept, and Run goes on from there." * tiled
        self._panel.message.say(f"Cancelled.{resumes}")

    def clear(self) -> None:
        """Take the estimate off the screen."""
        self._watch = None
        temporary_layers.remove(self._viewer, "running")
        self._panel.update_buttons()

    def _tick(self, link: Link) -> None:
        self._panel.gauge.follow(link)
        self._panel.stop_button.enabled = self.can_stop and not link.stop_wanted
        if self._watch is not None and self._watch.fresh is not None:
            fresh, self._watch.fresh = self._watch.fresh, None
            first = not temporary_layers.with_role(self._viewer, "running")
            layers = temporary_layers.put(self._viewer, fresh)
            if first:
                show(self._viewer, self._inputs, layers)

    def _failed(self, text: str) -> None:
        self.clear()
        self._panel.message.fail(text)

    def _done(self, finished: Finished, warnings: list[str]) -> None:
        self.clear()
        restored: Any = add_results(self._viewer, finished)[0]
        took = duration(time.monotonic() - self._began)
        if finished.report["stopped"]:
            text = f"Stopped after {took}. {restored.name} holds the unfinished estimate."
        else:
            text = f"Done in {took}: {restored.name}."
        if finished.store is not None:
            text += f" It is stored in {finished.store}."
        self._panel.finished(finished)
        self._panel.message.say(text, "good", finished.report["warnings"])
