"""The untuned default against the input and against tuned peers, on clean and on spoilt frames.

    python benchmarks/quality [FRAMES_A_ROW [FIRST_SEED]]

It needs nothing outside the project. A fifth of the frames are stacks, but for JPEG.
"""

import sys
import warnings

import numpy as np
from frames import MISHAPS, recorded, saved_as_jpeg
from peers import best_peer

import napari_hyperdeconv as hd


def trial(mishap, seed):
    """The default's gain over the input, and its lead over the better peer, in decibels."""
    stack = seed % 5 == 4 and mishap is not saved_as_jpeg
    frame = mishap(recorded(seed, 3 if stack else 2), np.random.default_rng([1, seed]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hd.DeconvolutionWarning)
        ours = frame.error(hd.deconvolve(frame.image, frame.psf).restored)
    gain, lead = frame.error(frame.image) - ours, best_peer(frame) - ours
    if gain < 0 or lead < -1:
        print(f"  seed {seed}, {frame.name}: {gain:+.1f} and {lead:+.1f} dB", file=sys.stderr)
    return gain, lead


def row(title, results):
    gains, leads = np.transpose(results)
    figures = f"{gains.mean():+.1f} dB | {np.sum(gains < 0)} | {leads.mean():+.1f} dB"
    print(f"| {title} | {len(gains)} | {figures} | {np.sum(leads < -1)} |", flush=True)


def main(count=20, first=0):
    print("| Mishap | Frames | Gain over the input | Worse than it | Lead over the peers | Over 1 dB behind |")  # fmt: skip  # noqa: E501
    print("|---|---|---|---|---|---|")
    results = []
    for number, (title, mishap) in enumerate(MISHAPS.items()):
        start = first + 1000 * number
        results += [trial(mishap, seed) for seed in range(start, start + count)]
        row(title, results[-count:])
    row("All spoilt frames", results[count:])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
