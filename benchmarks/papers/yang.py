"""Yang, Yin, Zhang and Wang's cross-channel, weighted and higher-order experiments."""

from functools import partial

import numpy as np
from common import best, blur, box, cut_gaussian, noisy, picture, print_table, restore, snr

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.problem import Problem

DOMINANT, EQUAL = 0.1 + 0.7 * np.eye(3), np.full((3, 3), 1 / 3)


def motions(*lengths, angles=(45, 90, 135)):
    return [hd.psf.motion(length=n, angle=a) for n, a in zip(lengths, angles, strict=True)]


def observe(truth, kernels, mixing, sigma):
    """Deal nine kernels out at random, as ``(to, from, y, x)``, and blur with them."""
    size = max(max(kernel.shape) for kernel in kernels) | 1
    padded = [
        np.pad(k, [(size // 2 - n // 2, size - n - size // 2 + n // 2) for n in k.shape])
        for k in kernels
    ]
    psf = np.random.default_rng(0).permutation(padded).reshape(3, 3, size, size)
    psf = psf * mixing[..., None, None]
    return noisy(np.array([sum(map(blur, truth, row)) for row in psf]), sigma), psf


def total_variation(image, psf, weight, **fields):
    method = hd.TotalVariation(data_weight=weight, **fields)
    return restore(image, hd.CrossChannelPSF(psf), method)


def weighted_by_truth(image, psf, weight, truth, **fields):
    """The weights of Eq. 4.2 from the original image, which only an experiment can know."""
    method = hd.TotalVariation(data_weight=weight, edge_weighting=15, min_iterations=1, **fields)
    arrays = (np.ascontiguousarray(a, np.float32) for a in (image, psf))
    solver = method.start(Problem(*arrays, (1, 1), "periodic"))
    solver.weigh_by(np.ascontiguousarray(truth, np.float32))
    list(solver.minimise(0, 1))
    return solver.scene()


def rows(title, truth, observed, weight, models):
    image, psf = observed
    for name, (published, run) in models.items():

        def score(mu, run=run):
            return snr(run(image, psf, mu), truth)

        yield title, snr(image, truth), name, published, score(weight), best(score, weight)


def experiments():
    parrots = np.moveaxis(picture("photos/kodim23.png")[:, 128:640], -1, 0)
    butterfly = np.moveaxis(picture("photos/butterfly.png"), -1, 0)
    boxes, long = [box(13), box(15), box(17)], motions(21, 41, 61)
    table = []

    severe = [*long, cut_gaussian(11, 9), cut_gaussian(21, 11), cut_gaussian(31, 13), *boxes]
    for title, mixing, published in (
        ("Cross-channel", DOMINANT, 20.05),
        ("Equal mixing", EQUAL, "–"),
    ):
        observed = observe(parrots, severe, mixing, 1e-3)
        table += rows(title, parrots, observed, 5e4, {"TV": (published, total_variation)})

    milder = [*long, *(cut_gaussian(size, 5) for size in (7, 9, 11)), *boxes]
    models = {
        "TV": ("–", total_variation),
        "Weighted": ("–", partial(total_variation, edge_weighting=15)),
        "Weighted by the truth": (16.72, partial(weighted_by_truth, truth=butterfly)),
    }
    table += rows("Weighted", butterfly, observe(butterfly, milder, DOMINANT, 1e-2), 1e3, models)

    slight = [*motions(3, 3, 3, angles=(0, 0, 0)), *[cut_gaussian(3, 0.5)] * 3, *[box(3)] * 3]
    guided = partial(weighted_by_truth, truth=parrots)
    models = {
        "Weighted by the truth": (16.89, guided),
        "The same, higher order": (17.27, partial(guided, higher_order=True)),
        "TV": ("–", total_variation),
        "Higher order": ("–", partial(total_variation, higher_order=True)),
    }
    table += rows("Higher order", parrots, observe(parrots, slight, DOMINANT, 0.1), 12.5, models)
    header = "Experiment", "Input", "Model", "Published", "At the paper's μ", "At the best μ"
    print_table("Yang et al.: SNR, dB", header, table)
