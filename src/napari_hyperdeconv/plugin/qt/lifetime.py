"""Noticing that Qt has destroyed a widget, in a way that every binding survives."""

from collections.abc import Callable
from weakref import WeakMethod

from qtpy.QtCore import QObject

# The garbage collector may empty a slot that only its own widget refers to, just before it destroys
# that widget. PyQt then calls the emptied slot, and aborts. So these slots are held from outside.
_SLOTS: set[Callable[..., None]] = set()


def when_destroyed(owner: QObject, method: Callable[[], None]) -> None:
    """Call a bound method when `owner` is destroyed, unless its object has gone by then."""
    reference = WeakMethod(method)

    def slot(*_: object) -> None:
        if (alive := reference()) is not None:
            alive()
        if _SLOTS:  # Python may be shutting down
            _SLOTS.discard(slot)

    _SLOTS.add(slot)
    owner.destroyed.connect(slot)
