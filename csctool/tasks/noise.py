"""Estimates the noise of an image from a sample of its patches."""

import math

import numpy as np

from csctool.operators.spectra import cosines
from csctool.parallel import serial_blas
from csctool.tasks.levels import WHITE
from csctool.tasks.noise_jpeg import jpeg_noise

SIZE = 8
SAMPLES = 40_000
FLAT_SHARE = 0.15
LEAST_PATCHES = 1500
COARSE = 4  # DCT frequencies whose two indices sum to at most this tell how flat a patch is; the rest are measured.


@serial_blas()
def estimate_noise(image: np.ndarray, white: float) -> float:
    """The standard deviation of the noise in a caller's image, JPEG's error included, on the solvers' 0-255."""
    image = np.atleast_3d(image)
    return math.hypot(_white_noise(image, WHITE / white), jpeg_noise(image, WHITE / white))


def _white_noise(image: np.ndarray, scale: float) -> float:
    """Patches are chosen as flat by their coarse frequencies and measured on their fine ones.

    So the choice does not favour weak noise. What texture is left lies in a few principal components, and the others
    hold noise alone. The two ideas are Ponomarenko's and Chen, Zhu and Heng's.
    """
    height, width = min(SIZE, image.shape[0]), min(SIZE, image.shape[1])
    patches = _usable(_sampled(image, height, width) * scale)
    order = np.add.outer(np.arange(height), np.arange(width)).ravel()
    fine = order > min(COARSE, order.max() // 2)
    if not fine.any() or not len(patches):
        return 0.0
    spectra = patches @ np.kron(cosines(height), cosines(width)).T
    roughness = np.square(spectra[:, ~fine & (order > 0)]).sum(axis=1)
    flattest = np.argsort(roughness)[: max(int(FLAT_SHARE * len(patches)), LEAST_PATCHES)]
    return _floor(spectra[flattest][:, fine])


def _sampled(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Patches of single channels, one in each row."""
    windows = np.lib.stride_tricks.sliding_window_view(image, (height, width), (0, 1))
    count = int(np.prod(windows.shape[:3]))
    chosen = np.arange(count) if count <= SAMPLES else np.sort(np.random.default_rng(0).integers(count, size=SAMPLES))
    return windows[np.unravel_index(chosen, windows.shape[:3])].reshape(len(chosen), -1).astype(float)


def _usable(patches: np.ndarray) -> np.ndarray:
    """Leave out the patches whose noise was cut off: blank ones, and those at black or white while others remain."""
    blank = np.ptp(patches, axis=1) == 0
    patches = patches[~blank]
    if blank.all() or (blank.mean() > 0.05 and (patches[:, 1:] == patches[:, :-1]).mean() > 0.4):
        return patches[:0]  # Clean text or a drawing: noise would leave few neighbours equal.
    clipped = ((patches == 0) | (np.abs(patches - WHITE) < 1e-6)).mean(axis=1) > 0.03
    return patches[~clipped] if np.count_nonzero(~clipped) > 0.02 * len(patches) else patches


def _floor(spectra: np.ndarray) -> float:
    """The level of the smallest eigenvalues: the most of them that spread no wider than noise alone would."""
    if len(spectra) < 10 * spectra.shape[1]:
        return float(np.median(np.abs(spectra)) / 0.6745)
    powers = np.linalg.eigvalsh(spectra.T @ spectra / len(spectra))
    while powers[-1] > powers.mean() * (1 + (len(powers) / len(spectra)) ** 0.5) ** 2 and len(powers) > 4:
        powers = powers[:-1]
    return float(np.sqrt(max(powers.mean(), 0)))
