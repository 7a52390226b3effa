"""Filters laid out for vector instructions. A patch is read in chunks of eight pixels, at fixed offsets in a canvas."""

import numpy as np

from csctool.runtime.compiled import inner
from csctool.runtime.simd import LANES, fma, load, round_up, splat, store


def list_offsets(canvas_shape: tuple[int, ...], filter_shape: tuple[int, ...], every: int) -> np.ndarray:
    """The flat offsets of a patch's pixels; or, with `every` at LANES, of its chunks."""
    _, channels, rows, columns = filter_shape
    starts = (np.arange(channels)[:, None] * canvas_shape[1] + np.arange(rows)) * canvas_shape[2]
    return (starts.reshape(-1, 1) + np.arange(0, columns, every)).ravel()


def pad_rows(array: np.ndarray) -> np.ndarray:
    """A float32 copy whose last axis is filled with zeros up to whole vectors."""
    wide = np.zeros((*array.shape[:-1], round_up(array.shape[-1])), np.float32)
    wide[..., : array.shape[-1]] = array
    return wide


def interleave(filters: np.ndarray, group: int) -> np.ndarray:
    """(m / group, taps, group), so that one pass over a patch serves a group of filters. Zeros fill the last."""
    flat = np.zeros((round_up(len(filters), group), filters[0].size), np.float32)
    flat[: len(filters)] = filters.reshape(len(filters), -1)
    return flat.reshape(-1, group, flat.shape[1]).transpose(0, 2, 1).copy()


@inner
def add_patch_to_filter(
    filters: np.ndarray, which: int, canvas: np.ndarray, chunks: np.ndarray, position: int, weight: float
) -> None:
    for chunk in range(len(chunks)):
        at = (which * len(chunks) + chunk) * LANES
        store(filters, at, fma(load(canvas, position + chunks[chunk]), splat(weight), load(filters, at)))
