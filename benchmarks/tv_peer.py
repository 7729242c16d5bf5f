"""Time `TotalVariation` against SPORCO's TVL2Deconv, to the same value of the same objective.

    pip install sporco
    python benchmarks/tv_peer.py [SIZE]

Both minimise ``Σ |∇u| + μ/2 · |Ku − f|²`` on a periodic frame in single precision. We run at three
accuracies; the peer then gets the fewest iterations that reach each of our objective values, with
the quickest of several penalties.
"""

import sys
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data, transform
from timing import seconds

import napari_hyperdeconv as hd

WEIGHT = 1000.0
ACCURACIES = {
    "the paper's schedule": {},
    "10 steps of ADMM": {"admm_iterations": 10},
    "40 steps of ADMM": {"admm_iterations": 40},
}
# ADMM's penalty, over the weight of TV; None is SPORCO's own adaptive choice.
PEER_PENALTIES = None, 3, 10, 30, 100
MOST_ITERATIONS = 200


def objective(estimate, image, psf):
    u = np.asarray(estimate, float)
    variation = np.hypot(np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u).sum()
    return variation + WEIGHT / 2 * np.sum((ndimage.convolve(u, psf, mode="wrap") - image) ** 2)


def peer(image, psf, penalty, iterations, callback=None):
    from sporco.admm.tvl2 import TVL2Deconv

    # SPORCO takes backward differences, which are forward ones of the image turned round.
    image, psf = image[::-1, ::-1].copy(), psf[::-1, ::-1]
    kernel = np.pad(psf, [(0, n - k) for n, k in zip(image.shape, psf.shape, strict=True)])
    kernel = np.roll(kernel, [-(k // 2) for k in psf.shape], (0, 1))
    options = {"MaxMainIter": iterations, "RelStopTol": 0, "FastSolve": True, "Callback": callback}
    if penalty is not None:
        options |= {"rho": penalty / WEIGHT, "AutoRho": {"Enabled": False}}
    return TVL2Deconv(kernel, image, 1 / WEIGHT, TVL2Deconv.Options(options)).solve()[::-1, ::-1]


def peer_objectives(image, psf, penalty, goal):
    """The peer's objective after each iteration, until it reaches `goal`."""
    values = []

    def watch(solver):
        values.append(objective(solver.X[::-1, ::-1], image, psf))
        return values[-1] <= goal

    peer(image, psf, penalty, MOST_ITERATIONS, watch)
    return np.array(values)


def compare(size=512):
    """One dict an accuracy: the objective, and each side's iterations and seconds.

    The peer's figures are None if it does not reach that objective.
    """
    psf = np.float32(hd.psf.gaussian(sigma=(1.5, 1.5)))
    truth = transform.resize(data.camera() / 255, (size, size))
    image = np.float32(
        np.random.default_rng(0).normal(ndimage.convolve(truth, psf, mode="wrap"), 0.01)
    )
    rows = []
    for accuracy, fields in ACCURACIES.items():
        method = hd.TotalVariation(data_weight=WEIGHT, **fields)
        ours = partial(hd.deconvolve, image, psf, method, boundary="periodic", data_range=1)
        result = ours()
        rows.append(
            {
                "accuracy": accuracy,
                "objective": float(objective(result.restored, image, psf)),
                "iterations": len(result.report["history"]),
                "seconds": seconds(ours),
            }
        )
    goal = min(row["objective"] for row in rows)
    curves = {penalty: peer_objectives(image, psf, penalty, goal) for penalty in PEER_PENALTIES}
    for row in rows:
        counts = {
            penalty: int(np.argmax(curve <= row["objective"])) + 1
            for penalty, curve in curves.items()
            if curve.min() <= row["objective"]
        }
        row["peer_iterations"] = row["peer_seconds"] = None
        if counts:
            penalty = min(counts, key=counts.get)
            row["peer_iterations"] = counts[penalty]
            row["peer_seconds"] = seconds(partial(peer, image, psf, penalty, counts[penalty]))
    return rows


if __name__ == "__main__":
    for row in compare(*map(int, sys.argv[1:2])):
        theirs = "not reached"
        if row["peer_seconds"] is not None:
            theirs = f"{row['peer_seconds']:.3f} s ({row['peer_iterations']} iterations)"
        print(
            f"{row['accuracy']}: objective {row['objective']:.1f}, "
            f"ours {row['seconds']:.3f} s ({row['iterations']} iterations), SPORCO {theirs}"
        )
