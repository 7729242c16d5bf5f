"""One channel's values as they are looked over, and the rules that leave some of them out."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...kernels.survey import extremes
from .blanks import blank_regions, no_data_region
from .hot_pixels import SpikeRule
from .streaks import StreakRule
from .wedges import wedge_tips

KINDS = ("non_finite", "masked", "no_data", "blank", "hot", "streak", "saturated")


class Pixels:
    """One channel's values, with NaN where they are left out, and a count of each kind."""

    def __init__(self, values: Array, masked: Array | None) -> None:
        self.values = values
        self.counts = dict.fromkeys(KINDS, 0) | {"total": values.size}
        self._own = False
        self.lowest, self.highest = extremes(values)
        if masked is not None:
            self.leave_out("masked", masked)
        if not np.isfinite([self.lowest, self.highest]).all():
            self.leave_out("non_finite", ~np.isfinite(values))

    @property
    def whole(self) -> bool:
        """Whether nothing has been left out."""
        return not self._own

    def leave_out(self, kind: str, where: Array) -> None:
        """Drop the pixels of a boolean array, or at flat indices."""
        if kind in ("blank", "no_data"):
            where = where & ~np.isnan(self.values)
        count = int(np.count_nonzero(where)) if where.dtype == bool else len(where)
        if not count:
            return
        if not self._own:
            self.values, self._own = self.values.copy(), True
        self.values.reshape(-1)[where.reshape(-1)] = np.nan
        self.counts[kind] += count

    def leave_out_blanks(self, no_data: float | None, search: bool) -> Array | None:
        """Drop the regions of `no_data`, and with `search` all blank ones with their blended rims.

        Returns where the result is to keep the image's values.
        """
        found = list(blank_regions(self.values)) if search else []
        kept = None if no_data is None else no_data_region(self.values, no_data)
        if kept is not None:
            self.leave_out("no_data", kept)
        if found:
            kept = np.zeros(self.values.shape, bool) if kept is None else kept
            rims = np.zeros_like(kept)
            for window, region, rim in found:
                kept[window] |= region
                rims[window] |= rim
            if rims.any():
                rims |= wedge_tips(kept | rims)
            self.leave_out("blank", kept | rims)
        return kept

    def limits(self) -> tuple[float, float]:
        """The lowest and highest of what is left; NaN if nothing is."""
        if self.whole:
            return self.lowest, self.highest
        flat = self.values.reshape(-1)
        return float(np.fmin.reduce(flat)), float(np.fmax.reduce(flat))


@dataclass(frozen=True)
class Rules:
    """What a PSF can draw tells what it cannot; a rule is `None` where the two look alike."""

    spike: SpikeRule | None
    streak: StreakRule | None

    @classmethod
    def of(cls, kernel: Array) -> "Rules":
        return cls(SpikeRule.of(kernel), StreakRule.of(kernel))

    def leave_out_sharp(self, pixels: Pixels, hot: float | None, streaks: float | None) -> None:
        """Drop what stands out by more than these levels. Streaks go first, so they go whole."""
        if self.streak and streaks is not None:
            pixels.leave_out("streak", self.streak.streaks(pixels.values, streaks))
        if self.spike and hot is not None:
            pixels.leave_out("hot", self.spike.spikes(pixels.values, hot)[0])
