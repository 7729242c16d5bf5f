"""Compare computed and measured PSFs with published ones, and time the models.

Run with HYPERDECONV_DATA naming the folder of real files.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np

import napari_hyperdeconv as hd

DAPI = {"numerical_aperture": 1.45, "immersion_index": 1.512, "wavelength": 0.461}
DAPI_GRID = (79, 101, 101), (0.3, 0.13, 0.13)
DELFT = hd.psf.Optics(numerical_aperture=0.95, immersion_index=1.0, wavelength=0.52)
DELFT_SPACING = (0.3, 0.108, 0.108)


def time_models():
    for label, make, options in [
        ("widefield", hd.psf.widefield, {}),
        ("widefield, 10 µm into water", hd.psf.widefield, {"sample_index": 1.33, "depth": 10}),
        ("confocal", hd.psf.confocal, {"excitation_wavelength": 0.405}),
        ("light-sheet", hd.psf.light_sheet, {"sheet_thickness": 2}),
    ]:
        start = time.perf_counter()
        make(*DAPI_GRID, **DAPI, **options)
        print(f"{label}, 79 × 101 × 101: {time.perf_counter() - start:.2f} s")


def compare_models(folder):
    born_wolf = hd.psf.widefield(*DAPI_GRID, model="born-wolf", **DAPI)
    # PSFGenerator's is centred between voxels, which every other voxel of a finer grid is too.
    gibson_lanni = hd.psf.widefield(
        (15, 31, 31),
        (0.125, 0.05, 0.05),
        numerical_aperture=1.4,
        immersion_index=1.5,
        wavelength=0.61,
        model="gibson-lanni",
        integrate="none",
    )[::2, ::2, ::2]
    for name, ours in (("born_wolf_dapi.tif", born_wolf), ("psfgen1.tif", gibson_lanni)):
        theirs = np.asarray(hd.io.read(folder / name).data)
        print(f"Correlation with {name}: {np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]:.4f}")


def restore_beads(folder):
    stack = np.asarray(hd.io.read(folder / "delft_zstack").data)
    found = hd.psf.from_beads(stack, DELFT_SPACING)
    print(f"delft_zstack: {found}")
    fitted = hd.psf.fit_pupil(found.psf, DELFT_SPACING, optics=DELFT)
    print(f"Its pupil: {fitted}\n{hd.psf.measure(fitted.psf, DELFT_SPACING)}")
    part = stack[:, 210:310, 130:320]
    before = hd.psf.from_beads(part, DELFT_SPACING)
    print(f"A part of it: {before}")
    restored = hd.deconvolve(part, found.psf, spacing=DELFT_SPACING).restored
    after = hd.psf.from_beads(restored, DELFT_SPACING, points=before.points[before.accepted])
    print(f"The same beads, restored with the stack's PSF: {after}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The image is undersampled")
    time_models()
    if data := os.environ.get("HYPERDECONV_DATA"):
        compare_models(Path(data) / "psfs")
        restore_beads(Path(data) / "psfs")
    else:
        print("HYPERDECONV_DATA is not set, so nothing is compared with real files.")
