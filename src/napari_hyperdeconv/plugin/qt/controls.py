"""The small controls that the widgets share."""

import html
import math
import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, LineEdit, ProgressBar, PushButton, Widget
from qtpy.QtWidgets import QComboBox, QFileDialog, QLabel

from ...errors import DeconvolutionError
from ...kernels.warmup import compile_notice
from .note import Note
from .task import Link

_WORDS = {"off": False, "auto": None}
_STAGES = {
    "": "Preparing",
    "reading": "Reading",
    "estimating": "Finding the PSF",
    "tuning": "Fitting the noise and choosing weights",
    "solving": "Restoring",
    "writing": "Writing",
}


RECIPE_FILES = "Recipes (*.yaml *.yml *.json)"
MAIN_BUTTON = (
    "QPushButton { font-weight: bold; } "
    "QPushButton:enabled { color: white; background: #3f5fcf; } "
    "QPushButton:enabled:hover { background: #5473e0; }"
)


def tip(text: str) -> str:
    """A tooltip that wraps."""
    return f"<p>{html.escape(text)}</p>"


def column(*widgets: Widget, labels: bool = True) -> Container[Any]:
    """Widgets above each other, without a margin."""
    box: Container[Any] = Container(widgets=widgets, labels=labels)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(4)
    if labels:
        titles = box.native.findChildren(QLabel)
        width = max((_width_for(title, title.text()) for title in titles), default=0)
        for title in titles:
            title.setMinimumWidth(width)
    return box


def _width_for(label: QLabel, text: str) -> int:
    """With room for napari's style sheet, which pads labels only once they are in its window."""
    return int(1.05 * label.fontMetrics().horizontalAdvance(text)) + 14


def row(*widgets: Widget, label: str = "") -> Container[Any]:
    """Widgets side by side, without a margin."""
    box: Container[Any] = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    box.margins = (0, 0, 0, 0)
    return box


def titled(title: str, main: Widget, *others: Widget) -> Container[Any]:
    """A row that lines up with others of its kind, in which `main` takes the spare room."""
    label = Label(value=title)
    label.native.setMinimumWidth(_width_for(label.native, "Reference"))
    box = row(label, main, *others)
    box.native.layout().setStretch(1, 1)
    return box


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    made = PushButton(text=text, tooltip=tip(tooltip))
    made.native.clicked.connect(lambda: action())
    return made


class Choice(ComboBox):
    """A list that stays narrow however long its entries are."""

    def __init__(self, label: str, tooltip: str, entries: Iterable[tuple[str, Any]] = ()) -> None:
        super().__init__(label=label, tooltip=tip(tooltip))
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.native.setMinimumContentsLength(8)
        self.offer(entries)

    def offer(self, entries: Iterable[tuple[str, Any]]) -> None:
        """Replace the entries without a signal, and keep the value if it is still among them."""
        entries, kept = list(entries), self.value
        with self.changed.blocked():
            self.choices = ()
            self.choices = entries
            if any(value is kept or value == kept for _, value in entries):
                self.value = kept

    def pick(self, value: Any) -> None:
        """Set the value without a signal."""
        with self.changed.blocked():
            self.value = value

    def reset_choices(self, *_: Any) -> None:
        """The entries change only through `offer`."""


class Numbers(LineEdit):
    """A box for one number or several. Left empty, it stands for what its grey hint says."""

    def __init__(self, label: str, tooltip: str, hint: str = "") -> None:
        super().__init__(label=label, tooltip=tip(tooltip))
        self.native.setPlaceholderText(hint)
        self._exact: tuple[str, Any] = "", None

    def hint(self, value: Any) -> None:
        """Say in grey what the empty box stands for."""
        self.native.setPlaceholderText(as_text(value))

    @property
    def filled(self) -> bool:
        return bool(self.value.strip())

    @property
    def unchanged(self) -> bool:
        """Whether the text is still that which `put` showed."""
        return bool(self.value.strip() == self._exact[0])

    @property
    def state(self) -> tuple[str, tuple[str, Any]]:
        """All that it holds, be that valid or not."""
        return self.value, self._exact

    @state.setter
    def state(self, state: tuple[str, tuple[str, Any]]) -> None:
        self._exact = state[1]
        self.value = state[0]

    def put(self, value: Any) -> None:
        """Show a value briefly; `get` returns it in full for as long as the text stays."""
        self._exact = "" if value is None else as_text(value), value
        self.value = self._exact[0]

    def get(self) -> Any:
        """`None`, a number, or a list of numbers."""
        if self.unchanged:
            return self._exact[1]
        values = parsed(self.value.strip(), self.label)
        return values if len(values) > 1 else next(iter(values), None)


def as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, list | tuple) for item in value)
        return ("; " if nested else " ").join(map(as_text, value))
    if value is None or isinstance(value, bool):
        return "off" if value is False else "auto"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def parsed(text: str, label: str) -> list[Any]:
    """The numbers in `text`, where "off" is False and "auto" is None."""
    try:
        # 0,5 and 1,000 could each be read in two ways.
        if "." not in text and re.search(r"\d,\d", text):
            raise ValueError(text)
        words = re.split(r"[\s,;×x]+", text.strip().lower())
        return [_WORDS[w] if w in _WORDS else float(Fraction(w)) for w in words if w]
    except (ValueError, ArithmeticError):
        raise DeconvolutionError(
            f"{label}: “{text}” is not a number. Write decimals with a point, and put a space "
            "between several numbers."
        ) from None


class Fold(Container[Any]):
    """A section that opens when its title is clicked."""

    def __init__(self, title: str, *widgets: Widget) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self._title = title
        self.head = button(title, "Open or close this section.", self._toggle)
        self.head.native.setStyleSheet("text-align: left; background: transparent;")
        self.body = column(*widgets, labels=False)
        self.body.margins = (8, 0, 0, 6)
        self.extend([self.head, self.body])
        self.native.layout().setSpacing(2)
        self.set_open(False)

    @property
    def is_open(self) -> bool:
        return not self.body.native.isHidden()

    def set_open(self, opened: bool = True) -> None:
        self.body.native.setHidden(not opened)
        self.retitle(self._title)

    def retitle(self, title: str) -> None:
        self._title = title
        self.head.text = f"{'▾' if self.is_open else '▸'}  {title}"

    def _toggle(self) -> None:
        self.set_open(not self.is_open)


class Gauge(Container[Any]):
    """A task's progress, the time that is left, and buttons to end it. Hidden while idle."""

    def __init__(self, *buttons: PushButton) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.bar, self.words = ProgressBar(min=0, max=100), Note()
        self.extend([self.bar, self.words, *([row(*buttons)] if buttons else [])])
        self.native.hide()

    def begin(self) -> None:
        self.follow(Link())

    def follow(self, link: Link) -> None:
        stage = _STAGES.get(link.stage, link.stage)
        stage = "Stopping" if link.stop_wanted else stage
        left = link.seconds_left()
        self.bar.native.setRange(0, 100 if link.fraction else 0)
        self.bar.native.setValue(round(100 * (link.fraction or 0)))
        line = f"{stage}…" if left is None else f"{stage}: about {duration(left)} left"
        text = "\n".join(filter(None, [line, link.detail, compile_notice()]))
        if text != self.words.text:
            self.words.say(text)
        self.native.show()

    def end(self) -> None:
        self.native.hide()


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(math.ceil(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def ask_file(owner: Widget, title: str, kinds: str, suggested: str | None = None) -> Path | None:
    """A file to open; or with a suggested name, one to save, which the user agreed to replace."""
    if suggested is None:
        name = QFileDialog.getOpenFileName(owner.native, title, "", kinds)[0]
        return Path(name) if name else None
    name, kind = QFileDialog.getSaveFileName(owner.native, title, suggested, kinds)
    if name and not Path(name).suffix:
        name += next(iter(re.findall(r"\*(\.[\w.]+)", kind)), Path(suggested).suffix)
        if Path(name).exists():  # the dialog asked about another name
            return ask_file(owner, title, kinds, name)
    return Path(name) if name else None
