"""Richardson-Lucy and Wiener's filter at their very best: padded, and tuned against the truth."""

import numpy as np
from frames import OFFSET
from scipy import fft

MOST_ITERATIONS = 300


def best_peer(frame):
    """The least error of either, in decibels. They are told the camera's offset."""
    rims = [max(k, 16) if frame.image.ndim == 2 else 12 for k in frame.psf.shape]
    sides = [
        fft.next_fast_len(n + 2 * r, True) for n, r in zip(frame.image.shape, rims, strict=True)
    ]
    widths = [(r, s - n - r) for r, s, n in zip(rims, sides, frame.image.shape, strict=True)]
    data = np.pad(frame.image - OFFSET, widths, "symmetric").astype(np.float32)
    inner = tuple(slice(before, -after) for before, after in widths)
    kernel = np.zeros_like(data)
    kernel[np.ix_(*(np.arange(k) - k // 2 for k in frame.psf.shape))] = frame.psf
    transfer = fft.rfftn(kernel)

    def error(estimate):
        return frame.error(estimate[inner] + OFFSET)

    return min(_wiener(data, transfer, error), _richardson_lucy(data, transfer, error))


def _wiener(data, transfer, error):
    """With the gradient or the Laplacian as its penalty, at weights half an octave apart."""
    lines = [*map(fft.fftfreq, data.shape[:-1]), fft.rfftfreq(data.shape[-1])]
    grids = np.meshgrid(*lines, indexing="ij", sparse=True)
    laplacian = sum(np.square(2 * np.sin(np.pi * f), dtype=np.float32) for f in grids)
    matched, power = fft.rfftn(data) * transfer.conj(), np.abs(transfer) ** 2
    return min(
        error(fft.irfftn(matched / (power + weight * laplacian**order), data.shape))
        for order in (1, 2)
        for weight in 2 ** np.arange(-15, 8, 0.5, dtype=np.float32)
    )


def _richardson_lucy(data, transfer, error):
    data = data.clip(0)
    estimate, least = np.full_like(data, data.mean()), np.inf
    for _ in range(MOST_ITERATIONS):
        predicted = fft.irfftn(fft.rfftn(estimate) * transfer, data.shape).clip(1e-6)
        estimate *= fft.irfftn(fft.rfftn(data / predicted) * transfer.conj(), data.shape).clip(0)
        now = error(estimate)
        if now > least + 0.5:
            break
        least = min(least, now)
    return least
