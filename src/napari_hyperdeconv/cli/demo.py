"""``hyperdeconv demo``: restore a sample whose truth is known, and show the gain."""

import argparse
import itertools
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .. import diagnostics, io
from ..errors import DeconvolutionError
from ..io.atomic import check_target, publish, scratch
from ..restore import Result, deconvolve
from ..samples import SAMPLES, Sample
from .terminal import Bar, remark

_PLUGIN = "napari-hyperdeconv"


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "demo",
        description="Restore a sample, print the gain, save a before-and-after picture, and open "
        "napari where there is a screen.",
    )
    first = next(iter(SAMPLES))
    add = parser.add_argument
    add("sample", nargs="?", choices=list(SAMPLES), default=first, help=f"default: {first}")
    add("-o", "--output", type=Path, metavar="FILE", help="default: hyperdeconv-demo.png")
    add("--overwrite", action="store_true", help="replace the picture if it exists")
    add("--no-window", action="store_true", help="do not open napari")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    picture = args.output or _free_name(args.overwrite)
    if picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise DeconvolutionError(f"The picture is {picture}; end its name in .png, .pdf or .svg.")
    check_target(picture, args.overwrite)
    sample = SAMPLES[args.sample]()
    size = " × ".join(map(str, sample.image.shape))
    print(f"{sample.name}, {size} ({sample.axes}), restored with nothing to tune.", flush=True)
    began = time.perf_counter()
    with Bar() as bar:
        result = deconvolve(
            sample.image, sample.psf, axes=sample.axes, spacing=sample.spacing, callback=bar
        )
    seconds = time.perf_counter() - began
    before, after = (
        diagnostics.compare(data, sample.truth, axes=sample.axes)
        for data in (sample.image, result.restored)
    )
    print(f"Input:    PSNR {before.psnr:.1f} dB, SSIM {before.ssim:.3f}")
    print(f"Restored: PSNR {after.psnr:.1f} dB, SSIM {after.ssim:.3f}")
    print(f"Gain over the input: {after.psnr - before.psnr:+.1f} dB, in {seconds:.1f} s.")
    figure = diagnostics.before_after(
        sample.image, result.restored, axes=sample.axes, spacing=sample.spacing
    )
    with scratch(picture.absolute()) as draft:
        figure.savefig(draft, format=picture.suffix[1:].lower(), dpi=130)
        publish(draft, picture.absolute(), args.overwrite)
    print(f"Saved {picture}.", flush=True)
    if not args.no_window:
        if obstacle := _obstacle():
            remark(f"napari is not opened: {obstacle}")
        else:
            remark("Opening napari; close its window to end.")
            _show(args.sample, sample, result)
    return 0


def _free_name(overwrite: bool) -> Path:
    names = (Path(f"hyperdeconv-demo{f'-{n}' * (n > 1)}.png") for n in itertools.count(1))
    return next(name for name in names if overwrite or not name.exists())


def _obstacle() -> str | None:
    """Why no window can be opened. Qt is tried in a child, since it aborts where it cannot."""
    screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    hidden = os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal")
    if hidden or (sys.platform == "linux" and not screen):
        return "there is no screen."
    code = "from qtpy.QtWidgets import QApplication; QApplication([])"
    trial = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    if trial.returncode == 0:
        return None
    if "QtBindingsNotFoundError" in trial.stderr:
        return "Qt is missing. Install napari-hyperdeconv with its 'gui' extra."
    said = [line for line in trial.stderr.splitlines() if line.startswith(("qt.", "ImportError"))]
    return f"Qt cannot start. {' '.join(said[:2])}".strip()


def _show(key: str, sample: Sample, result: Result) -> None:
    """Open the sample and its result through the plugin, as a user would."""
    import napari

    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        saved = Path(folder, "demo.ome.tif")
        io.write(
            saved,
            result.restored,
            axes=sample.axes,
            spacing=sample.spacing,
            name=f"{sample.name} restored",
            report=result.report,
            zeta=result.zeta,
            residual=result.residual,
        )
        viewer = napari.Viewer(title="HyperDeconv demo")
        viewer.open_sample(_PLUGIN, key)
        viewer.window.add_plugin_dock_widget(_PLUGIN, "Deconvolve")
        viewer.layers.selection.active = viewer.open(str(saved), plugin=_PLUGIN)[0]
        viewer.reset_view()
        napari.run()
