"""The one knob."""

import math
from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, FloatSpinBox, Slider
from qtpy.QtWidgets import QAbstractSpinBox

from ..qt.controls import tip, titled

_STEPS = 40  # for a factor of ten


class Strength(Container[Any]):
    """A slider from 0.1 to 10, with 1 in its middle, beside a box that takes any value."""

    def __init__(self, changed: Callable[[], None]) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self._value, self._changed = 1.0, changed
        words = tip("1 is the automatic choice. Lower is sharper and noisier; higher is smoother.")
        self.slider = Slider(value=0, min=-_STEPS, max=_STEPS, readout=False, tooltip=words)
        self.box = FloatSpinBox(value=1, min=0.01, max=100, step=0.1, tooltip=words)
        self.box.native.setKeyboardTracking(False)
        self.box.native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        self.box.native.setStyleSheet("min-width: 38px; max-width: 38px; padding: 1px 4px;")
        self.append(titled("Strength", self.slider, self.box))
        self.slider.changed.connect(lambda step: self.put(round(10 ** (step / _STEPS), 2)))
        self.box.changed.connect(self.put)

    def get(self) -> float:
        return self._value

    def put(self, value: float) -> None:
        changed, self._value = value != self._value, value
        with self.slider.changed.blocked(), self.box.changed.blocked():
            self.slider.value = min(max(round(_STEPS * math.log10(value)), -_STEPS), _STEPS)
            self.box.value = min(max(value, self.box.min), self.box.max)
        if changed:
            self._changed()
