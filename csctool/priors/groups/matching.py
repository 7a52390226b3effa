"""Finding each patch's nearest neighbours in a window round it.

The smallest of a few thousand distances are picked, in order, without sorting them all. For that, a key is a positive
float32 distance whose lowest bits hold its candidate's number. So all keys differ, and they sort alike as floats and as
integers. Functions are given both views of an array.
"""

import numpy as np

from csctool.priors.groups.patches import add_slack, split_bands
from csctool.runtime.compiled import compiled, inner
from csctool.runtime.parallel import run_each
from csctool.runtime.simd import LANES, fma, load, smaller, splat, splat_at, store, total, where_positive

NUMBER_BITS = 12  # A window holds at most 64×64 candidates.
LEAST, MOST = 1e-6, 1e37  # Of a distance.
FIRST_CUT = 0x42000000  # The bits of 32.0.

_BOUNDS = 0x35000000, 0x7F000000  # The bits of floats beyond LEAST and MOST.
_SPARE = 16  # A cut may let through this many keys too many.
_BLOCK = 4 * LANES


def place_patches(shape: tuple[int, ...], size: int, stride: int, turn: int = 0) -> np.ndarray:
    """Patches `stride` apart that cover an image. Each `turn` shifts the grid, so that no pattern builds up."""
    shifts = (turn * (stride // 2) + turn // 2) % stride, (turn * (stride // 2) + turn // 2 * (stride - 1)) % stride
    rows, columns = (
        np.unique(np.arange(-shift, length - size + stride, stride).clip(0, length - size))
        for shift, length in zip(shifts, shape[-2:], strict=True)
    )
    return (rows[:, None] * shape[-1] + columns).ravel().astype(np.int32)


def match(
    guide: np.ndarray,
    patches: np.ndarray,
    size: int,
    count: int,
    window: int,
    trust: np.ndarray | None = None,
    distance_penalty: float = 1e-3,
) -> tuple[np.ndarray, np.ndarray]:
    """For each patch, itself and its nearest in `guide`, nearest first: (patches, count); and their distances.

    `window` is 16, 32, 48 or 64, and shrinks to fit the image. `trust`, (height, width), scales each difference.
    A distance grows by the share `distance_penalty` for each squared pixel between the two patches.
    """
    window = min(window, (min(guide.shape[1:]) - size + 1) // 16 * 16)
    guide = add_slack(guide)
    trust = np.ones(guide.shape[1:], np.float32) if trust is None else np.ascontiguousarray(trust, np.float32)
    groups = np.empty((len(patches), count), np.int32)
    distances = np.empty((len(patches), count), np.float32)

    def run(band: slice) -> None:
        keys, ranks, across = (np.empty(length, np.float32) for length in (window**2 + 1, window**2, window))
        scratch = keys, keys.view(np.int32), ranks, across  # Made here, since that shortens compiling.
        _match(guide, trust, patches[band], size, window, groups[band], distances[band], distance_penalty, *scratch)

    run_each(run, split_bands(len(patches)))
    return groups, distances


@compiled
def _match(
    guide: np.ndarray,
    trust: np.ndarray,
    patches: np.ndarray,
    size: int,
    window: int,
    groups: np.ndarray,
    distances: np.ndarray,
    distance_penalty: float,
    keys: np.ndarray,
    key_bits: np.ndarray,
    ranks: np.ndarray,
    across: np.ndarray,
) -> None:
    _, height, width = guide.shape
    count, candidates, cut = groups.shape[1], window * window, int(np.intp(FIRST_CUT))
    for number in range(len(patches)):
        patch = patches[number]
        y, x = patch // width, patch % width
        top = min(max(y - window // 2, 0), height - size + 1 - window)
        left = min(max(x - window // 2, 0), width - size + 1 - window)
        for column in range(window):
            across[column] = (left + column - x) * (left + column - x)
        for row in range(0, window, 4):
            for column in range(0, window, 2 * LANES):
                first = (top + row) * width + left + column
                _compare(guide, trust, patch, first, size, keys, row * window + column, window)
        for row in range(window):
            down = splat((top + row - y) * (top + row - y))
            for column in range(0, window, LANES):
                at, away = row * window + column, load(across, column) + down
                distance = fma(load(keys, at), fma(away, splat(distance_penalty), splat(1.0)), away * splat(10 * LEAST))
                store(keys, at, smaller(distance, splat(MOST)))  # NaN too must leave a key that sorts.
        keys[(y - top) * window + x - left] = LEAST
        for index in range(candidates):
            key_bits[index] = key_bits[index] >> NUMBER_BITS << NUMBER_BITS | index

        cut = find_cut(keys, key_bits, count, cut)
        found = keep_below(keys, key_bits, cut)
        rank(keys, found, ranks)
        for kept in range(found):
            if ranks[kept] < count:
                found_at = np.uint32(key_bits[kept] & (1 << NUMBER_BITS) - 1)
                down_by = np.uint32(found_at // np.uint32(window))
                groups[number, int(ranks[kept])] = (top + down_by) * width + left + found_at - down_by * window
                distances[number, int(ranks[kept])] = keys[kept]


@inner
def _compare(
    guide: np.ndarray, trust: np.ndarray, patch: int, first: int, size: int, out: np.ndarray, to: int, window: int
) -> None:
    """The mean squared differences between `patch` and 4 rows of 16 candidates."""
    channels, height, width = guide.shape
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for channel in range(channels):
        plane = channel * height * width
        for row in range(size):
            for pixel in range(row * width, row * width + size):
                weight, at = splat_at(trust, patch + pixel), plane + first + pixel
                own = splat(0.0) - splat_at(guide, plane + patch + pixel) * weight
                d0, d1 = fma(load(guide, at), weight, own), fma(load(guide, at + LANES), weight, own)
                d2, d3 = fma(load(guide, at + width), weight, own), fma(load(guide, at + width + LANES), weight, own)
                s0, s1, s2, s3 = fma(d0, d0, s0), fma(d1, d1, s1), fma(d2, d2, s2), fma(d3, d3, s3)
                at += 2 * width
                d0, d1 = fma(load(guide, at), weight, own), fma(load(guide, at + LANES), weight, own)
                d2, d3 = fma(load(guide, at + width), weight, own), fma(load(guide, at + width + LANES), weight, own)
                s4, s5, s6, s7 = fma(d0, d0, s4), fma(d1, d1, s5), fma(d2, d2, s6), fma(d3, d3, s7)
    scale = splat(1 / (channels * size * size))
    for left, right in ((s0, s1), (s2, s3), (s4, s5), (s6, s7)):
        store(out, to, left * scale)
        store(out, to + LANES, right * scale)
        to += window


@inner
def find_cut(keys: np.ndarray, key_bits: np.ndarray, count: int, cut: int) -> int:
    """Bits with `count` keys or a few more below them, sought from a neighbour's `cut`. The last key is scratch."""
    (low, high), last = _BOUNDS, len(keys) - 1
    stride = 1 << 22  # Half a doubling.
    while high - low > 1:
        key_bits[last] = cut
        limit, even, odd = splat_at(keys, last), splat(0.0), splat(0.0)
        for first in range(0, last, 2 * LANES):
            even = even + where_positive(limit - load(keys, first), splat(1.0), splat(0.0))
            odd = odd + where_positive(limit - load(keys, first + LANES), splat(1.0), splat(0.0))
        below = total(even + odd)
        if below < count:
            low, cut = cut, min(cut + stride, (cut + high) >> 1)
        elif below > count + _SPARE:
            high, cut = cut, max(cut - stride, (low + cut) >> 1)
        else:
            return cut
        stride = min(2 * stride, 1 << 30)
    return high


@inner
def keep_below(keys: np.ndarray, key_bits: np.ndarray, cut: int) -> int:
    """Move the keys below `cut` to the front, and return how many they are."""
    last, found = len(keys) - 1, np.uintp(0)
    key_bits[last] = cut
    limit = splat_at(keys, last)
    for first in range(0, last, _BLOCK):
        least = smaller(load(keys, first), load(keys, first + LANES))
        least = smaller(least, smaller(load(keys, first + 2 * LANES), load(keys, first + 3 * LANES)))
        if total(where_positive(limit - least, splat(1.0), splat(0.0))):
            for index in range(first, first + _BLOCK):
                key_bits[found] = bits = key_bits[np.uintp(index)]
                found += np.uintp(bits < cut)
    return int(np.intp(found))


@inner
def rank(keys: np.ndarray, count: int, ranks: np.ndarray) -> None:
    """For each of the first `count` keys, how many of them are smaller."""
    for first in range(0, count, LANES):
        some, below = load(keys, first), splat(0.0)
        for other in range(count):
            below = below + where_positive(some - splat_at(keys, other), splat(1.0), splat(0.0))
        store(ranks, first, below)
