"""Keeping what was typed with the layers that it describes."""

from collections.abc import Iterable, Sequence
from typing import Any

from .controls import Choice, Numbers


class TypedValues:
    """Makes some controls show, for each group of layers, only what was typed for that group."""

    def __init__(self, controls: Iterable[Any]) -> None:
        self._controls = list(controls)
        self._owner: frozenset[Any] = frozenset()
        self._kept: dict[frozenset[Any], list[Any]] = {}
        self._defaults = self._read()

    def take_as_defaults(self) -> None:
        """Forget all that was typed, and start every group from what the controls show now."""
        self._defaults = self._read()
        self._kept.clear()

    def turn_to(self, layers: Sequence[Any]) -> bool:
        """Show the values of these layers, without a signal. Returns whether they are others."""
        before, self._owner = self._owner, frozenset(getattr(x, "unique_id", x) for x in layers)
        if before == self._owner:
            return False
        if before:
            self._kept[before] = self._read()
        # What is typed before a file opens is meant for it, and its channels arrive one by one.
        if self._owner in self._kept or not before < self._owner:
            self._write(self._kept.get(self._owner, self._defaults))
        return True

    def _read(self) -> list[Any]:
        return [box.state if isinstance(box, Numbers) else box.value for box in self._controls]

    def _write(self, values: list[Any]) -> None:
        for box, value in zip(self._controls, values, strict=True):
            with box.changed.blocked():
                if isinstance(box, Numbers):
                    box.state = value
                elif isinstance(box, Choice) and value not in box.choices:  # a deleted layer
                    box.value = box.choices[0]
                else:
                    box.value = value
