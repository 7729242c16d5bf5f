"""ScanImage's TIFF, whose pages are channels, frames, slices and volumes in one long row."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import warn
from ...units import positive, stated_optics

_SETTING = re.compile(r"^(?:scanimage\.)?(?:SI\d?|state)\.([\w.]+) *= *(.*)$", re.MULTILINE)
_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


class Settings:
    """The lines ``name = value``. Versions 3, 4 and 5 or later each have their own names."""

    def __init__(self, page: Any) -> None:
        text = f"{page.description}\n{page.software}".replace("\r", "\n")
        self._values = {name: value.strip() for name, value in _SETTING.findall(text)}

    def _numbers(self, *names: str) -> list[float]:
        value = next((self._values[name] for name in names if name in self._values), "")
        return [float(number) for number in _NUMBER.findall(value)]

    def _count(self, *names: str) -> int:
        """0 where the file gives none, or gives infinity."""
        return max(int(next(iter(self._numbers(*names)), 0)), 0)

    def _is(self, name: str, state: bool) -> bool:
        return self._values.get(name) in (("true", "1") if state else ("false", "0"))

    @property
    def channels(self) -> list[int]:
        listed = self._numbers("hChannels.channelSave", "channelsSave")
        ticked = [n for n in range(1, 5) if self._is(f"acq.savingChannel{n}", True)]
        return [int(n) for n in listed] or ticked or [1]

    @property
    def slices(self) -> int:
        if self._is("hStackManager.enable", False):
            return 1
        later = ("hStackManager.actualNumSlices", "hStackManager.numSlices")
        return self._count(*later, "stackNumSlices", "acq.numberOfZSlices") or 1

    @property
    def _averaged(self) -> int:
        count = self._count(
            "hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave"
        )
        whole = self._is("acq.averaging", True) and self._count("acq.numberOfFrames")
        return count or whole or 1

    @property
    def _fast(self) -> bool:
        return self._is("hFastZ.enable", True) or self._is("fastZEnable", True)

    @property
    def repeats(self) -> int:
        """The frames that are saved at each slice; 0 if they go on until stopped."""
        frames = self._count("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
        return max(frames // self._averaged, int(self._fast or frames > 0))

    @property
    def flyback(self) -> int:
        """The frames that are saved after each volume, while the focus returns."""
        if not self._fast or self._is("hFastZ.discardFlybackFrames", False):
            return 0
        return self._count("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames")

    def describe(self, shape: tuple[int, ...]) -> dict[str, Any]:
        later = ("hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize")
        step = self._numbers(*later, "stackZStepSize", "acq.zStepSize")
        sizes = {"Z": abs(step[0]) if step else None}
        corners = self._numbers("hRoiManager.imagingFovUm")
        if len(corners) == 8 and not self._is("hRoiManager.mroiEnable", True):
            edges = np.linalg.norm(np.diff(np.reshape(corners, (4, 2)), axis=0), axis=1)
            sizes |= {"X": float(edges[0]) / shape[-1], "Y": float(edges[1]) / shape[-2]}
        frames = self._numbers("hRoiManager.scanFrameRate", "scanFrameRate", "acq.frameRate")
        volumes = self._numbers("hRoiManager.scanVolumeRate") if self._fast else []
        rates = [rate / self._averaged for rate in frames] if self.slices == 1 else volumes
        return {
            "voxel_size": sizes,
            "time_step": 1 / rates[0] if rates and positive(rates[0]) else None,
            "channel_names": [f"Channel {n}" for n in self.channels],
            "optics": [stated_optics(mode="multiphoton")],
        }

    def arrangement(self, pages: int, path: Path) -> tuple[Array, str]:
        """The number of the page at each place of the leading axes, and their letters."""
        channels, repeats = len(self.channels), self.repeats
        if channels > pages:
            channels = 1
        numbers: Array = np.arange(pages // channels * channels).reshape(-1, channels)
        volume = self.slices * repeats + self.flyback
        axes, used = "TC", numbers.size
        if self.slices > 1 and 0 < repeats <= len(numbers):
            if len(numbers) < volume + (not self._fast) * volume:  # one stack, perhaps cut short
                slices = min(len(numbers) // repeats, self.slices)
                used = min(len(numbers), volume if slices == self.slices else slices * repeats)
                used *= channels
                numbers, axes = numbers[: slices * repeats].reshape(slices, repeats, -1), "ZTC"
            else:
                volumes = numbers[: len(numbers) // volume * volume].reshape(-1, volume, channels)
                used = volumes.size
                planes = volumes[:, : self.slices * repeats]
                planes = planes.reshape(-1, self.slices, repeats, channels).swapaxes(1, 2)
                numbers, axes = planes.reshape(-1, self.slices, channels), "TZC"
        if used < pages:
            warn(
                f"{path.name} ends within a slice or a volume, so its last {pages - used} of "
                f"{pages} pages are left out."
            )
        return numbers, axes
