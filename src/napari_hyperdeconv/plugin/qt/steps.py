"""Work that has to be done on the GUI thread, in steps between which the window is drawn."""

from collections.abc import Callable, Iterator

from qtpy.QtCore import QObject, QTimer

from .task import plain

_PAUSE_MS = 10


class Steps:
    """Advances a generator a step at a time; each layer takes napari a tenth of a second to add."""

    def __init__(
        self, owner: QObject, ended: Callable[[], None], failed: Callable[[str], None]
    ) -> None:
        self._ended, self._failed = ended, failed
        self._steps: Iterator[object] | None = None
        self._timer = QTimer(owner)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_PAUSE_MS)
        self._timer.timeout.connect(self._advance)

    @property
    def busy(self) -> bool:
        return self._steps is not None

    def start(self, steps: Iterator[object]) -> None:
        self.finish()
        self._steps = steps
        self._timer.start()

    def finish(self) -> None:
        """Take the steps that are left at once, so that nothing is left half done."""
        while self.busy:
            self._advance()

    def _advance(self) -> None:
        if self._steps is None:
            return
        try:
            next(self._steps)
        except Exception as error:
            self._steps = None
            self._ended()
            if not isinstance(error, StopIteration):
                self._failed(plain(error))
        else:
            self._timer.start()
