"""The longest pause of napari's event loop at each step from a file to a checked result.

python benchmarks/window.py                                        # with a screen
xvfb-run -a -s "-screen 0 1400x900x24" python benchmarks/window.py  # without one

The aim is under half a second on an idle machine. The first row is napari by itself, for scale.
On a busy machine read the processor time, which is that of the window's own thread.
"""

import multiprocessing
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

PLUGIN = "napari-hyperdeconv"
SHAPE = (16, 192, 192)
SPACING = (0.3, 0.1, 0.1)


def write_files(folder):
    """Two channels that state their optics, and a field of beads."""
    import napari_hyperdeconv as hd

    rng = np.random.default_rng(0)
    psf = hd.psf.gaussian(sigma=(1.2, 1.5, 1.5))
    cells = hd.psf.simulate(2e4 * (rng.random((2, *SHAPE)) < 0.002), psf, axes="CZYX")
    optics = [hd.psf.Optics(1.2, immersion_index=1.333, wavelength=w) for w in (0.52, 0.6)]
    counts = rng.poisson(cells.clip(0) + 20).astype("f4")
    hd.io.write(folder / "cells.ome.tif", counts, axes="CZYX", spacing=SPACING, optics=optics)
    points = np.zeros(SHAPE)
    points[8, 24::48, 24::48] = 1e5
    beads = hd.psf.simulate(points, psf, noise=2, offset=100)
    hd.io.write(folder / "beads.ome.tif", beads, axes="ZYX", spacing=SPACING)


def longest_pause(action, busy):
    """The longest gap between two ticks of a timer, by the clock and in processor time."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer = QEventLoop(), QTimer()
    ticks, rested, returned = [(time.perf_counter(), time.thread_time())], 0, []

    def tick():
        nonlocal rested
        ticks.append((time.perf_counter(), time.thread_time()))
        rested = 0 if busy() or not returned else rested + 1
        if rested > 50:  # long enough for the last change to be drawn
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    QTimer.singleShot(0, lambda: returned.append(action()))
    loop.exec()
    return np.diff(ticks, axis=0).max(axis=0)


def main(folder):
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1240, 720)
    widgets = {}

    def busy():
        return any(widget.busy for widget in widgets.values())

    def dock(name):
        widgets[name] = viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]

    def press(name, button):
        getattr(widgets[name], button).native.click()

    def find_beads():
        widgets["Make a PSF"].source.value = "From beads or stars"
        press("Make a PSF", "main_button")

    longest_pause(lambda: None, busy)
    steps = {
        "napari adds two channels": partial(viewer.add_image, np.ones((2, *SHAPE)), channel_axis=0),
        "": viewer.layers.clear,
        "Open the first file": partial(viewer.open, folder / "cells.ome.tif", plugin=PLUGIN),
        "Open Deconvolve": partial(dock, "Deconvolve"),
        "Preview, fitting the PSF": partial(press, "Deconvolve", "preview_button"),
        "Open Inspect": partial(dock, "Inspect"),
        "Run two channels, and judge": partial(press, "Deconvolve", "run_button"),
        "Add ζ and residual": partial(press, "Deconvolve", "checks_button"),
        "Open the beads": partial(viewer.open, folder / "beads.ome.tif", plugin=PLUGIN),
        "Open Make a PSF": partial(dock, "Make a PSF"),
        "Find beads": find_beads,
    }
    print(f"{'Longest pause':30} {'clock':>8} {'processor':>10} {'over napari':>12}")
    own = None
    for name, action in steps.items():
        clock, processor = longest_pause(action, busy)
        own = own or clock
        for widget in widgets.values():
            if widget.message.tone == "error":
                raise SystemExit(f"{name}: {widget.message.text}")
        if name:
            print(f"{name:30} {clock:6.2f} s {processor:8.2f} s {clock / own:11.1f}×", flush=True)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        # In another process, so that this one has imported nothing when the first file opens.
        writer = multiprocessing.get_context("spawn").Process(
            target=write_files, args=[Path(temporary)]
        )
        writer.start()
        writer.join()
        main(Path(temporary))
