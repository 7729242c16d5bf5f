"""Zeiss's older laser-scanning files, which are TIFF with one large private tag."""

import re
from typing import Any

from ...units import micrometres, positive, scanning_mode, seconds, stated_optics


def _lasers_by_channel(scan: dict[str, Any]) -> list[list[float]]:
    """For each detector that records, the laser lines of its track."""
    channels = []
    for track in scan.get("Tracks", ()):
        if track.get("Acquire") and not track.get("IsBleachTrack"):
            lines = [positive(c.get("Wavelength")) for c in track.get("IlluminationChannels", ())]
            detectors = [c for c in track.get("DetectionChannels", ()) if c.get("Acquire")]
            channels += [[line for line in lines if line]] * len(detectors)
    return channels


def describe(notes: dict[str, Any]) -> dict[str, Any]:
    scan = notes.get("ScanInformation") or {}
    objective = str(scan.get("Objective", ""))  # such as "Plan-Apochromat 40x/1.3 Oil DIC"
    aperture = re.search(r"x/(\d\.\d+)", objective)
    count = int(notes.get("DimensionChannels", 1))
    bands, lasers = notes.get("ChannelWavelength"), _lasers_by_channel(scan)
    optics = []
    for c in range(min(count, max(len(lasers), 1))):
        band = (
            [1e9 * edge for edge in bands[c]] if bands is not None and len(bands) == count else []
        )
        known = len(band) == 2 and all(map(positive, band))
        mode, line = scanning_mode(
            lasers[c] if len(lasers) == count else [], band[0] if known else None
        )
        optics.append(
            stated_optics(
                aperture=aperture and aperture[1],
                medium="water" if re.search(r"\bW\b", objective) else objective,
                emission=micrometres(sum(band) / 2, "nm")
                if known and len(lasers) == count
                else None,
                excitation=micrometres(line, "nm"),
                mode=mode,
            )
        )
    return {
        "voxel_size": {a: micrometres(notes.get(f"VoxelSize{a}"), "m") for a in "ZYX"},
        "time_step": seconds(notes.get("TimeIntervall"), "s"),
        "channel_names": (notes.get("ChannelColors") or {}).get("ColorNames"),
        "optics": optics,
    }
