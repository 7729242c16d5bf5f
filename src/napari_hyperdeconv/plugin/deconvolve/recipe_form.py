"""The Deconvolve widget's section for loading and saving recipes."""

from dataclasses import replace
from pathlib import Path

from ...pipeline import Recipe
from ...restore.options import boundary_of
from ..jobs.layer_job import Job
from ..qt.controls import RECIPE_FILES, Fold, Gauge, ask_file, row
from ..qt.note import Note
from ..qt.panel import Panel
from ..qt.task import Link
from .choices import Choices


class RecipeForm:
    """Load, Save and Reset."""

    def __init__(self, panel: Panel, choices: Choices, gauge: Gauge) -> None:
        self._choices, self._gauge = choices, gauge
        self._panel, self.saver, make = panel, panel.runner(self._failed), panel.button
        self.load_button = make("Load…", "Take settings from a recipe or a result.", self._ask_load)
        self.save_button = make("Save…", "Save these settings with their PSF.", self._ask_save)
        self.reset_button = make("Reset", "Return to the automatic settings.", self.reset)
        self.note = Note(quiet=True)
        buttons = row(self.load_button, self.save_button, self.reset_button)
        self.fold = Fold("Recipe", buttons, self.note)

    def _ask_load(self) -> None:
        kinds = f"{RECIPE_FILES};;Saved results (*.tif *.tiff *.fits)"
        if path := ask_file(self._panel, "Load a recipe", kinds):
            self.load(path)

    def load(self, path: str | Path) -> None:
        """Set every control from a recipe, or from a saved result."""
        recipe = Recipe.load(path)
        boundary_of(recipe.boundary or "free")
        self._choices.take(recipe)
        fixed = " It fixes the noise fit and the weights; Reset frees them." * bool(recipe.noise)
        self.note.say(f"Loaded {Path(path).name}.{fixed}")
        self.fold.retitle(f"Recipe: {Path(path).stem[:24]}")

    def reset(self) -> None:
        self._choices.take(Recipe())
        self.note.say()
        self.fold.retitle("Recipe")

    def _ask_save(self) -> None:
        if path := ask_file(self._panel, "Save the recipe", RECIPE_FILES, "recipe.yaml"):
            self.save(path)

    def save(self, path: str | Path) -> None:
        """Save the settings in the background, with PSF and mask layers as files beside them."""
        job = self._choices.job_to_run()
        self.saver.start(lambda link: _save(job, path, link), self._saved, self._gauge.follow)

    def _saved(self, path: Path, _: list[str]) -> None:
        self._panel.message.say(f"Saved {path}.", "good")
        self._panel.update_buttons()

    def _failed(self, text: str) -> None:
        self._panel.message.fail(text)
        self._panel.update_buttons()


def _save(job: Job, path: str | Path, link: Link) -> Path:
    job.forget_if_edited()
    call, recipe = job.call(lambda step: link.tell(step.stage, step.fraction)), job.recipe
    used = {key: call.options.get(key) for key in ("axes", "spacing", "psf_spacing")}
    if job.several:  # a file may hold its channels along any axis
        used["axes"] = None
    if call.search is not None:
        recipe = recipe.keeping(call.search.estimate.to_report())
    psf = None if job.psf is None and call.search is None else call.psf
    mask = None if job.mask is None else call.options["mask"]
    return replace(recipe, **used).save(path, psf=psf, mask=mask, overwrite=True)
