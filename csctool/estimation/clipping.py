"""Finds where noise was clipped, and how much of it that removed."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

PILED_UP = 0.002  # The share of samples at the very end of their range that shows clipping.
Ends = tuple[float, float]  # Black and white. Either may be infinite.


def find_ends(image: np.ndarray) -> Ends:
    """In the image's own units: the ends of 8 bits, and wherever other samples pile up at an end."""
    if image.dtype == np.uint8:
        return 0.0, 255.0
    sample = _thin(image)
    low, high = sample.min(), sample.max()
    enough = max(PILED_UP * sample.size, 10)
    black = float(low) if np.count_nonzero(sample == low) > enough else -math.inf
    white = float(high) if np.count_nonzero(sample == high) > enough else math.inf
    return black, white


def measure_gap(image: np.ndarray, black: float) -> float:
    """From a pile of samples at black to the next value: one photon, if they are counts. Without a pile it is 0."""
    sample = _thin(image)
    above = sample[sample > black]
    return float(above.min()) - black if 0 < above.size < (1 - PILED_UP) * sample.size else 0.0


def find_kept_variance(patches: np.ndarray, ends: Ends) -> np.ndarray:
    """The share of Gaussian noise's variance that clipping left in each of (..., rows, columns), if they are flat.

    It follows from how many deviations the mean lies from an end. A count of the samples there would say the same, but
    JPEG moves them off it.
    """
    rows = patches.reshape(*patches.shape[:-2], -1)
    means = np.einsum("...i->...", rows, dtype=float) / rows.shape[-1]
    squares = np.einsum("...i,...i->...", rows, rows, dtype=float) / rows.shape[-1]
    distances = np.minimum(means - ends[0], ends[1] - means)
    return np.interp(distances / np.sqrt((squares - means**2).clip(1e-30)), *_tabulate_kept_variance(), right=1)


@cache
def _tabulate_kept_variance() -> tuple[np.ndarray, np.ndarray]:
    """For unit noise that is clipped at zero: its mean over its deviation, and its variance."""
    shades, normal = np.linspace(-2, 3, 51), NormalDist()
    shares, densities = np.array([(normal.cdf(shade), normal.pdf(shade)) for shade in shades]).T
    means = shades * shares + densities
    variances = shares + shades * means - means**2
    return means / np.sqrt(variances), variances


def _thin(image: np.ndarray) -> np.ndarray:
    step = max(1, math.isqrt(image.size // 200_000))
    return image[::step, ::step]
