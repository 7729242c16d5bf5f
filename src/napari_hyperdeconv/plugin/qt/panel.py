"""What the docked widgets have in common: a viewer to follow, a scroll bar, and a clean exit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea

from ...errors import DeconvolutionError
from ..layers.snapshots import unwrapped
from .controls import button, column
from .lifetime import when_destroyed
from .note import Note
from .steps import Steps
from .task import Runner, plain

_OURS = "hyperdeconv-panel"  # the object name by which panels find each other's docks
_LAYOUT_MS = 50
_LIST_CHANGES = ("inserted", "removed", "moved", "reordered", "name")


class _Scroll(QScrollArea):
    """As wide as a dock should be, and as tall as there is room."""

    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.setMinimumWidth(370)

    def sizeHint(self) -> QSize:
        return QSize(380, 560)


class Panel(Container[Any]):
    """A dock's contents. When the dock is closed, its tasks end and it stops listening."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.viewer = unwrapped(viewer)
        self.message = Note()
        self.steps = Steps(self.native, self.update_buttons, self.message.fail)
        self._runners: list[Runner] = []
        self._timers: list[QTimer] = []
        self._listening: list[tuple[Any, Callable[[Any], None]]] = []
        self._closed = False
        self.native.setObjectName(_OURS)
        self._docked = self.delayed(0, self._join_tabs)
        self._scroll = _Scroll()
        self._reveal = self.delayed(
            _LAYOUT_MS, lambda: self._scroll.ensureWidgetVisible(self.message.native, 0, 0)
        )
        self.listen(self.viewer.layers.events, self._on_layer_event)
        self.native_parent_changed.connect(self._on_parent_changed)
        when_destroyed(self.native, self._stop_listening)

    def lay_out(self, *widgets: Widget, stretch: bool = True) -> None:
        """Put the panel's widgets above each other, in an area that scrolls."""
        body = column(*widgets, labels=False)
        body.margins = (8, 6, 8, 6)
        body.native.layout().setSpacing(6)
        if stretch:
            body.native.layout().addStretch()
        self.append(body)
        self.native.layout().removeWidget(body.native)
        self._scroll.setWidget(body.native)
        self.native.layout().addWidget(self._scroll)

    def reveal_message(self) -> None:
        """Scroll to the message once it is laid out, since open sections may push it from view."""
        self._reveal.start()

    def runner(self, failed: Callable[[str], None] | None = None) -> Runner:
        """A runner whose task ends with the panel; by default it fails into `message`."""
        self._runners.append(Runner(self.native, failed or self.message.fail))
        return self._runners[-1]

    def delayed(self, milliseconds: int, action: Callable[[], None]) -> QTimer:
        """A timer that, once started, calls `action` when things have come to rest."""
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.setInterval(milliseconds)

        def act() -> None:
            with self.reporting():
                action()

        timer.timeout.connect(act)
        self._timers.append(timer)
        return timer

    def listen(self, emitter: Any, handler: Callable[[Any], None]) -> None:
        self._listening.append((emitter, handler))
        emitter.connect(handler)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show a failure as a message in the panel; one that escapes a slot would abort PyQt."""
        try:
            yield
        except Exception as error:
            self.message.fail(plain(error))

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """A button whose failures become a message in the panel."""

        def press() -> None:
            with self.reporting():
                action()
            self.update_buttons()

        return button(text, tooltip, press)

    def update_buttons(self) -> None:
        """Show and enable what makes sense now."""

    def layers_changed(self) -> None:
        """A layer came, went, moved or was renamed."""

    def layer_edited(self, layer: Any, what: str) -> None:
        """One of a layer's own events, by its name."""

    def closed(self) -> None:
        """The dock has been closed, and the tasks are cancelled."""

    def reset_choices(self, *_: Any) -> None:
        """napari calls this on layer events, which the panel follows by itself."""

    def _on_layer_event(self, event: Any) -> None:
        if event.type in _LIST_CHANGES:
            self.layers_changed()
        elif event.sources and hasattr(event.sources[0], "unique_id"):
            self.layer_edited(event.sources[0], event.type)

    def _stop_listening(self) -> None:
        for emitter, handler in self._listening:
            emitter.disconnect(handler)

    def _on_parent_changed(self, *_: Any) -> None:
        was_closed, self._closed = self._closed, self.native.parent() is None
        if self._closed and not was_closed:
            self._stop_listening()
            for runner in self._runners:
                runner.cancel()
            self.steps.finish()
            self.closed()
            for timer in self._timers:
                timer.stop()
        elif was_closed and not self._closed:
            for emitter, handler in self._listening:
                emitter.connect(handler)
            self.layers_changed()
        if not self._closed:
            self._docked.start()

    def _join_tabs(self) -> None:
        """Become a tab beside our other docks, with a title short enough for four tabs."""
        dock = self.native.parent()
        window = dock.parent() if isinstance(dock, QDockWidget) else None
        if not isinstance(window, QMainWindow):
            return
        title = dock.toggleViewAction().text()
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])
        dock.toggleViewAction().setText(title)
        for other in window.findChildren(QDockWidget):
            ours = other is not dock and other.widget() and other.widget().objectName() == _OURS
            shown = ours and not (other.isHidden() or other.isFloating() or dock.isFloating())
            if shown and window.dockWidgetArea(other) == window.dockWidgetArea(dock):
                if other not in window.tabifiedDockWidgets(dock):
                    window.tabifyDockWidget(other, dock)
                    dock.show()
                    dock.raise_()
                return

    def open_panel(self, name: str) -> Any:
        """Bring another of the plugin's widgets to the front, as a tab beside this one."""
        window = getattr(self.viewer, "window", None)
        if window is None:
            raise DeconvolutionError(f"{name} needs a napari window to open in.")
        opened = (w for title, w in window.dock_widgets.items() if title.lower() in _titles(name))
        widget = next(opened, None)
        if widget is None:
            widget = window.add_plugin_dock_widget("napari-hyperdeconv", name, tabify=True)[1]
        dock = getattr(widget, "native", widget).parent()
        dock.show()
        dock.raise_()
        return widget


def _titles(name: str) -> list[str]:
    return [f"{name.lower()} ({plugin})" for plugin in ("hyperdeconv", "napari-hyperdeconv")]
