"""Moving patches between an image and the rows of a matrix.

A patch is named by the flat index of its top left pixel in one plane. Rows are moved 8 pixels at a time, so every
image that compiled code reads has spare elements after its last pixel: `with_slack` gives it those.
"""

from collections.abc import Callable

import numpy as np

from csctool.compiled import inner
from csctool.parallel import run_each
from csctool.simd import LANES, fma, load, padded, splat, store

_BANDS = 12  # Fixed, so that sums are taken in the same order for any number of threads.
_LEAST_BAND = 32  # Groups.


def with_slack(planes: np.ndarray) -> np.ndarray:
    """A float32 copy that is safe to read a vector past its end."""
    copy = blank(planes.shape)
    copy[...] = planes
    return copy


def blank(shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros(np.prod(shape) + LANES, np.float32)[:-LANES].reshape(shape)


def bands(count: int) -> list[slice]:
    """Cut `count` groups into pieces for the thread pool."""
    length = max(-(-count // _BANDS), _LEAST_BAND)
    return [slice(start, start + length) for start in range(0, count, length)]


def taper(size: int, spread: float) -> np.ndarray:
    """Weights that fall towards a patch's edges, as a Gaussian of `spread` · size; zeros fill each row's last vector."""
    bell = np.exp(-0.5 * ((np.arange(size) - (size - 1) / 2) / (spread * size)) ** 2)
    weights = np.zeros((size, padded(size)), np.float32)
    weights[:, :size] = np.outer(bell, bell)
    return weights


def add_up(
    kernel: Callable[[np.ndarray, np.ndarray, int], None], groups: np.ndarray, shape: tuple[int, ...], size: int
) -> np.ndarray:
    """Run `kernel(some groups, sums, first)` on the pool; return the weighted sums, with the weights as a last plane.

    Each call gets sums of its own, for the rows that its patches touch; `first` is the flat index where they begin.
    """
    channels, _, width = shape

    def run_band(band: slice) -> tuple[int, np.ndarray]:
        top, bottom = int(groups[band].min()) // width, int(groups[band].max()) // width + size
        sums = blank((channels + 1, bottom - top, width))
        kernel(groups[band], sums, top * width)
        return top, sums

    whole = np.zeros((channels + 1, *shape[1:]), np.float32)
    for top, sums in run_each(run_band, bands(len(groups))):
        whole[:, top : top + sums.shape[1]] += sums
    return whole


@inner
def read_patch(image: np.ndarray, at: int, size: int, work: np.ndarray, to: int) -> None:
    """Copy one plane's patch to `work`, row after row. Up to 7 elements after it are overwritten too."""
    width = image.shape[2]
    for _ in range(size):
        store(work, to, load(image, at))
        if size > LANES:
            for column in range(LANES, size, LANES):
                store(work, to + column, load(image, at + column))
        at += width
        to += size


@inner
def add_patch(sums: np.ndarray, at: int, weights: np.ndarray, weight: float, work: np.ndarray, source: int) -> None:
    """Add weight · weights · the patch in `work` to one plane of `sums`."""
    size, stride = weights.shape
    for row in range(size):
        share = load(weights, row * stride) * splat(weight)
        store(sums, at, fma(load(work, source), share, load(sums, at)))
        if size > LANES:
            for column in range(LANES, size, LANES):
                share = load(weights, row * stride + column) * splat(weight)
                store(sums, at + column, fma(load(work, source + column), share, load(sums, at + column)))
        at += sums.shape[2]
        source += size
