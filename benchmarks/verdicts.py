"""The verdict and the resolution on real files, with right and wrong PSFs. Takes about a minute.

HYPERDECONV_DATA names the folder that holds the files.
"""

import os
import warnings
from pathlib import Path

import numpy as np

import napari_hyperdeconv as hd
from napari_hyperdeconv import diagnostics


def cases(folder):
    def pixels(name):
        return np.asarray(hd.io.read(folder / name).data)

    yield (
        "Saturn, its PSF",
        pixels("astronomy/saturn.fits"),
        pixels("astronomy/saturn_psf.fits"),
        {},
    )
    for radius in (4, 5.5):
        actin = pixels("microscopy/biosr_actin_widefield.tif")
        yield f"Actin, Airy PSF of {radius} px", actin, hd.psf.airy(radius=radius), {}
    nucleus, psf = pixels("microscopy/dapi_001.tif"), pixels("psfs/born_wolf_dapi.tif")
    for cut in (psf, psf[29:50]):
        yield f"Nucleus, PSF of {len(cut)} planes", nucleus, cut, {"spacing": (0.3, 0.13, 0.13)}
    toxo = hd.io.read(folder / "formats/toxo.dv")
    lens = {"numerical_aperture": 1.35, "immersion_index": 1.515}
    psfs = hd.psf.for_image(toxo.optics, toxo.spacing, image_shape=toxo.data.shape[1:], **lens).psfs
    options = {"axes": toxo.axes, "spacing": toxo.spacing}
    yield "toxo.dv's pixels, deconvolved before", np.asarray(toxo.data), psfs, options


def main():
    if "HYPERDECONV_DATA" not in os.environ:
        raise SystemExit("Set HYPERDECONV_DATA to the folder of real files.")
    warnings.simplefilter("ignore", hd.DeconvolutionWarning)
    print("| Image | Grade | Without the residual | Resolution | Cause |\n|---|---|---|---|---|")
    for name, image, psf, options in cases(Path(os.environ["HYPERDECONV_DATA"])):
        result = hd.deconvolve(image, psf, **options)
        run = image, result.restored, result.report
        kept = diagnostics.judge(*run, psf=result.psf, residual=result.residual)
        again, found = diagnostics.judge(*run, psf=result.psf), diagnostics.resolution(*run)
        lengths = f"{found.before:.3g} to {found.after:.3g} {found.unit}"
        print(f"| {name} | {kept.grade} | {again.grade} | {lengths} | {kept.cause} |", flush=True)


if __name__ == "__main__":
    main()
