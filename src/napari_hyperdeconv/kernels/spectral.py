"""Pointwise work on spectra, complex from an FFT or real from a DCT.

Spectra are ``(channels, rows, columns)``. The negative Laplacian's spectrum is
``L = by_row[row] + by_column[column]``, and a prior's is ``c[0] + c[1] · L + c[2] · L²``.
"""

import numpy as np

from ..arrays import Array
from .jit import kernel


@kernel
def solve_within(
    pull: Array,
    data: Array,
    transfer: Array,
    by_row: Array,
    by_column: Array,
    c: Array,
    predict: bool,
    start: int,
    stop: int,
) -> None:
    """``X = (conj(H) · data + c[3] · pull) / (|H|² + prior)``, written over `pull`.

    With `predict`, ``H · X`` is written over `data`.
    """
    c0, c1, c2, scale = c[0], c[1], c[2], c[3]
    for channel in range(len(pull)):
        for row in range(start, stop):
            x, y, h = pull[channel, row], data[channel, row], transfer[channel, row]
            along = by_row[row]
            for i in range(len(x)):
                laplacian = along + by_column[i]
                prior = c0 + laplacian * (c1 + laplacian * c2)
                gain = np.float32(1) / (h[i].real * h[i].real + h[i].imag * h[i].imag + prior)
                x[i] = (h[i].conjugate() * y[i] + scale * x[i]) * gain
            if predict:
                for i in range(len(x)):
                    y[i] = h[i] * x[i]


@kernel
def solve_across(
    pull: Array,
    data: Array,
    transfer: Array,
    by_row: Array,
    by_column: Array,
    c: Array,
    predict: bool,
    start: int,
    stop: int,
) -> None:
    """`solve_within` for a ``(to, from, rows, columns)`` transfer: one small system a frequency.

    It is solved by elimination in double precision, since ``HᴴH`` may be nearly singular. At the
    zero frequency it may be exactly so, and the caller must replace that solution.
    """
    m = len(pull)
    system = np.empty((m, m + 1), np.complex128)
    for row in range(start, stop):
        for i in range(pull.shape[2]):
            laplacian = np.float64(by_row[row] + by_column[i])
            prior = c[0] + laplacian * (c[1] + laplacian * c[2]) + 1e-14
            for a in range(m):
                for b in range(a, m):
                    system[a, b] = prior if a == b else 0.0
                system[a, m] = c[3] * pull[a, row, i]
                for k in range(m):
                    back = np.complex128(transfer[k, a, row, i]).conjugate()
                    system[a, m] += back * data[k, row, i]
                    for b in range(a, m):
                        system[a, b] += back * transfer[k, b, row, i]
            for a in range(m):
                for b in range(a + 1, m):
                    factor = system[a, b].conjugate() * (1 / system[a, a].real)
                    for k in range(b, m + 1):
                        system[b, k] -= factor * system[a, k]
            for a in range(m - 1, -1, -1):
                for b in range(a + 1, m):
                    system[a, m] -= system[a, b] * system[b, m]
                system[a, m] *= 1 / system[a, a].real
                pull[a, row, i] = system[a, m]
            if predict:
                for k in range(m):
                    total = 0j
                    for a in range(m):
                        total += transfer[k, a, row, i] * system[a, m]
                    data[k, row, i] = total


@kernel
def multiply(spectrum: Array, transfer: Array, conjugate: bool) -> None:
    """Multiply a flat spectrum in place by `transfer`, or by its conjugate."""
    for i in range(len(spectrum)):
        spectrum[i] *= transfer[i].conjugate() if conjugate else transfer[i]


@kernel
def discrepancy(energy: Array, power: Array, mu: float) -> tuple[float, float]:
    """``K = Σ energy / (μ · power + 1)²`` and its derivative in μ."""
    total = slope = 0.0
    for i in range(len(energy)):
        left = 1.0 / (mu * power[i] + 1.0)
        total += energy[i] * left * left
        slope -= 2.0 * energy[i] * power[i] * left * left * left
    return total, slope
