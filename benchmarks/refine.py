"""What fitting a microscope's PSF to the image gains, and what it costs.

    python benchmarks/refine.py [gains] [widths] [time]

For the gains, each scene is recorded through an aberrated pupil, and restored with the textbook
PSF, with that PSF refined, and with the true one. For the widths, scikit-image's pictures are
restored with the right PSF and with one that is too wide, each with and without refining. The stack
that is timed is the DAPI nucleus if HYPERDECONV_DATA names the folder of real files, and else the
drawn cell.
"""

import sys
import warnings

import numpy as np
from scipy import ndimage, signal
from skimage import color, data
from timing import mirrored, seconds, widefield

import napari_hyperdeconv as hd
from napari_hyperdeconv.psf.pupil.imager import Imager
from napari_hyperdeconv.psf.pupil.lens import pupil_of

OPTICS = hd.psf.Optics(numerical_aperture=1.25, immersion_index=1.515, wavelength=0.52)
STACK, PLANE = (0.25, 0.09, 0.09), (0.05, 0.05)
CASES = [
    ("stack, 7 µm into water", STACK, {"mismatch": 0.95}),
    ("stack, astigmatism and coma", STACK, {"astigmatism_x": 0.5, "coma_y": 0.4}),
    ("stack, 85% of the aperture", STACK, {"aperture": 0.85}),
    ("stack, right", STACK, {}),
    ("plane, defocus and astigmatism", PLANE, {"defocus": 0.6, "astigmatism_y": 0.4}),
    ("plane, 125% of the aperture", PLANE, {"aperture": 1.25}),
    ("plane, right", PLANE, {}),
]
RIM = 24
PICTURES = ("camera", "astronaut", "coffee", "coins", "immunohistochemistry", "hubble_deep_field")
SHAPES = (
    lambda width: hd.psf.gaussian(sigma=1.5 * width),
    lambda width: hd.psf.moffat((31, 31), fwhm=3.5 * width, beta=3),
    lambda width: hd.psf.disc(radius=3 * width),
    lambda width: psf(PLANE, {"aperture": 1 / width}),
)
TOO_WIDE = 1.3


def psf(spacing, values):
    pupil = pupil_of(OPTICS, spacing).having(values)
    imager = Imager(pupil, (33, 2 * RIM + 1, 2 * RIM + 1)[-len(spacing) :])
    return imager.psf(imager.placed(pupil))


def membranes(shape, rng):
    """Folded sheets in patches, and vesicles."""
    field, patches = (ndimage.gaussian_filter(rng.normal(size=shape), s) for s in (6, 9))
    distance = field / np.linalg.norm(np.gradient(field), axis=0)
    vesicles = ndimage.gaussian_filter(1.0 * (rng.random(shape) < 3e-4), 1)
    return np.exp(-(distance**2)) * (patches > 0) + 2 * vesicles / vesicles.max()


def gains():
    rng = np.random.default_rng(0)
    for name, spacing, values in CASES:
        scene = membranes((32, 144, 144) if len(spacing) == 3 else (352, 352), rng)
        true, textbook = psf(spacing, values), psf(spacing, {})
        light = signal.fftconvolve(scene, true, "same")[..., RIM:-RIM, RIM:-RIM].clip(0)
        scale = 1000 / light.max()
        image = rng.normal(rng.poisson(scale * light) + 100, 2)
        truth = scale * scene[..., RIM:-RIM, RIM:-RIM] + 100
        scores = []
        for given, refine in ((textbook, False), (textbook, True), (true, False)):
            restored = hd.deconvolve(image, given, spacing=spacing, refine=refine).restored
            scores.append(10 * np.log10(np.ptp(truth) ** 2 / np.mean((restored - truth) ** 2)))
        print("{:32} textbook {:.1f}, refined {:.1f}, true {:.1f} dB".format(name, *scores))


def widths():
    rng, changes = np.random.default_rng(0), []
    for name in PICTURES:
        scene = getattr(data, name)()
        scene = (color.rgb2gray(scene) if scene.ndim == 3 else scene / 255)[60:300, 80:320]
        for shape in SHAPES:
            true, photons = shape(1), 10 ** rng.uniform(2, 4)
            light = signal.fftconvolve(scene, true / true.sum(), "same")[RIM:-RIM, RIM:-RIM]
            image = rng.normal(rng.poisson(photons * light.clip(0)) + 100, 2)
            truth = photons * scene[RIM:-RIM, RIM:-RIM] + 100
            for given in (true, shape(TOO_WIDE)):
                found, gain = hd.psf.estimate(image, given), 0
                if changed := found.channels[0].changed:
                    errors = [hd.deconvolve(image, p).restored - truth for p in (given, found.psf)]
                    gain = 20 * np.log10(np.linalg.norm(errors[0]) / np.linalg.norm(errors[1]))
                changes.append((changed, gain))
    for name, rows in (("right", changes[::2]), ("too wide", changes[1::2])):
        changed, gain = np.transpose(rows)
        print(
            f"{name:9} {changed.sum():.0f} of {len(rows)} changed; "
            f"{gain.mean():+.1f} dB on average, {gain.min():+.1f} at worst"
        )


def cost(shape=(40, 384, 384)):
    cell = hd.samples.fluorescence_stack()
    image, given = widefield(shape) or (mirrored(cell.image, shape), cell.psf)
    hd.deconvolve(image[:16, :48, :48], hd.psf.crop(given, (15, 15, 15)))  # compiles
    plain, refined = (
        seconds(lambda refine=refine: hd.deconvolve(image, given, refine=refine), 1)
        for refine in (False, True)
    )
    print(f"Refining {shape}: {refined / plain:.2f} times the plain call's {plain:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hd.DeconvolutionWarning)
    for part in sys.argv[1:] or ("gains", "widths", "time"):
        {"gains": gains, "widths": widths, "time": cost}[part]()
