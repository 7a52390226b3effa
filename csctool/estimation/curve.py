"""Measures how white noise grows with brightness."""

import math
from dataclasses import replace

import numpy as np

from csctool.estimation.clipping import find_ends, measure_gap
from csctool.estimation.white import LEAST_PATCHES, measure_flattest, sample_unclipped
from csctool.operators.noise import Curve, NoiseModel

BINS = 8  # Of brightness.
LINEAR_RISE, OTHER_RISE = 1.25, 1.6  # The least ratios of deviations that texture alone does not explain.
LINEAR_MISFIT = 0.25  # Of the variance in any bin.
MOST_ROUGHNESS = 2.0  # Of a flat bin's coarse frequencies, over its noise.
COUNT_MISFIT = 1.5  # The ratio by which the variance of counts may seem to differ from their mean.


def fit_curve(image: np.ndarray, factor: float, any_shape: bool) -> NoiseModel | None:
    """White noise that follows brightness: a line in the variance, as shot noise gives, or else `any_shape`."""
    return _fit_bins(sample_unclipped(image, factor, find_ends(image)), any_shape)


def fit_counts(image: np.ndarray, factor: float) -> NoiseModel | None:
    """The noise and limits of bare counts of photons. They pile up at black as clipped noise does, but are whole."""
    black, white = find_ends(image)
    photon = measure_gap(image, black) * factor
    model = _fit_bins(sample_unclipped(image, factor, (-math.inf, white)), any_shape=False) if photon else None
    if not model or not model.curve or not 1 / COUNT_MISFIT < model.gain / photon < COUNT_MISFIT:
        return None
    darkest = (model.curve.knots[0] - black * factor) / photon
    if (model.read_noise / photon) ** 2 > COUNT_MISFIT * (darkest + 1):
        return None
    return replace(model, limits=(-math.inf, white * factor))


def _fit_bins(patches: np.ndarray, any_shape: bool) -> NoiseModel | None:
    if len(patches) < BINS * LEAST_PATCHES // 3:
        return None
    means = patches.mean((1, 2))
    bins = np.array_split(patches[np.argsort(means)], BINS)
    levels, roughness, knots = np.array([measure_flattest(members, LEAST_PATCHES // 2) for members in bins]).T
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
