"""What a run hands back, while it goes and when it ends."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from ..arrays import Array
from ..model.axes import Index


@dataclass(frozen=True, eq=False)
class Progress:
    """How far a run has come. A callback returns True to stop and keep, or raises to cancel.

    Attributes
    ----------
    stage
        ``"estimating"`` the PSF, ``"tuning"`` or ``"solving"``.
    fraction
        The share of the whole call that is done, from 0 to 1. It never falls.
    iteration
        The iterations of the current frame that are finished; 0 while tuning.
    index
        Where the current frame lies: ``full[progress.index] = progress.estimate``.
    """

    stage: Literal["estimating", "tuning", "solving"]
    fraction: float
    iteration: int = 0
    index: Index = ()
    _read: Callable[[], Array] | None = field(default=None, repr=False)

    @cached_property
    def estimate(self) -> Array | None:
        """A float32 copy of the frame in the image's units; `None` while tuning.

        It is made on first use and shows the frame as it is then, so read it in the callback.
        """
        return None if self._read is None else self._read()


class Result:
    """A restored image, with the evidence to check it by.

    Attributes
    ----------
    restored
        float32, of the image's shape and in its units.
    zeta
        The method's weight map in [0, 1], of the image's shape; `None` if it has none.
    report
        JSON values: the method, every chosen value, the noise fit, the history and the warnings.
        ``deconvolve(image, psf, **report["settings"])`` repeats the run without tuning.
    psf
        The PSF as it was used: mended, resampled, trimmed and of sum 1.
    """

    def __init__(
        self,
        restored: Array,
        zeta: Array | None,
        report: dict[str, Any],
        psf: Any,
        residual: Array | Callable[[], Array],
    ) -> None:
        self.restored = restored
        self.zeta = zeta
        self.report = report
        self.psf = psf
        self._residual = residual
        self._lock = threading.Lock()

    @property
    def residual(self) -> Array:
        """``image − background − blur(restored)``, computed on first use.

        The blur takes in the scene that was estimated beyond the frame, so the rim is right too.
        Pixels that were left out of the fit hold 0.
        """
        with self._lock:
            if callable(self._residual):
                self._residual = self._residual()
            return self._residual

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self.restored, self.zeta, self.report, self.psf, self.residual)

    def __repr__(self) -> str:
        report = self.report
        return (
            f"Result({report['method']}, {report['axes']} {self.restored.shape}, "
            f"converged={report['converged']}, {len(report['warnings'])} warning(s))"
        )
