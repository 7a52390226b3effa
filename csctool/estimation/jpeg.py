"""Estimates the error in an image that has been a JPEG, from its pixels alone.

Compression removes the fine frequencies in which noise is usually measured, and adds an error of its own at the others.
"""

import io
from itertools import product

import numpy as np

from csctool.image.colour import LUMA
from csctool.image.spectra import dct_matrix

BLOCK = 8
PIECE = 32
BASIS = np.kron(dct_matrix(BLOCK), dct_matrix(BLOCK)).astype(np.float32)
ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
COARSEST = (ORDER == 1) | (ORDER == 2)
STEP_AT_QUALITY_50 = 11.8  # The mean of the standard table's coarsest steps.
GRID_CONTRAST = 0.03
FIRST_TIME = 1.25  # The first compression had more detail to lose than a second one has.


def estimate_jpeg_noise(image: np.ndarray, factor: float) -> float:
    """Compression's error in `image` · `factor`, which is on 0-255, as a standard deviation; 0 if it shows no grid."""
    if image.shape[2] not in (1, 3) or min(image.shape[:2]) < PIECE + 2 * BLOCK:
        return 0.0
    corner = _find_grid(_to_luma(_sample_pieces(image, 0, 0, 2 * BLOCK, 400) * factor))
    if corner is None:
        return 0.0
    top, left = corner
    spectra = _to_luma(_sample_pieces(image, top, left, BLOCK, 4000) * factor).reshape(-1, BLOCK**2) @ BASIS.T
    step = float(np.median([_find_step(column) for column in spectra[:, COARSEST].T]))
    shifted = _sample_pieces(image, (top + 4) % BLOCK, (left + 4) % BLOCK, PIECE, 300) * factor
    return FIRST_TIME * _measure_recompression(shifted, step)


def _sample_pieces(image: np.ndarray, top: int, left: int, size: int, most: int) -> np.ndarray:
    """Squares from all over the image, (count, size, size, channels), whose corners lie on one grid of blocks."""
    windows = np.lib.stride_tricks.sliding_window_view(image[top:, left:], (size, size), (0, 1))[::BLOCK, ::BLOCK]
    count = windows.shape[0] * windows.shape[1]
    chosen = np.random.default_rng(0).choice(count, min(count, most), replace=False)
    return np.moveaxis(windows[np.unravel_index(chosen, windows.shape[:2])], 1, 3).astype(float)


def _to_luma(pieces: np.ndarray) -> np.ndarray:
    return (pieces @ LUMA if pieces.shape[3] == 3 else pieces[..., 0]).astype(np.float32)


def _find_grid(pieces: np.ndarray) -> tuple[int, int] | None:
    """The one shift at which blocks have clearly more empty frequencies. A crop or a turn moves it from (0, 0)."""
    corners = list(product(range(BLOCK), range(BLOCK)))
    fullness = []
    for top, left in corners:
        blocks = pieces[:, top : top + BLOCK, left : left + BLOCK].reshape(-1, BLOCK**2)
        fullness.append(np.log(np.abs(blocks @ BASIS[ORDER > 2].T) + 0.2).mean())
    least, *others = sorted(fullness)
    stands_out = others[0] - least > max(GRID_CONTRAST, np.std(others))
    return corners[fullness.index(least)] if stands_out else None


def _find_step(values: np.ndarray) -> int:
    """The quantisation step of one frequency: the one whose multiples its values lie nearest."""
    steps = np.arange(2, 128)[:, None]
    telling = np.abs(values) > steps / 2
    fit = (np.cos(2 * np.pi / steps * values) * telling).sum(axis=1) / (telling.sum(axis=1) + 5)
    return int(steps[fit.argmax(), 0]) if fit.max() > 0.3 else 1


def _measure_recompression(pieces: np.ndarray, step: float) -> float:
    """What compressing again, off the grid, changes: a measure of what the first time did."""
    from PIL import Image

    ratio = step / STEP_AT_QUALITY_50
    quality = round(100 - 50 * ratio if ratio < 1 else 50 / ratio)
    strip = np.clip(np.rint(np.concatenate(pieces)), 0, 255).astype(np.uint8).squeeze()
    stream = io.BytesIO()
    Image.fromarray(strip).save(stream, "JPEG", quality=quality, subsampling=0)
    return float(np.std(np.asarray(Image.open(stream), float) - strip))
