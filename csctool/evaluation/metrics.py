"""PSNR and SSIM, each image on the scale of its own type, a band of rows at a time."""

import math

import numpy as np

from csctool.errors import InputError
from csctool.image.scale import full_range

_BAND = 256
_WINDOW = 11


def psnr(result: np.ndarray, reference: np.ndarray) -> float:
    """In dB, over all channels, with white as the peak. Infinite for equal images."""
    check_comparable(result.shape, reference.shape)
    bands = (slice(top, top + _BAND) for top in range(0, len(result), _BAND))
    error = sum(float(np.square(_normalise(result[band]) - _normalise(reference[band])).sum()) for band in bands)
    return 10 * math.log10(result.size / error) if error else math.inf


def ssim(result: np.ndarray, reference: np.ndarray) -> float:
    """Wang et al.'s index, with their Gaussian window of σ = 1.5, averaged over the channels."""
    from skimage.metrics import structural_similarity

    check_comparable(result.shape, reference.shape)
    window = min(_WINDOW, (min(result.shape[:2]) - 1) | 1)
    scores, weights = [], []
    for top in range(0, len(result) - window + 1, _BAND):
        first, second = (_normalise(image[top : top + _BAND + window - 1]) for image in (result, reference))
        settings = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2}
        scores.append(structural_similarity(first, second, win_size=window, data_range=1, **settings))
        weights.append(len(first) - window + 1)
    return float(np.average(scores, weights=weights))


def check_comparable(result: tuple[int, ...], reference: tuple[int, ...]) -> None:
    """Refuse shapes that differ."""
    ours, theirs = (f"{shape[1]}×{shape[0]}×{math.prod(shape[2:])}" for shape in (result, reference))
    if ours != theirs:
        raise InputError(
            f"the reference is {theirs} (width×height×channels), but the result is {ours}; they must match"
        )


def _normalise(band: np.ndarray) -> np.ndarray:
    return np.divide(np.atleast_3d(band), full_range(band.dtype), dtype=float)
