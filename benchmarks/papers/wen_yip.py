"""Wen and Yip's Tables 1 and 2: the gain in SNR with nothing tuned."""

import numpy as np
from common import best, blur, box, cut_gaussian, noisy, picture, print_table, restore, snr
from skimage import data, transform

import napari_hyperdeconv as hd

LEVELS = 20, 30, 40
BLURS = {
    "Gaussian 9×9": cut_gaussian(9, 3),
    "Box 9×9": box(9),
    "Gaussian 25×25": cut_gaussian(25, 3),
}
PUBLISHED = {
    ("Cameraman", "Gaussian 9×9"): (2.59, 3.58, 5.90),
    ("Cameraman", "Box 9×9"): (3.80, 5.75, 8.59),
    ("Cameraman", "Gaussian 25×25"): ("–",) * 3,
    ("Shepp-Logan", "Gaussian 9×9"): (5.45, 7.40, 11.19),
    ("Shepp-Logan", "Box 9×9"): (6.93, 11.28, 17.10),
}


def gains(truth, psf, bsnr):
    blurred = blur(truth, psf)
    sigma = blurred.std() / 10 ** (bsnr / 20)
    image = noisy(blurred, sigma)

    def gain(method):
        return snr(restore(image, psf, method), truth) - snr(image, truth)

    def tv(weight):
        return gain(hd.TotalVariation(data_weight=weight, last_penalty=512, tolerance=0.005))

    return gain(hd.AdaptiveTV()), best(tv, 0.06 / sigma**2)


def tables():
    phantom = transform.resize(data.shepp_logan_phantom(), (256, 256), order=0, anti_aliasing=False)
    images = {"Cameraman": picture("photos/01_cameraman.png"), "Shepp-Logan": phantom}
    rows = []
    for (image, kernel), published in PUBLISHED.items():
        ours, tuned = np.transpose([gains(images[image], BLURS[kernel], b) for b in LEVELS])
        cells = [
            ", ".join(v if isinstance(v, str) else f"{v:.2f}" for v in values)
            for values in (published, ours, tuned)
        ]
        rows.append([image, kernel, *cells])
    header = "Image", "Blur", "Published", "`AdaptiveTV()`", "TV at its best weight"
    print_table("Wen and Yip: ISNR in dB at a BSNR of 20, 30 and 40 dB", header, rows)
