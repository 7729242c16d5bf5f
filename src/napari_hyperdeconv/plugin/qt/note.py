"""Sentences in a widget, coloured by their tone."""

import html
import re
from collections.abc import Sequence
from typing import Literal

from magicgui.widgets import Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

Tone = Literal["plain", "good", "warning", "error"]

_COLOURS = {
    "dark": {"quiet": "#9aa2ad", "good": "#2fa866", "warning": "#d9920b", "error": "#f0595f"},
    "light": {"quiet": "#626a75", "good": "#17753f", "warning": "#8f5b00", "error": "#c2262e"},
}


class Note(Label):
    """Sentences that wrap and can be copied. With nothing to say, it takes no room."""

    def __init__(self, *, quiet: bool = False) -> None:
        super().__init__()
        self.text, self.tone = "", "plain"
        self.native.setWordWrap(True)
        self.native.setTextFormat(Qt.TextFormat.RichText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # A long file name must not widen the dock.
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)
        self._quiet = quiet
        self.native.hide()

    def say(self, text: str = "", tone: Tone = "plain", warnings: Sequence[str] = ()) -> None:
        """Show `text`, and under it any warnings."""
        parts = [(text, tone)] * bool(text) + [(warning, "warning") for warning in warnings]
        self.text, self.tone = "\n".join(words for words, _ in parts), tone
        colours = _COLOURS[_theme_type()]
        usual = colours["quiet"] if self._quiet else None
        self.value = "".join(_paragraph(words, colours.get(own, usual)) for words, own in parts)
        self.native.setHidden(not parts)

    def fail(self, text: str) -> None:
        self.say(text, "error")


def _theme_type() -> str:
    """Whether the window is "dark" or "light"."""
    from napari import current_viewer
    from napari.utils.theme import get_theme

    viewer = current_viewer()
    return "light" if viewer is not None and get_theme(viewer.theme).type == "light" else "dark"


def _paragraph(text: str, ink: str | None) -> str:
    colour = f"color: {ink};" if ink else ""
    words = html.escape(text).replace("\n", "<br>")
    words = re.sub(r"\S{30,}", lambda long: re.sub(r"([/\\])", "\\1&#8203;", long[0]), words)
    return f'<p style="margin: 0 0 3px 0; {colour}">{words}</p>'
