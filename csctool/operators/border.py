"""The linear system for the data that a blur's frame leaves out, solved one band at a time.

On a grid that wraps round, what lies outside the frame is one band of rows and one of columns. A Fourier transform
along a band leaves a small Toeplitz system across it for each frequency.
"""

import numpy as np

from csctool.image.boxes import Box


def solve_border(target: np.ndarray, response: np.ndarray, frame: Box) -> np.ndarray:
    """Planes that are zero in `frame`, and that `response`, which is positive, filters to `target` outside it.

    Each band is solved as if the other were not there, so the result is wrong near the corners.
    """
    taps = np.fft.irfft2(response.astype(np.float64), target.shape[1:])  # The response may span ten powers of ten.
    solution = np.zeros_like(target)
    _add_band(solution, target, taps, frame[0])
    _add_band(solution.swapaxes(1, 2), target.swapaxes(1, 2), taps.T, frame[1])
    return solution


def _add_band(solution: np.ndarray, target: np.ndarray, taps: np.ndarray, inside: slice) -> None:
    height, width = taps.shape
    rows = np.arange(inside.stop, height + inside.start) % height
    if len(rows):
        spectra = solve_toeplitz(np.fft.rfft(taps[: len(rows)]), np.fft.rfft(target[:, rows].astype(np.float64)))
        solution[:, rows] += np.fft.irfft(spectra, width)


def solve_toeplitz(columns: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Levinson's recursion for many positive definite systems at once, which SciPy would solve one by one.

    `columns` is (size, systems), each matrix's first column, and `targets` is (channels, size, systems).
    """
    predictor, solution = np.zeros_like(columns), np.zeros_like(targets)
    predictor[0], error = 1, columns[0].real
    solution[:, 0] = targets[:, 0] / error
    for size in range(1, len(columns)):
        row = columns[size:0:-1]
        reflection = np.einsum("ks,ks->s", row, predictor[:size]) / error
        predictor[: size + 1] -= reflection * predictor[size::-1].conj()
        error = error * (1 - np.abs(reflection) ** 2)
        step = (targets[:, size] - np.einsum("ks,cks->cs", row, solution[:, :size])) / error
        solution[:, : size + 1] += step[:, None] * predictor[size::-1].conj()
    return solution
