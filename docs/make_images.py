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
CANVAS_AND_DOCK = (330, 22, 1240, 696)  # in a window of the size that `main` sets
OPTICS = {"numerical_aperture": 1.3, "immersion_index": 1.515, "wavelength": 0.56}


def save(picture, name):
    """With a palette, or as JPEG, to keep the file small."""
    picture = picture.convert("RGB")
    if name.endswith(".png"):
        picture = picture.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=2)
    picture.save(FOLDER / name, optimize=True, quality=80)
    print(f"{name}: {(FOLDER / name).stat().st_size // 1000} kB")


def settle(widget, *buttons):
    """Press any buttons, and wait until the widget has been idle for long enough to be drawn."""
    for button in buttons:
        button.native.click()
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


def screenshot(viewer, name, *, whole=False):
    """The window; unless `whole`, without napari's own controls on the left."""
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    save(picture if whole else picture.crop(CANVAS_AND_DOCK), name)


def microscopy(viewer, panel):
    image, *_ = viewer.open_sample(PLUGIN, "fluorescence")
    settle(panel)
    # The right half of the stack, so that one picture shows before and after.
    panel.region_button.native.click()
    rows, columns = image.data.shape[1:]
    viewer.layers[-1].add_rectangles([[[0, columns // 2], [rows - 1, columns - 1]]])
    viewer.fit_to_view()
    settle(panel)
    screenshot(viewer, "window.png", whole=True)

    viewer.layers.remove("preview region")
    settle(panel, panel.run_button)
    inspector = panel.open_panel("Inspect")
    inspector.reference.value = "none"
    settle(inspector)
    screenshot(viewer, "inspect.png")
    before_and_after(image.data, viewer.layers[f"{image.name} restored"].data, image.scale)

    panel.flip()
    maker = panel.open_panel("Make a PSF")
    for name, value in OPTICS.items():
        maker.optics.fields[name].value = str(value)
    settle(maker, maker.main_button)
    screenshot(viewer, "make-psf.png")


def without_psf(viewer, panel, sample, name, gamma=1.0):
    """The right half of a sample, restored with the PSF that is found in it."""
    viewer.layers.clear()
    panel.open_panel("Deconvolve")
    image, *_ = viewer.open_sample(PLUGIN, sample)
    image.gamma, panel.inputs.psf.value = gamma, "blind"
    settle(panel, panel.region_button)
    rows, columns = image.data.shape[:2]
    viewer.layers[-1].add_rectangles([[[0, columns // 2], [rows - 1, columns - 1]]])
    viewer.fit_to_view()
    settle(panel)
    viewer.layers[f"{image.name} preview"].contrast_limits = image.contrast_limits
    settle(panel)
    screenshot(viewer, name)
    settle(panel, panel.preview_button)


def main():
    FOLDER.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.window.resize(1240, 720)
    panel = viewer.window.add_plugin_dock_widget(PLUGIN, "Deconvolve")[1]
    microscopy(viewer, panel)
    without_psf(viewer, panel, "stars", "stars.jpg", gamma=0.5)
    without_psf(viewer, panel, "blind", "photograph.jpg")
    viewer.close()


if __name__ == "__main__":
    main()
