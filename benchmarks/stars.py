"""How well the PSF is found from simulated star fields. Takes about half a minute.

Stars lie at fractional positions. The error is the norm of the difference from the true PSF over
that of the true PSF, after the best shift; of a PSF that varies, the mean over nine places.
"""

import numpy as np
from scipy import ndimage, special
from skimage.registration import phase_cross_correlation

import napari_hyperdeconv as hd

SIZE, HALF, SKY, SEEDS = 320, 30, 20, (11, 12, 13)
Y, X = np.indices((2 * HALF + 1,) * 2) - HALF


def seeing(fwhm, elongation=1.0):
    scale = 4 * (2 ** (1 / 3) - 1) / fwhm**2
    return lambda y, x: (1 + scale * (y**2 + (x / elongation) ** 2)) ** -3


def airy(y, x):
    radius = 3.8317 * np.hypot(y, x) / 4 + 1e-9
    return (special.j1(radius) / radius) ** 2


def coma(y, x):
    return seeing(3)(y, x) + 0.2 * seeing(5)(y - 2, x - 2.5)


def field(profile_at, seed, stars=300, peak=5000, galaxies=0, nebula=0, hot=0, full=np.inf):
    """`profile_at` takes the place along x, from 0 to 1. Fluxes span a factor of 100."""
    random, scene = np.random.default_rng(seed), np.zeros((SIZE + 2 * HALF,) * 2)
    for number, (y, x) in enumerate(random.uniform(0, SIZE, (stars + galaxies, 2))):
        profile = profile_at(x / SIZE)
        spot = profile(Y - y % 1, X - x % 1) / profile(Y, X).max()
        if number >= stars:
            spot = 3 * ndimage.gaussian_filter(spot, random.uniform(1, 5, 2))
        scene[int(y) :, int(x) :][: len(Y), : len(X)] += peak * 10 ** random.uniform(-2, 0) * spot
    scene = scene[HALF:-HALF, HALF:-HALF]
    clouds = sum(
        s**1.5 * ndimage.gaussian_filter(random.normal(size=scene.shape), s) for s in (3, 8, 24)
    )
    image = random.normal(random.poisson(scene + SKY + nebula * np.exp(clouds / clouds.std())), 2)
    image[tuple(random.integers(0, SIZE, (2, hot)))] += random.uniform(0, 2 * peak, hot)
    return image.clip(None, full)


def error(kernel, profile):
    kernel, truth = hd.psf.crop(kernel, Y.shape), profile(Y, X) / profile(Y, X).sum()
    shift = phase_cross_correlation(truth, kernel, upsample_factor=100, normalization=None)[0]
    return np.linalg.norm(ndimage.shift(kernel, shift, order=5) - truth) / np.linalg.norm(truth)


USUAL = seeing(4.5, 1.3)
CASES = {
    "300 stars": (lambda _: USUAL, {}),
    "12 stars": (lambda _: USUAL, {"stars": 12}),
    "60 photons at most": (lambda _: USUAL, {"peak": 60}),
    "3,000 stars, clipped": (lambda _: seeing(3), {"stars": 3000, "full": 3000}),
    "80 stars, 120 galaxies": (lambda _: USUAL, {"stars": 80, "galaxies": 120}),
    "100 stars on a nebula": (lambda _: USUAL, {"stars": 100, "nebula": 300}),
    "600 hot pixels": (lambda _: USUAL, {"hot": 600}),
    "Airy's rings": (lambda _: airy, {}),
    "Coma": (lambda _: coma, {}),
    "1.8 pixels wide": (lambda _: seeing(1.8), {}),
    "From 2.6 to 5 pixels wide": (lambda x: seeing(2.6 + 2.4 * x), {}),
}


def main():
    print("| Field | Error on each seed | Found to vary |\n|---|---|---|")
    for name, (profile_at, options) in CASES.items():
        errors, varied = [], 0
        for seed in SEEDS:
            found = hd.psf.estimate(field(profile_at, seed, **options))
            if found.to_report()[0]["kind"] != "stars":
                errors.append("not taken for stars")
                continue
            varies, places = isinstance(found.psf, hd.VaryingPSF), (0.1, 0.5, 0.9)
            each = [
                error(found.psf.at((y * SIZE, x * SIZE)) if varies else found.psf, profile_at(x))
                for y in places
                for x in places
            ]
            errors.append(f"{np.mean(each):.1%}")
            varied += varies
        print(f"| {name} | {', '.join(errors)} | {varied} of {len(SEEDS)} |", flush=True)


if __name__ == "__main__":
    main()
