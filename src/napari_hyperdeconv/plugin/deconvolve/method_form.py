"""The choice of a method, with controls built from the fields of its dataclass."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin, get_type_hints

from magicgui.widgets import CheckBox, Container

from ...restore import METHODS, as_method, method_to_dict
from ..qt.controls import Choice, Numbers, as_text, column, tip
from ..qt.note import Note

_AUTOMATIC = "from the data"
_VARIES = "one a channel"
_SUITS = {
    "auto": "Fits the noise and chooses its own weights. It suits most images.",
    "hybrid-tv": "Keeps edges sharp and smooth regions smooth; ζ shows which is which.",
    "hyper-laplacian": "Very fast, and made for photographs.",
    "total-variation": "For scenes of flat regions, and for blur that mixes channels.",
    "adaptive-tv": "Total variation that sets its weight from the noise as it goes.",
    "sparse-sources": "For stars and spots on a smooth background.",
    "richardson-lucy": "The classic iteration for photon counts, to compare with.",
    "wiener": "The classic linear filter, to compare with.",
}


class _Option:
    """One field's control. `edited` tells the user's values from a recipe's."""

    def __init__(self, field: dataclasses.Field[Any], hint: Any, changed: Callable[[], None]):
        self.name, self.default, self.edited = field.name, field.default, False
        self.advanced = bool(field.metadata.get("advanced"))
        self._changed = changed
        kinds = get_args(hint) if get_origin(hint) not in (None, Literal, tuple) else (hint,)
        self._is_list = any(get_origin(kind) is tuple for kind in kinds)
        literals = [v for kind in kinds if get_origin(kind) is Literal for v in get_args(kind)]
        choices = field.metadata.get("choices") or literals
        label, unit = field.name.replace("_", " ").capitalize(), field.metadata.get("unit")
        words = " ".join(filter(None, [field.metadata.get("help"), _span(field.metadata)]))
        self.widget: Any
        if hint is bool:
            self.widget = CheckBox(text=label, tooltip=tip(words))
        elif choices or bool in kinds:
            entries = [(as_text(c), c) for c in choices] or [("on", True), ("off", False)]
            entries = [entry for entry in entries if entry[1] is not None]
            self.widget = Choice(
                label,
                words,
                [(_AUTOMATIC, None)] * (None in kinds or self.default is None) + entries,
            )
        else:
            short = unit and len(unit) <= 3
            self.widget = Numbers(f"{label} ({unit})" if short else label, words)
        self.put([self.default])
        self.widget.changed.connect(self._on_edit)

    def _on_edit(self) -> None:
        self.edited = True
        self._changed()

    def put(self, values: list[Any]) -> None:
        """Show the channels' values, which may differ."""
        varies = any(value != values[0] for value in values)
        with self.widget.changed.blocked():
            if isinstance(self.widget, Numbers):
                usual = _AUTOMATIC if self.default is None else as_text(self.default)
                self.widget.native.setPlaceholderText(_VARIES if varies else usual)
                self.widget.put(None if varies or values[0] == self.default else values[0])
            else:
                self.widget.value = values[0]
        self.edited = False

    def get(self) -> Any:
        if not isinstance(self.widget, Numbers):
            return self.widget.value
        value = self.widget.get() if self.widget.filled else self.default
        return [value] if self._is_list and isinstance(value, float) else value


def _span(hints: Any) -> str:
    limits = {"above": "above", "minimum": "at least", "maximum": "at most"}
    told = [f"{word} {hints[key]:g}" for key, word in limits.items() if hints.get(key, 1e6) < 1e6]
    parts = [f"in {hints.get('unit')}"] * ("unit" in hints) + [" and ".join(told)] * bool(told)
    text = "; ".join(parts)
    return f"{text[:1].upper()}{text[1:]}." if text else ""


class MethodForm(Container[Any]):
    """Shows the options of the chosen method only, and keeps what was typed for the others."""

    def __init__(self, changed: Callable[[], None]) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self._changed = changed
        self._pages: dict[str, tuple[Container[Any], list[_Option]]] = {}
        self._channels: list[dict[str, Any]] = []
        self.method = Choice(
            "Method",
            "The automatic method suits most images. The others are published algorithms.",
            [(kind.title, name) for name, kind in METHODS.items()],
        )
        self.about = Note(quiet=True)
        self.advanced = CheckBox(text="Show advanced options")
        self.extend([column(self.method), self.about, self.advanced])
        self.method.changed.connect(self._on_method)
        self.advanced.changed.connect(self._show)
        self._show()

    @property
    def options(self) -> dict[str, Any]:
        """The chosen method's controls, by the names of its fields."""
        return {option.name: option.widget for option in self._page()[1]}

    def _page(self) -> tuple[Container[Any], list[_Option]]:
        name = self.method.value
        if name not in self._pages:
            kind = METHODS[name]
            hints = get_type_hints(kind)
            options = [_Option(f, hints[f.name], self._changed) for f in dataclasses.fields(kind)]
            options.sort(key=lambda option: option.advanced)
            self._pages[name] = column(*(option.widget for option in options)), options
            self.insert(2, self._pages[name][0])
        return self._pages[name]

    def _on_method(self) -> None:
        self._channels = []
        self._show()
        self._changed()

    def _show(self) -> None:
        chosen, options = self._page()
        for page, _ in self._pages.values():
            page.native.setHidden(page is not chosen)
        for option in options:
            option.widget.visible = self.advanced.value or not option.advanced
        self.advanced.visible = any(option.advanced for option in options)
        summary = (inspect.getdoc(METHODS[self.method.value]) or "").partition("\n")[0]
        self.about.say(_SUITS.get(self.method.value, summary))

    def get(self) -> Any:
        """The method as `deconvolve` takes it: a dict, or from a recipe one for each channel."""
        name, options = self.method.value, self._page()[1]
        if not self._channels:
            return {"name": name} | {o.name: o.get() for o in options}
        edits = {option.name: option.get() for option in options if option.edited}
        return [own | edits if own["name"] == name else own for own in self._channels]

    def put(self, method: Any) -> None:
        """Show a recipe's method, or its list of them."""
        listed = method if isinstance(method, list) else [method]
        channels = [method_to_dict(as_method(entry)) for entry in listed]
        self.method.pick(channels[0]["name"])
        self._channels = channels if len(channels) > 1 else []
        alike = [own for own in channels if own["name"] == self.method.value]
        for option in self._page()[1]:
            option.put([own[option.name] for own in alike])
        self._show()
