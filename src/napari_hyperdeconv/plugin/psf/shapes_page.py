"""The PSF widget's page for simple shapes."""

from typing import Any

from ... import psf
from ...errors import DeconvolutionError
from ..layers import conversion
from ..layers.psf_layers import psf_as_layers
from ..qt.controls import Choice, Numbers, column
from ..qt.task import Link
from .fields import (
    Job,
    Outcome,
    Page,
    filled_in,
    shape_field,
    spacing_field,
)
from .plots import widths_in_words

_LENGTH = " In µm if a voxel size is given, and otherwise in pixels."
_PER_AXIS = " One number, or one for each axis." + _LENGTH
_PARAMETERS = {
    "sigma": ("σ", "The standard deviation, which is FWHM / 2.355." + _PER_AXIS, "", "2"),
    "fwhm": ("FWHM", "The full width at half maximum." + _PER_AXIS, "", "4"),
    "beta": ("β", "Above 1. The lower, the stronger the wings.", "2.5"),
    "radius": ("Radius", "Of the disc, or of the first dark ring." + _LENGTH, "", "4"),
    "obstruction": ("Obstruction", "A central one, as a share of the aperture's diameter.", "0"),
    "width": ("Width", "The full width." + _PER_AXIS, "", "5"),
    "length": ("Length", "The distance moved." + _LENGTH, "", "15"),
    "angle": ("Angle (°)", "Anticlockwise from the horizontal.", "0"),
}
# Each shape's function and parameters, of which the first is required.
_SHAPES = {
    "Gaussian, by FWHM": ("gaussian", ("fwhm",)),
    "Gaussian, by σ": ("gaussian", ("sigma",)),
    "Moffat": ("moffat", ("fwhm", "beta")),
    "Airy": ("airy", ("radius", "obstruction")),
    "Defocus disc": ("disc", ("radius",)),
    "Box": ("box", ("width",)),
    "Linear motion": ("motion", ("length", "angle")),
}


class ShapesPage(Page):
    """Adds a PSF of a simple shape."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.kind = Choice("Shape", "The form of the blur.", [(name, name) for name in _SHAPES])
        self.fields = {name: Numbers(*words[:3]) for name, words in _PARAMETERS.items()}
        for name, words in _PARAMETERS.items():
            self.fields[name].value = "".join(words[3:])
        self.spacing, self.size = spacing_field("none: lengths are pixels"), shape_field()
        self.append(column(self.kind, *self.fields.values(), self.spacing, self.size))
        self.kind.changed.connect(self._show_what_applies)
        self.spacing.changed.connect(self._show_what_applies)
        self._show_what_applies()

    def _show_what_applies(self) -> None:
        names = _SHAPES[self.kind.value][1]
        for name, box in self.fields.items():
            box.visible = name in names
        unit = "µm" if self.spacing.value.strip() else "px"
        self.fields[names[0]].label = f"{_PARAMETERS[names[0]][0]} ({unit})"

    def job(self) -> Job:
        function, names = _SHAPES[self.kind.value]
        options = filled_in({name: self.fields[name] for name in names})
        if names[0] not in options:
            raise DeconvolutionError(f"Fill in: {self.fields[names[0]].label}.")
        shape, spacing = self.size.get(), self.spacing.get()
        title = f"{self.kind.value.partition(',')[0]} PSF"
        image = self.likely_image()
        own = None if image is None else conversion.spacing_of(image)

        def work(_: Link) -> Outcome:
            kernel = getattr(psf, function)(shape, spacing, **options)
            steps = spacing or (own[-kernel.ndim :] if own and len(own) >= kernel.ndim else None)
            text = f"{' × '.join(map(str, kernel.shape))} voxels"
            if function in ("gaussian", "moffat", "airy"):
                text += "\n" + widths_in_words([kernel], steps)
            return Outcome(text, psf_as_layers(kernel, steps, title), kernel, steps, image)

        return work
