"""The Inspect widget: the evidence for a result, and the means to repeat and cite it."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from qtpy.QtWidgets import QApplication, QTabWidget

from ... import diagnostics
from ...errors import DeconvolutionError
from ..deconvolve.choices import OPEN
from ..jobs import temporary_layers
from ..jobs.preview_region import in_pixels, last_shape
from ..jobs.result_arrays import ResultArrays, comparable, likely_input, results_in, stored_psfs
from ..jobs.result_layers import ORIGINS
from ..layers import likely_inputs
from ..layers.conversion import role_of
from ..layers.snapshots import is_layer, kind_of
from ..qt.controls import RECIPE_FILES, Choice, ask_file, column, row, titled
from ..qt.note import Note, Tone
from ..qt.panel import Panel
from ..qt.plot_view import DRAWING, PlotView, drawn
from ..qt.task import Link
from .findings import PLOTS, Findings, attempt, find, plots_of, psf_if_at_hand

_COLOURS = ("Red", "Green", "Blue")
_TONES: dict[str, Tone] = {"good": "good", "doubtful": "warning", "bad": "error"}
# For each step that a verdict advises, its button and what remains for the user to do.
_STEPS = {
    "refine": ("Fit the PSF to this image", "The PSF will now be fitted to the image. Press Run."),
    "deeper_psf": ("Make a deeper PSF", ""),
    "lower_strength": ("Halve the strength", "The strength is halved. Press Preview or Run."),
    "higher_strength": ("Double the strength", "The strength is doubled. Press Preview or Run."),
}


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
        self.psf = Choice("PSF", "The PSF of a result that was saved without its residual.")
        self._psf_row, self._action = titled("PSF", self.psf), ""
        self.channel = Choice("Channel", "The channel that the profile and the spectrum show.")
        self.verdict, self.figures, self.words = Note(), Note(), Note(quiet=True)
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
            self._psf_row,
            self._channel_row,
            self.verdict,
            self.step_button,
            self.figures,
            holder,
            row(self.line_button, self.page_button),
            row(self.python_button, self.methods_button, self.recipe_button),
            labels=False,
        )
        self.lay_out(titled("Result", self.result), self._body, self.message, self.words)
        self.result.changed.connect(self._on_result)
        for box in (self.before, self.reference, self.psf, self.channel):
            box.changed.connect(self._on_choice)
        self.listen(self.viewer.dims.events.point, self._on_line)
        self.listen(self.viewer.events.theme, self._on_theme)
        self.layers_changed()

    def _make_buttons(self) -> None:
        make = self.button
        self.step_button = make("", "Set this up, for you to run again.", self.take_step)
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
        self._offer_psfs(layers, afresh=afresh)
        if result is not None and afresh:
            name = getattr(self.before.value, "name", "")
            truths = [x for x in others if role_of(x) == "reference" and x.name.startswith(name)]
            if truths and name:
                self.reference.pick(truths[0])
            count = len(self._evidence().report["channels"])
            names = _COLOURS if result.rgb and count == 3 else map(str, range(count))
            self.channel.offer([(name, number) for number, name in enumerate(names)])
            self._channel_row.native.setHidden(count < 2)
        self._on_choice()

    def _offer_psfs(self, layers: list[Any], *, afresh: bool) -> None:
        """Only a saved result with neither its residual nor its PSF needs one chosen."""
        result, before = self.result.value, self.before.value
        needed = result is not None and result not in ORIGINS and not stored_psfs(layers, result)
        evidence = ResultArrays.of(layers, result) if needed else None
        needed = evidence is not None and evidence.residual is None
        likely = likely_inputs.likely_psfs(layers, before) if needed and is_layer(before) else []
        others = [x for x in likely_inputs.usable(layers) if x not in (result, before, *likely)]
        named = evidence is not None and evidence.recipe().psf is not None
        known = self.psf.choices
        self.psf.offer(
            [("As the result names it" if named else "Not open", "none")]
            + [(layer.name, layer) for layer in (*likely, *others) if needed]
        )
        if afresh or (self.psf.value == "none" and any(x not in known for x in likely)):
            self.psf.pick(likely[0] if likely and not named else "none")
        self._psf_row.native.setHidden(not needed)

    def _evidence(self) -> ResultArrays:
        if self.result.value is None:
            raise DeconvolutionError("There is no result yet.")
        chosen = self.result.value, self.before.value, self.reference.value, self.psf.value
        return ResultArrays.of(list(self.viewer.layers), *chosen)

    def _on_choice(self) -> None:
        boxes = self.result, self.before, self.reference, self.psf, self.channel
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
        self.figures.say()
        self.verdict.say("Looking at the residual…")
        self.step_button.native.hide()
        for view in self.plots.values():
            view.put("")
        with self.reporting():
            evidence, theme, self._line = self._evidence(), self.viewer.theme, self._drawn_line()
            self.words.say(diagnostics.describe(evidence.report))
            findings, channel = Findings(), self.channel.value or 0
            self._finder.start(
                partial(find, findings, evidence, self._line, channel, theme),
                lambda *_: self._show(findings),
                lambda _: self._show_verdict(findings.verdict),
            )

    def _show_verdict(self, verdict: diagnostics.Verdict | str) -> None:
        if isinstance(verdict, str):
            self.verdict.say(verdict or self.verdict.text)
        elif verdict.text != self.verdict.text:
            self.verdict.say(verdict.text, _TONES[verdict.grade])
            self._action = verdict.action or ""
            self.step_button.text = _STEPS.get(self._action, [""])[0]
            self.step_button.native.setHidden(self._action not in _STEPS)

    def take_step(self) -> None:
        """Set up the step that the verdict advises, in the widget that takes it."""
        evidence, layers = self._evidence(), list(self.viewer.layers)
        image, result = self.before.value, self.result.value
        if self._action == "deeper_psf":
            maker = self.open_panel("Make a PSF")
            maker.source.value = maker.source.choices[0]
            maker.make_for(image)
            maker.message.say("A PSF from the optics is as deep as this stack needs.")
            return
        has_window = hasattr(self.viewer, "window") or id(self.viewer) not in OPEN
        message = self.open_panel("Deconvolve").message if has_window else self.message
        used = evidence.origin.psf_layers if evidence.origin else []
        psfs = [x for x in layers if str(x.unique_id) in used or x is self.psf.value]
        strength = evidence.report["settings"]["strength"]
        done = OPEN[id(self.viewer)].advise(
            self._action, image, psfs or stored_psfs(layers, result), strength
        )
        message.say(_STEPS[self._action][1] if done else "Choose the PSF, tick the fit, and run.")

    def _show(self, findings: Findings) -> None:
        self._show_verdict(findings.verdict)
        self.figures.say(findings.figures)
        for name, plot in findings.plots.items():
            self.plots[name].put(plot)
        self._on_line()

    def _redraw_profile(self) -> None:
        line = self._drawn_line()
        waiting = self._finder.busy or self._find_soon.isActive()
        if line != self._line and self.result.value is not None and not waiting:
            self._line, theme = line, self.viewer.theme
            self.message.say()
            plot = plots_of(self._evidence(), line, self.channel.value or 0)["Profile"]
            self._liner.start(
                lambda link: attempt(partial(drawn, plot, theme), link),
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
            named["psf"] = psf_if_at_hand(evidence)
            with DRAWING:
                return diagnostics.save_page(path, **named, report=evidence.report, overwrite=True)

        self.message.say("Drawing the page…")
        self._saver.start(work, lambda saved, _: self.message.say(f"Saved {saved}.", "good"))
