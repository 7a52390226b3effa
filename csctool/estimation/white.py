"""Measures white noise in the finest frequencies of small patches."""

import math
from typing import NamedTuple

import numpy as np

from csctool.estimation.clipping import Ends, find_ends, find_kept_variance
from csctool.image.spectra import dct_matrix

SIZE = 8
SAMPLES = 40_000
FLAT_SHARE = 0.15
LEAST_PATCHES = 1500
COARSE = 4  # DCT frequencies whose two indices sum to at most this tell how flat a patch is; the rest are measured.
BARE_ROUGHNESS = 1.1  # Over the level. Noise alone gives 0.75, since the flattest patches are chosen.
LEAST_KEPT = 0.15  # Of a patch's variance. With less, the scene itself lies beyond black or white.
CLIPPED_POWER = 0.62  # Not 0.5: clipped noise is skewed, so a patch that is chosen as flat is quiet throughout.


class Floor(NamedTuple):
    """What the flattest patches hold."""

    level: float  # The deviation of their fine frequencies,
    roughness: float  # and of their coarse ones.
    brightness: float

    def is_bare(self) -> bool:
        """Whether it is white noise and nothing else. Texture and a camera's noise grow towards coarse frequencies."""
        return self.roughness < BARE_ROUGHNESS * self.level


def measure_white_noise(image: np.ndarray, factor: float, brightness: bool = False, samples: int = SAMPLES) -> Floor:
    """In the channels of `image` · `factor`, or in the brightness of its three."""
    patches = sample_unclipped(image, factor * (3**0.5 if brightness else 1), find_ends(image), samples, brightness)
    return measure_flattest(patches, LEAST_PATCHES)


def measure_flattest(patches: np.ndarray, least: int) -> Floor:
    """Patches are chosen by their coarse frequencies and measured on the fine ones, so weak noise is not favoured.

    What texture is left lies in a few principal components, and the others hold noise alone. The two ideas are
    Ponomarenko's and Chen, Zhu and Heng's.
    """
    count, height, width = patches.shape
    order = np.add.outer(np.arange(height), np.arange(width)).ravel()
    fine = order > min(COARSE, order.max() // 2)
    if not fine.any() or not count:
        return Floor(0.0, 0.0, 0.0)
    rows, cosines = patches.reshape(count, -1), np.kron(dct_matrix(height), dct_matrix(width))
    coarse = rows @ cosines[~fine & (order > 0)].T
    roughness = np.einsum("ij,ij->i", coarse, coarse) / max(coarse.shape[1], 1)
    flattest = np.argsort(roughness)[: max(int(FLAT_SHARE * count), least)]
    level = _measure_floor(rows[flattest] @ cosines[fine].T)
    return Floor(level, math.sqrt(roughness[flattest].mean()), float(patches[flattest].mean()))


def sample_unclipped(
    image: np.ndarray, factor: float, ends: Ends, samples: int = SAMPLES, brightness: bool = False
) -> np.ndarray:
    """Patches of single channels, or of the channels' mean, with their noise as strong as before `ends` clipped it."""
    windows = np.lib.stride_tricks.sliding_window_view(image, np.minimum(image.shape[:2], SIZE).tolist(), (0, 1))
    places = windows.shape[: 2 if brightness else 3]
    count = math.prod(places)
    chosen = np.arange(count) if count <= samples else np.sort(np.random.default_rng(0).integers(count, size=samples))
    patches = windows[np.unravel_index(chosen, places)]
    if patches.dtype.kind == "f":  # Their squares might overflow. Integers are quicker as they are.
        patches, ends, factor = patches * np.float64(factor), (ends[0] * factor, ends[1] * factor), 1.0
    kept = find_kept_variance(patches, ends)
    if brightness:
        patches, kept = (patches[:, 0].astype(float) + patches[:, 1] + patches[:, 2]) / 3, kept.mean(axis=1)
    usable = _find_usable(patches, kept)
    patches, kept = patches[usable] * np.float64(factor), kept[usable]
    clipped = patches[kept < 1]
    means = clipped.mean((1, 2), keepdims=True)
    patches[kept < 1] = means + (clipped - means) / kept[kept < 1, None, None] ** CLIPPED_POWER
    return patches


def _find_usable(patches: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Not the patches whose noise was cut off: blank ones, and those that `kept` little of it while others remain."""
    varied = (patches != patches[:, :1, :1]).any(axis=(1, 2))
    usable = varied & (kept > LEAST_KEPT)
    if usable.sum() <= 0.02 * varied.sum():
        usable = varied
    if usable.any() and varied.mean() < 0.95:
        rows = patches[usable].reshape(usable.sum(), -1)
        if (rows[:, 1:] == rows[:, :-1]).mean() > 0.4:
            return np.zeros_like(usable)  # Clean text or a drawing: noise would leave few neighbours equal.
    return usable


def _measure_floor(spectra: np.ndarray) -> float:
    """The level of the smallest eigenvalues: the most of them that spread no wider than noise alone would."""
    if len(spectra) < 10 * spectra.shape[1]:
        return float(np.median(np.abs(spectra)) / 0.6745)
    powers = np.linalg.eigvalsh(spectra.T @ spectra / len(spectra))
    while powers[-1] > powers.mean() * (1 + (len(powers) / len(spectra)) ** 0.5) ** 2 and len(powers) > 4:
        powers = powers[:-1]
    return float(np.sqrt(max(powers.mean(), 0)))
