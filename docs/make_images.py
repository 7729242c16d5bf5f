"""Make the manual's pictures from the package's own samples.

python docs/make_images.py                                        # with a screen
xvfb-run -a -s "-screen 0 1400x900x24" python docs/make_images.py  # without one
"""

import time
from io import BytesIO
from pathlib import Path

import napari
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication

FOLDER = Path(__file__).parent / "images"
PLUGIN = "napari-hyperdeconv"


def save(picture, name):
    """With a palette, to keep the file small."""
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
        FOLDER / name, optimize=True
    )
    print(f"{name}: {(FOLDER / name).stat().st_size // 1000} kB")


def settle(widget):
    """Wait until the widget has been idle for long enough to have been drawn."""
    rested = time.monotonic()
    while time.monotonic() - rested < 1:
        QApplication.processEvents()
        time.sleep(0.02)
        if widget.busy:
            rested = time.monotonic()
    if widget.message.tone == "error":
        raise SystemExit(widget.message.text)


def before_and_after(image, restored, spacing):
    """The middle plane, and a section through the nucleus; each column has its own brightness."""
    depth, height, _ = image.shape
    aspect = spacing[0] / spacing[2]
    figure = Figure(figsize=(8, 5.75), layout="constrained")
    grid = figure.subplots(2, 2, height_ratios=[height, depth * aspect])
    for (top, bottom), stack, title in zip(
        grid.T, (image, restored), ("Before", "After"), strict=True
    ):
        low, high = np.percentile(stack, [0.05, 99.95])
        look = {"cmap": "gray", "vmin": low, "vmax": high, "interpolation": "nearest"}
        top.imshow(stack[(depth - 1) // 2], **look)
        bottom.imshow(stack[:, height * 5 // 8], aspect=aspect, **look)
        top.set(title=title, xticks=[], yticks=[])
        bottom.set(xticks=[], yticks=[])
    grid[0, 0].set_ylabel("XY")
    grid[1, 0].set_ylabel("XZ")
    figure.savefig(buffer := BytesIO(), format="png", dpi=100)
    save(Image.open(buffer), "before-after.png")


def main():
    FOLDER.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.window.resize(1240, 720)
    image, *_ = viewer.open_sample(PLUGIN, "fluorescence")
    panel = viewer.window.add_plugin_dock_widget(PLUGIN, "Deconvolve")[1]
    settle(panel)

    def screenshot(name):
        save(Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)), name)

    # The right half of the stack, so that one picture shows before and after.
    panel.region_button.native.click()
    rows, columns = image.data.shape[1:]
    viewer.layers[-1].add_rectangles([[[0, columns // 2], [rows - 1, columns - 1]]])
    viewer.fit_to_view()
    settle(panel)
    screenshot("window.png")

    viewer.layers.remove("preview region")
    panel.run_button.native.click()
    settle(panel)
    settle(panel.open_panel("Inspect"))
    screenshot("inspect.png")

    before_and_after(image.data, viewer.layers[f"{image.name} restored"].data, image.scale)
    viewer.close()


if __name__ == "__main__":
    main()
