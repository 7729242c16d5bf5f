"""The Inspect widget: the evidence for a result, and the means to repeat and cite it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from qtpy.QtWidgets import QApplication, QTabWidget

from ... import diagnostics
from ...errors import DeconvolutionError
from ..layers import temporary_layers
from ..layers.preview_region import in_pixels, last_shape
from ..layers.result_arrays import Evidence, comparable, likely_input, results_in
from ..layers.result_layers import role_of
from ..layers.snapshots import kind_of
from ..qt.controls import RECIPE_FILES, Choice, Note, ask_file, column, row, titled
from ..qt.panel import Panel
from ..qt.plot_view import DRAWING, PlotView, drawn
from ..qt.task import Link, plain

PLOTS = ("Profile", "Spectrum", "Convergence")


@dataclass
class _Findings:
    """What the background task works out. A plot is a figure, or the reason that there is none."""

    verdict: diagnostics.Verdict | str = ""
    likeness: str = ""
    plots: dict[str, Any] = field(default_factory=dict)


def _attempt(work: Callable[[], Any], link: Link) -> Any:
    link.check()
    try:
        return work()
    except DeconvolutionError as error:
        return plain(error)


def _plots(evidence: Evidence, line: Any, channel: int) -> dict[str, Callable[[Any], None]]:
    report = evidence.report

    def profile(ax: Any) -> None:
        a = evidence.needing_input()
        diagnostics.plot_profile(ax, a["image"], a["restored"], report, *line, channel=channel)

    def spectrum(ax: Any) -> None:
        a = evidence.needing_input()
        diagnostics.plot_spectrum(
            ax, a["image"], a["restored"], report, a["residual"], channel=channel
        )

    def convergence(ax: Any) -> None:
        diagnostics.plot_convergence(ax, report)

    return dict(zip(PLOTS, (profile, spectrum, convergence), strict=True))


def _verdict(evidence: Evidence) -> diagnostics.Verdict:
    if evidence.residual is None:
        raise DeconvolutionError("This result has no residual layer, so it cannot be judged.")
    arrays = evidence.needing_input()
    return diagnostics.residual_verdict(arrays["image"], arrays["residual"], evidence.report)


def _likeness(evidence: Evidence) -> str:
    arrays, lines = evidence.arrays(), []
    for title, name in (("Before", "image"), ("After", "restored")):
        if arrays[name] is not None and arrays["reference"] is not None:
            found = diagnostics.compare(
                arrays[name], arrays["reference"], axes=evidence.report["axes"]
            )
            lines.append(f"{title}: {found}")
    return "\n".join(lines)


class InspectWidget(Panel):
    """Judges the residual, plots before against after, and says what was chosen."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._finder, self._liner, self._saver = self.runner(), self.runner(), self.runner()
        self._find_soon = self.delayed(50, self._find)
        self._line_soon = self.delayed(100, self._redraw_profile)
        self._seen: set[Any] = set()
        self._state: tuple[Any, ...] | None = None
        self._line: Any = ()
        self.result = Choice("Result", "A restored layer: fresh, or reopened from a file.")
        self.before = Choice("Before", "The image that was restored.")
        self.reference = Choice(
            "Reference", "A sharp image of the same scene in the same units, for PSNR and SSIM."
        )
        self.channel = Choice("Channel", "The channel that the profile and the spectrum show.")
        self.verdict, self.likeness, self.words = Note(), Note(), Note()
        self.plots = {name: PlotView() for name in PLOTS}
        self.tabs = QTabWidget()
        for name, view in self.plots.items():
            self.tabs.addTab(view, name)
        holder: Container[Any] = column()
        holder.native.layout().addWidget(self.tabs)
        self._make_buttons()
        self._channel_row = titled("Channel", self.channel)
        self._body = column(
            titled("Before", self.before),
            titled("Reference", self.reference),
            self._channel_row,
            self.verdict,
            self.likeness,
            holder,
            row(self.line_button, self.page_button),
            row(self.python_button, self.methods_button, self.recipe_button),
            labels=False,
        )
        self.lay_out(titled("Result", self.result), self._body, self.message, self.words)
        self.result.changed.connect(self._on_result)
        for box in (self.before, self.reference, self.channel):
            box.changed.connect(self._on_choice)
        self.listen(self.viewer.dims.events.point, self._on_line)
        self.listen(self.viewer.events.theme, self._on_theme)
        self.layers_changed()

    def _make_buttons(self) -> None:
        make = self.button
        self.line_button = make(
            "Draw a line",
            "Drag a line for the profile. Without one, it crosses the brightest structure.",
            self.draw_line,
        )
        self.page_button = make(
            "Save page…", "Save pictures, plots and values as one page.", self._save_page
        )
        self.python_button = make(
            "Copy Python", "Copy code that repeats this run in napari's console.", self.copy_python
        )
        self.methods_button = make(
            "Copy methods", "Copy a paragraph for a paper, with citations.", self.copy_methods
        )
        self.recipe_button = make(
            "Save recipe…", "Save every value that the run chose, with its PSF.", self._save_recipe
        )

    @property
    def busy(self) -> bool:
        """Whether anything is still being worked out or saved."""
        waiting = self._find_soon.isActive() or self._line_soon.isActive()
        return waiting or self._finder.busy or self._liner.busy or self._saver.busy

    def layers_changed(self) -> None:
        results, shown = results_in(self.viewer.layers), self.result.value
        new = [layer for layer in results if layer.unique_id not in self._seen]
        first = not self._seen
        self._seen = {layer.unique_id for layer in results}
        self.result.offer([(layer.name, layer) for layer in results])
        if new:
            active = self.viewer.layers.selection.active
            self.result.pick(active if first and active in new else new[-1])
        self._offer(afresh=self.result.value is not shown)
        self._on_line()

    def _on_result(self) -> None:
        self._offer(afresh=True)

    def _offer(self, *, afresh: bool) -> None:
        result, layers = self.result.value, list(self.viewer.layers)
        others = [] if result is None else comparable(layers, result)
        entries = [(layer.name, layer) for layer in others]
        self.before.offer([("Not open", "none"), *entries])
        self.reference.offer([("None", "none"), *entries])
        if result is not None and (afresh or self.before.value == "none"):
            self.before.pick(likely_input(layers, result) or "none")
        if result is not None and afresh:
            name = getattr(self.before.value, "name", "")
            truths = [x for x in others if role_of(x) == "reference" and x.name.startswith(name)]
            if truths and name:
                self.reference.pick(truths[0])
            count = len(self._evidence().report["channels"])
            self.channel.offer([(str(number), number) for number in range(count)])
            self._channel_row.native.setHidden(count < 2)
        self._on_choice()

    def _evidence(self) -> Evidence:
        if self.result.value is None:
            raise DeconvolutionError("There is no result yet.")
        chosen = self.result.value, self.before.value, self.reference.value
        return Evidence.of(list(self.viewer.layers), *chosen)

    def _on_choice(self) -> None:
        boxes = self.result, self.before, self.reference, self.channel
        state = tuple(getattr(box.value, "unique_id", box.value) for box in boxes)
        if self.result.value is not None:
            state += (self._evidence().residual is None,)
        if state != self._state:
            self._state = state
            self._finder.cancel()
            self._liner.cancel()
            self._find_soon.start()

    def _on_theme(self, _: Any) -> None:
        self._find_soon.start()

    def layer_edited(self, layer: Any, what: str) -> None:
        if kind_of(layer) == "Shapes" and what in ("data", "visible"):
            self._on_line()

    def _on_line(self, *_: Any) -> None:
        self._line_soon.start()

    def _drawn_line(self) -> Any:
        found = last_shape(self.viewer, ["line"])
        if found is None or self.result.value is None:
            return ()
        return in_pixels(self.viewer, self.result.value, found[1]).tolist()

    def _find(self) -> None:
        self._body.native.setHidden(self.result.value is None)
        if self.result.value is None:
            self.words.say("Run Deconvolve, or open a saved result, and its evidence appears here.")
            return
        self.message.say()
        self.words.say()
        self.likeness.say()
        self.verdict.say("Looking at the residual…")
        for view in self.plots.values():
            view.put("")
        with self.reporting():
            evidence, theme, self._line = self._evidence(), self.viewer.theme, self._drawn_line()
            self.words.say(diagnostics.describe(evidence.report))
            plots = _plots(evidence, self._line, self.channel.value or 0)

            def work(link: Link) -> _Findings:
                return _Findings(
                    _attempt(lambda: _verdict(evidence), link),
                    _attempt(lambda: _likeness(evidence), link),
                    {n: _attempt(partial(drawn, p, theme), link) for n, p in plots.items()},
                )

            self._finder.start(work, self._show)

    def _show(self, findings: _Findings, _: list[str]) -> None:
        verdict = findings.verdict
        if isinstance(verdict, str):
            self.verdict.say(verdict)
        else:
            self.verdict.say(verdict.text, "good" if verdict.looks_like_noise else "warning")
        self.likeness.say(findings.likeness)
        for name, plot in findings.plots.items():
            self.plots[name].put(plot)
        self._on_line()

    def _redraw_profile(self) -> None:
        line = self._drawn_line()
        waiting = self._finder.busy or self._find_soon.isActive()
        if line != self._line and self.result.value is not None and not waiting:
            self._line, theme = line, self.viewer.theme
            self.message.say()
            plot = _plots(self._evidence(), line, self.channel.value or 0)["Profile"]
            self._liner.start(
                lambda link: _attempt(partial(drawn, plot, theme), link),
                lambda figure, _: self.plots["Profile"].put(figure),
            )

    def draw_line(self) -> None:
        temporary_layers.draw_on(self.viewer, self.result.value, "profile line", "add_line")
        self.tabs.setCurrentWidget(self.plots["Profile"])
        self.message.say("Drag a line over the image.")

    def _copy(self, text: str, what: str) -> None:
        QApplication.clipboard().setText(text)
        self.message.say(f"{what} is on the clipboard.", "good")

    def copy_python(self) -> None:
        self._copy(self._evidence().code(), "The code")

    def copy_methods(self) -> None:
        self._copy(diagnostics.methods_paragraph(self._evidence().run_report), "The paragraph")

    def _save_recipe(self) -> None:
        if path := ask_file(self, "Save the recipe", RECIPE_FILES, "recipe.yaml"):
            self.save_recipe(path)

    def save_recipe(self, path: str | Path) -> None:
        """Save the result's recipe in the background."""
        evidence = self._evidence()

        def done(saved: tuple[Path, bool], _: list[str]) -> None:
            lacking = ["This result does not hold its PSF, so the recipe names none."]
            self.message.say(f"Saved {saved[0]}.", "good", [] if saved[1] else lacking)

        self._saver.start(lambda _: evidence.save_recipe(path), done)

    def _save_page(self) -> None:
        if path := ask_file(self, "Save the page", "Pages (*.pdf *.png *.svg)", "report.pdf"):
            self.save_page(path)

    def save_page(self, path: str | Path) -> None:
        """Save the figures as one page, in the background."""
        evidence = self._evidence()

        def work(_: Link) -> Path:
            arrays = evidence.needing_input()
            named = {name: arrays[name] for name in ("image", "restored", "residual", "zeta")}
            with DRAWING:
                return diagnostics.save_page(path, **named, report=evidence.report, overwrite=True)

        self.message.say("Drawing the page…")
        self._saver.start(work, lambda saved, _: self.message.say(f"Saved {saved}.", "good"))
