"""Measures white noise in the finest frequencies of small patches, and how it grows with brightness."""

import math

import numpy as np

from csctool.image.scale import WHITE
from csctool.image.spectra import dct_matrix
from csctool.operators.noise import Curve, NoiseModel

SIZE = 8
SAMPLES = 40_000
FLAT_SHARE = 0.15
LEAST_PATCHES = 1500
COARSE = 4  # DCT frequencies whose two indices sum to at most this tell how flat a patch is; the rest are measured.
BINS = 8  # Of brightness.
LINEAR_RISE, OTHER_RISE = 1.25, 1.6  # The least ratios of deviations that texture alone does not explain.
LINEAR_MISFIT = 0.25  # Of the variance in any bin.
MOST_ROUGHNESS = 2.0  # Of a flat bin's coarse frequencies, over its noise.


def measure_white_noise(image: np.ndarray, factor: float, brightness: bool = False, samples: int = SAMPLES) -> float:
    """The deviation in the channels of `image` · `factor`, or in the brightness of its three."""
    patches = _keep_usable(_sample(image, samples, brightness) * factor) * (3**0.5 if brightness else 1)
    return _measure_flattest(patches, LEAST_PATCHES)[0]


def fit_curve(image: np.ndarray, factor: float, any_shape: bool) -> NoiseModel | None:
    """White noise that follows brightness: a line in the variance, as shot noise gives, or else `any_shape`."""
    patches = _keep_usable(_sample(image, SAMPLES, False) * factor)
    if len(patches) < BINS * LEAST_PATCHES // 3:
        return None
    means = patches.mean((1, 2))
    bins = np.array_split(patches[np.argsort(means)], BINS)
    levels, knots, roughness = np.array([_measure_flattest(members, LEAST_PATCHES // 2) for members in bins]).T
    if levels.min() <= 0 or not (np.diff(knots) > 0).all():
        return None
    # A shade that has no flat place reads too high. A line through every bin is no accident, but another curve may be.
    flat, darkest = roughness < MOST_ROUGHNESS * levels, float(np.quantile(means, 0.001))
    model = _fit_line(knots, levels, darkest) if flat.any() else None
    knots, levels = knots[flat], levels[flat]
    if model or len(knots) < BINS // 2:
        return model
    model = _fit_line(knots, levels, darkest)
    if model or not any_shape or levels.max() < OTHER_RISE * levels.min():
        return model
    level = math.sqrt(np.mean(levels**2))
    return NoiseModel(level=level, curve=Curve(tuple(knots.tolist()), tuple(((levels / level) ** 2).tolist())))


def _fit_line(knots: np.ndarray, levels: np.ndarray, darkest: float) -> NoiseModel | None:
    level = math.sqrt(np.mean(levels**2))
    variances = (levels / level) ** 2
    slope, intercept = np.polyfit(knots, variances, 1, w=1 / variances).tolist()
    line = intercept + slope * knots
    if not line[-1] > LINEAR_RISE**2 * line[0] > 0 or np.abs(line / variances - 1).max() > LINEAR_MISFIT:
        return None
    # An offset and read noise cannot be told apart, so the darkest patches are taken as having had no light.
    offset = max(darkest, float(line[0] / 10 - intercept) / slope)
    return NoiseModel(level=level, curve=Curve((offset,), (intercept + slope * offset,), slope))


def _measure_flattest(patches: np.ndarray, least: int) -> tuple[float, float, float]:
    """The noise of the flattest patches, their brightness, and the deviation of their coarse frequencies.

    They are chosen by those and measured on the fine ones, so the choice does not favour weak noise. What texture is
    left lies in a few principal components, and the others hold noise alone. The two ideas are Ponomarenko's and
    Chen, Zhu and Heng's.
    """
    count, height, width = patches.shape
    order = np.add.outer(np.arange(height), np.arange(width)).ravel()
    fine = order > min(COARSE, order.max() // 2)
    if not fine.any() or not count:
        return 0.0, 0.0, 0.0
    spectra = patches.reshape(count, -1) @ np.kron(dct_matrix(height), dct_matrix(width)).T
    coarse = ~fine & (order > 0)
    roughness = np.square(spectra[:, coarse]).sum(axis=1) / max(coarse.sum(), 1)
    flattest = np.argsort(roughness)[: max(int(FLAT_SHARE * count), least)]
    floor = _measure_floor(spectra[flattest][:, fine])
    return floor, float(patches[flattest].mean()), math.sqrt(roughness[flattest].mean())


def _sample(image: np.ndarray, samples: int, brightness: bool) -> np.ndarray:
    """Patches of single channels, or of the channels' mean."""
    windows = np.lib.stride_tricks.sliding_window_view(image, np.minimum(image.shape[:2], SIZE).tolist(), (0, 1))
    places = windows.shape[: 2 if brightness else 3]
    count = math.prod(places)
    chosen = np.arange(count) if count <= samples else np.sort(np.random.default_rng(0).integers(count, size=samples))
    patches = windows[np.unravel_index(chosen, places)]
    return patches.mean(axis=1, dtype=float) if brightness else patches.astype(float)


def _keep_usable(patches: np.ndarray) -> np.ndarray:
    """Leave out the patches whose noise was cut off: blank ones, and those at black or white while others remain."""
    blank = (patches == patches[:, :1, :1]).all(axis=(1, 2))
    patches = patches[~blank] if blank.any() else patches
    if blank.all() or (blank.mean() > 0.05 and (np.diff(patches.reshape(len(patches), -1)) == 0).mean() > 0.4):
        return patches[:0]  # Clean text or a drawing: noise would leave few neighbours equal.
    at_ends = (patches == 0) | ((patches > WHITE - 1e-6) & (patches < WHITE + 1e-6))
    clipped = np.count_nonzero(at_ends, axis=(1, 2)) > 0.03 * patches[0].size
    return patches[~clipped] if np.count_nonzero(~clipped) > 0.02 * len(patches) else patches


def _measure_floor(spectra: np.ndarray) -> float:
    """The level of the smallest eigenvalues: the most of them that spread no wider than noise alone would."""
    if len(spectra) < 10 * spectra.shape[1]:
        return float(np.median(np.abs(spectra)) / 0.6745)
    powers = np.linalg.eigvalsh(spectra.T @ spectra / len(spectra))
    while powers[-1] > powers.mean() * (1 + (len(powers) / len(spectra)) ** 0.5) ** 2 and len(powers) > 4:
        powers = powers[:-1]
    return float(np.sqrt(max(powers.mean(), 0)))
