"""Krishnan and Fergus's Table 3, Cao, Sun and Xu's Table 5, and the speed of the pixel steps."""

import time
from functools import partial

import numpy as np
import scipy.fft
from common import (
    best,
    blur,
    noisy,
    picture,
    print_table,
    psnr,
    restore,
    shake_kernels,
    snr,
    transfer,
)
from scipy.sparse.linalg import LinearOperator, cg

import napari_hyperdeconv as hd

CAO_IMAGES = "01_cameraman", "02_house", "03_peppers", "04_starfish", "05_monarch", "07_parrot"


def captured(truth, psf, seed):
    """Blur, 1% noise, and 8 bits."""
    return np.round(255 * noisy(blur(truth, psf), 0.01, seed)).clip(0, 255) / 255


def irls(image, psf, weight, alpha=0.8, rounds=5, steps=20):
    """The hyper-Laplacian objective by reweighted least squares and conjugate gradients."""
    shape, spectrum = image.shape, transfer(psf, image.shape)
    power = np.float32(weight * np.abs(spectrum) ** 2)
    right = np.float32(weight * scipy.fft.irfft2(spectrum.conj() * scipy.fft.rfft2(image), shape))

    def normal(stiffness, flat):
        x = flat.reshape(shape)
        result = scipy.fft.irfft2(power * scipy.fft.rfft2(x), shape)
        for axis in (0, 1):
            force = stiffness[axis] * (np.roll(x, -1, axis) - x)
            result += np.roll(force, 1, axis) - force
        return result.ravel()

    x, stiffness = np.float32(image), (20, 20)
    for _ in range(rounds):
        operator = LinearOperator((x.size,) * 2, partial(normal, stiffness), dtype=np.float32)
        x = cg(operator, right.ravel(), x.ravel(), rtol=1e-7, maxiter=steps)[0].reshape(shape)
        slopes = (np.abs(np.roll(x, -1, axis) - x) for axis in (0, 1))
        stiffness = [alpha * np.maximum(slope, 0.01) ** (alpha - 2) for slope in slopes]
    return x


def weighted(method, **fields):
    return lambda image, psf, weight: restore(image, psf, method(data_weight=weight, **fields))


def lucy(image, psf, count):
    return restore(image, psf, hd.RichardsonLucy(iterations=round(count), accelerate=False))


def tuned(rival, image, psf, score):
    run, start = rival
    return best(lambda weight: score(run(image, psf, weight)), start)


def krishnan():
    sparse = partial(weighted, hd.HyperLaplacian)
    # The paper's mean gain, the method, and where the search for its weight starts.
    columns = {
        "ℓ2": (6.40, weighted(hd.Wiener, order=1), 50),
        "Lucy": (3.95, lucy, 20),
        "TV": (8.03, weighted(hd.TotalVariation), 700),
        "TV, converged": ("–", weighted(hd.TotalVariation, last_penalty=512, tolerance=0.005), 700),
        "ℓ1": (8.31, sparse(alpha=1), 900),
        "IRLS ⅘": (8.43, irls, 1400),
        "L⅔": (8.67, sparse(alpha=2 / 3), 2000),
        "L½": (8.33, sparse(alpha=1 / 2), 2800),
        "L0": ("–", sparse(alpha=0), 8000),
    }
    truth, rows = picture("photos/10_boat.png"), []
    score = partial(snr, truth=truth)
    for seed, psf in enumerate(shake_kernels()):
        image = captured(truth, psf, seed)
        gains = [tuned(rival, image, psf, score) - score(image) for _, *rival in columns.values()]
        rows.append([f"{len(psf)}×{len(psf)}", *gains])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    rows.append(["Published mean", *(column[0] for column in columns.values())])
    print_table("Krishnan and Fergus: gain in SNR, dB", ["Kernel", *columns], rows)


def cao():
    sparse = partial(weighted, hd.HyperLaplacian, pixel_step="closed-form", penalty_growth=2**0.5)
    columns = {
        "ℓ1": (8.69, sparse(alpha=1), 900),
        "L⅔": (8.86, sparse(alpha=2 / 3), 2000),
        "L½": (8.74, sparse(alpha=1 / 2), 2800),
        "L0": (6.37, sparse(alpha=0), 8000),
        "TV, converged": ("–", weighted(hd.TotalVariation, last_penalty=512, tolerance=0.005), 700),
    }
    truths, rows = [picture(f"photos/{name}.png") for name in CAO_IMAGES], []
    for seed, psf in enumerate(shake_kernels()):
        gains = []
        for truth in truths:
            image, score = captured(truth, psf, seed), partial(psnr, truth=truth)
            gains.append([tuned(r, image, psf, score) - score(image) for _, *r in columns.values()])
        rows.append([f"{len(psf)}×{len(psf)}", *np.mean(gains, axis=0)])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    rows.append(["Published mean", *(column[0] for column in columns.values())])
    print_table("Cao, Sun and Xu: gain in PSNR, dB", ["Kernel", *columns], rows)


def processor_time(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def pixel_steps():
    psf = shake_kernels()[3]
    image = captured(picture("photos/10_boat.png"), psf, 0)
    # Roots over table (Krishnan and Fergus, Table 3), and over closed form (Cao et al., Table 1).
    published = {"½": (1 / 2, 2.15 / 0.81, 5.14), "⅔": (2 / 3, 2.23 / 0.78, 3.62)}
    rows = []
    for name, (alpha, over_table, over_formula) in published.items():
        table, formula, roots = (
            processor_time(
                partial(weighted(hd.HyperLaplacian, alpha=alpha, pixel_step=way), image, psf, 2000)
            )
            for way in ("table", "closed-form", "roots")
        )
        reweighted = processor_time(partial(irls, image, psf, 2000, alpha), 2)
        rows.append(
            [
                name,
                f"{roots / table:.1f} ({over_table:.1f})",
                f"{roots / formula:.1f} ({over_formula:.1f})",
                formula / table,
                f"{reweighted / table:.0f} (340)",
            ]
        )
    header = "α", "Roots / table", "Roots / closed form", "Closed form / table", "IRLS / table"
    print_table("Processor time of a whole 512² run, as ratios (published)", header, rows, 1)
