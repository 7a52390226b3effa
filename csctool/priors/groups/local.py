"""The Wiener filter of a group that needs no search: the 8×8 patches that lie one pixel apart.

Eight of them are one vector in each of their pixels, so they are read and added up at once.
"""

import numpy as np

from csctool.image.colour import from_opponent, to_opponent
from csctool.priors.groups.linalg import add_ridge, invert, strip_product, transpose, upper_gram
from csctool.priors.groups.matching import place_patches
from csctool.priors.groups.patches import average, make_taper
from csctool.runtime.compiled import compiled, inner
from csctool.runtime.simd import LANES, WIDE, allocate, fma, load, splat, store, total

_MEMBERS = LANES * LANES
_STEP = _MEMBERS + WIDE
_AREA = _STEP * _STEP


def filter_locally(
    noisy: np.ndarray, level: float, pilot: np.ndarray, size: int, stride: int, turn: int = 0
) -> np.ndarray:
    """Shrink each block's patches by the covariance of the pilot's. A patch, in all channels, has at most 64 values."""
    source, pilot = (np.ascontiguousarray(to_opponent(planes), np.float32) for planes in (noisy, pilot))
    side, weights = size + LANES - 1, make_taper(size)[:, :size].ravel()
    corners = place_patches(source.shape, side, stride, turn)
    channel, row, column = np.indices((len(source), size, size)).reshape(3, -1)

    def kernel(band: slice, sums: np.ndarray, first: int) -> None:
        reads, writes = ((channel * len(planes[0]) + row) * source.shape[2] + column for planes in (source, sums))
        work = allocate(4 * _AREA)
        work[:] = 0
        _find_noise(source, pilot, corners[band], reads, weights, float(level) ** 2, sums, writes - first, work)

    return noisy - from_opponent(average(kernel, corners, side, np.zeros_like(source)))


@compiled
def _find_noise(
    noisy: np.ndarray,
    pilot: np.ndarray,
    corners: np.ndarray,
    reads: np.ndarray,
    weights: np.ndarray,
    variance: float,
    sums: np.ndarray,
    writes: np.ndarray,
    work: np.ndarray,
) -> None:
    """Add up variance · (covariance + variance · I)⁻¹ · patch. A matrix has a row for each of a patch's values."""
    values, width, plane = len(reads), noisy.shape[2], sums.shape[1] * sums.shape[2]
    side = (values + LANES - 1) // LANES * LANES
    patches, turned, gram, scratch = 0, _AREA, 2 * _AREA, 3 * _AREA
    for corner in corners:
        _read_centred(pilot, corner, reads, work)
        transpose(work, _STEP, patches, turned, side, _MEMBERS)
        upper_gram(work, _STEP, gram, turned, _MEMBERS, side)
        ridge = add_ridge(work, _STEP, gram, side, _MEMBERS * variance)
        invert(work, _STEP, gram, scratch, side, ridge)
        _read_centred(noisy, corner, reads, work)
        for row in range(0, side, LANES):
            strip_product(work, _STEP, turned + row * _STEP, gram + row, patches, values, _MEMBERS, ridge, 0.0)
        freedom = float(values)
        for value in range(values):
            freedom -= ridge * work[gram + value * (_STEP + 1)]
        for value in range(values):
            # The less noise a block has kept, the more it counts.
            weight = splat(weights[value % len(weights)] / (max(freedom, 0.0) + 1))
            for line in range(LANES):
                at = corner + writes[value] + line * width
                store(sums, at, fma(load(work, turned + value * _STEP + line * LANES), weight, load(sums, at)))
                if value < len(weights):
                    at += len(noisy) * plane
                    store(sums, at, load(sums, at) + weight)


@inner
def _read_centred(image: np.ndarray, corner: int, reads: np.ndarray, work: np.ndarray) -> None:
    width = image.shape[2]
    for value in range(len(reads)):
        at, summed = corner + reads[value], splat(0.0)
        for line in range(LANES):
            summed = summed + load(image, at + line * width)
        mean = splat(total(summed) / _MEMBERS)
        for line in range(LANES):
            store(work, value * _STEP + line * LANES, load(image, at + line * width) - mean)
