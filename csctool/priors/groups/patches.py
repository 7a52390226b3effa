"""Moving patches between an image and the rows of a matrix.

A patch is named by the flat index of its top left pixel in one plane. Rows are moved 8 pixels at a time, so every
image that compiled code reads has spare elements after its last pixel: `add_slack` gives it those.
"""

from collections.abc import Callable

import numpy as np

from csctool.runtime.compiled import inner
from csctool.runtime.parallel import run_each
from csctool.runtime.simd import LANES, fma, load, round_up, splat, splat_at, store, zeros_with_slack

_BANDS = 12  # Fixed, so that sums are taken in the same order for any number of threads.
_LEAST_BAND = 32  # Groups.


def add_slack(planes: np.ndarray) -> np.ndarray:
    """A float32 copy that is safe to read a vector past its end."""
    copy = zeros_with_slack(planes.shape)
    copy[...] = planes
    return copy


def split_bands(count: int) -> list[slice]:
    """Cut `count` groups into pieces for the thread pool."""
    length = max(-(-count // _BANDS), _LEAST_BAND)
    return [slice(start, start + length) for start in range(0, count, length)]


def make_taper(size: int, spread: float = 0.3) -> np.ndarray:
    """A bell over a patch, with a deviation of `spread` · size. Zeros fill each row's last vector."""
    bell = np.exp(-0.5 * ((np.arange(size) - (size - 1) / 2) / (spread * size)) ** 2)
    weights = np.zeros((size, round_up(size)), np.float32)
    weights[:, :size] = np.outer(bell, bell)
    return weights


def average(
    kernel: Callable[[slice, np.ndarray, int], None], groups: np.ndarray, size: int, otherwise: np.ndarray
) -> np.ndarray:
    """Run `kernel(band of groups, sums, first)` on the pool, and average the patches that it adds up.

    Each call gets sums of its own for the rows that its patches touch, with their weights as a last plane. `first` is
    the flat index where those rows begin. A pixel with no weight keeps its value in `otherwise`.
    """
    channels, height, width = otherwise.shape

    def run_band(band: slice) -> tuple[int, np.ndarray]:
        top, bottom = int(groups[band].min()) // width, int(groups[band].max()) // width + size
        sums = zeros_with_slack((channels + 1, bottom - top, width))
        kernel(band, sums, top * width)
        return top, sums

    whole = np.zeros((channels + 1, height, width), np.float32)
    for top, sums in run_each(run_band, split_bands(len(groups))):
        whole[:, top : top + sums.shape[1]] += sums
    return np.divide(whole[:-1], whole[-1], out=otherwise.copy(), where=whole[-1] > 0)


@inner
def read_group(
    image: np.ndarray, group: np.ndarray, channel: int, channels: int, size: int, work: np.ndarray, step: int, to: int
) -> None:
    """Copy each patch, in `channels` planes from `channel` on, to a row of `work`. 8 zeros follow it."""
    _, height, width = image.shape
    for member in range(len(group)):
        cursor = to + member * step
        for plane in range(channel, channel + channels):
            at = group[member] + plane * height * width
            for _ in range(size):
                store(work, cursor, load(image, at))
                if size > LANES:
                    store(work, cursor + LANES, load(image, at + LANES))
                at += width
                cursor += size
        store(work, cursor, splat(0.0))


@inner
def centre(work: np.ndarray, step: int, matrix: int, shares: np.ndarray, columns: int, mean: int) -> None:
    """Write the rows' mean, weighted by `shares`, to `mean`, and take it from each."""
    for column in range(0, columns, LANES):
        even = odd = splat(0.0)
        for row in range(0, len(shares), 2):
            at = matrix + row * step + column
            even = fma(load(work, at), splat_at(shares, row), even)
            odd = fma(load(work, at + step), splat_at(shares, row + 1), odd)
        store(work, mean + column, even + odd)
        for row in range(len(shares)):
            at = matrix + row * step + column
            store(work, at, load(work, at) - (even + odd))


@inner
def add_patch(sums: np.ndarray, at: int, weights: np.ndarray, weight: float, work: np.ndarray, source: int) -> None:
    """Add weight · weights · the patch in `work` to one plane of `sums`."""
    size, stride = weights.shape
    for row in range(size):
        store(sums, at, fma(load(work, source), load(weights, row * stride) * splat(weight), load(sums, at)))
        if size > LANES:
            share = load(weights, row * stride + LANES) * splat(weight)
            store(sums, at + LANES, fma(load(work, source + LANES), share, load(sums, at + LANES)))
        at += sums.shape[2]
        source += size
