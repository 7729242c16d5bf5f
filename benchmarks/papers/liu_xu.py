"""Liu and Xu's Table I: mean SSIM on a fluorescence, an astronomical and a Landsat image."""

import numpy as np
import tifffile
from common import (
    best,
    blur,
    cut_gaussian,
    data_file,
    noisy,
    picture,
    print_table,
    restore,
    shake_kernels,
)
from skimage.metrics import structural_similarity

import napari_hyperdeconv as hd

LEVELS = 0, 1, 2, 5  # noise, in percent
# Krishnan's method, Chan's TV and CNCHTV at each level, averaged over the paper's three kernels.
PUBLISHED = {
    "Actin": [
        (0.945, 0.973, 0.991),
        (0.889, 0.902, 0.914),
        (0.856, 0.879, 0.889),
        (0.793, 0.818, 0.842),
    ],
    "Hubble": [
        (0.921, 0.945, 0.972),
        (0.864, 0.875, 0.906),
        (0.831, 0.848, 0.875),
        (0.770, 0.788, 0.822),
    ],
    "Landsat": [
        (0.905, 0.913, 0.953),
        (0.855, 0.876, 0.905),
        (0.812, 0.835, 0.859),
        (0.746, 0.774, 0.818),
    ],
}


def images():
    actin = tifffile.imread(data_file("microscopy/BPAE_actin.tif"))[200:456, 400:656].astype(float)
    return {
        "Actin": (actin - actin.min()) / np.ptp(actin),
        "Hubble": picture("astronomy/HSTgray.jpg").reshape(256, 2, 256, 2).mean(axis=(1, 3)),
        "Landsat": picture("photos/landsat7_RGB.byte.tif")[230:486, 270:526].mean(axis=-1),
    }


def scores(truth, psf, level):
    image = noisy(blur(truth, psf), level / 100)
    mu, beta = (5000 / level, 500) if level else (5e5, 100)

    def ssim(estimate):
        return structural_similarity(
            truth,
            estimate.clip(0, 1).astype(float),
            data_range=1,
            gaussian_weights=True,
            use_sample_covariance=False,
        )

    def tuned(method, start, **fields):
        def score(weight):
            return ssim(restore(image, psf, method(data_weight=weight, **fields)))

        # Without noise more weight always helps, so all methods get the paper's and no search.
        return best(score, start / level**1.7) if level else score(mu)

    box = {"lower": 0, "upper": 1}
    published = hd.HybridTV(data_weight=mu, penalty=beta, box_penalty=beta, **box)
    return (
        ssim(image),
        tuned(hd.HyperLaplacian, 4000, alpha=1 / 2),
        tuned(hd.TotalVariation, 1000, last_penalty=512, tolerance=0.005),
        ssim(restore(image, psf, published)),
        tuned(hd.HybridTV, 3500, **box),
    )


def table():
    kernels = cut_gaussian(13, 2), hd.psf.disc((13, 13), radius=4), shake_kernels()[0]
    rows = []
    for name, truth in images().items():
        for level, published in zip(LEVELS, PUBLISHED[name], strict=True):
            ours = np.mean([scores(truth, psf, level) for psf in kernels], axis=0)
            rows.append([name, f"{level}%", *ours, ", ".join(f"{v:.3f}" for v in published)])
    header = (
        "Image",
        "Noise",
        "Input",
        "L½",
        "TV",
        "Hybrid, paper's μ",
        "Hybrid, best μ",
        "Published L½, TV, hybrid",
    )
    print_table("Liu and Xu: mean SSIM over three kernels", header, rows, 3)
