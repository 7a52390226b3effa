"""Finding each patch's nearest neighbours in a window round it."""

import numpy as np

from csctool.compiled import compiled, inner
from csctool.groups.canvas import bands, with_slack
from csctool.parallel import run_each
from csctool.simd import LANES, fma, load, smaller, splat, splat_at, store, total, where_positive

_INDEX_BITS = 12  # A window holds at most 64×64 candidates.
_SPARE = 16  # The search for a cut-off stops once it lets through no more than this many too many.


def grid(shape: tuple[int, ...], size: int, stride: int, turn: int = 0) -> np.ndarray:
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
    pull: float = 1e-3,
) -> tuple[np.ndarray, np.ndarray]:
    """For each patch, itself and its nearest in `guide`, nearest first: (patches, count); and their distances.

    `window` is 16, 32, 48 or 64, and shrinks to fit the image. `trust`, (height, width), scales each difference.
    A distance grows by the share `pull` for each squared pixel between the two patches.
    """
    window = min(window, (min(guide.shape[1:]) - size + 1) // 16 * 16)
    guide = with_slack(guide)
    trust = np.ones(guide.shape[1:], np.float32) if trust is None else np.ascontiguousarray(trust, np.float32)
    groups = np.empty((len(patches), count), np.int32)
    distances = np.empty((len(patches), count), np.float32)
    run_each(
        lambda band: _match(guide, trust, patches[band], size, window, groups[band], distances[band], pull),
        bands(len(patches)),
    )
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
    pull: float,
) -> None:
    _, height, width = guide.shape
    count, candidates = groups.shape[1], window * window
    # A key is a distance whose lowest bits hold its candidate's number: all differ, and they sort as floats or as ints.
    keys, chosen = np.empty(candidates + 1, np.float32), np.zeros(candidates + LANES, np.float32)
    key_bits, chosen_bits = keys.view(np.int32), chosen.view(np.int32)
    ranks, across = np.empty(LANES, np.float32), np.empty(window, np.float32)
    for number in range(len(patches)):
        patch = patches[number]
        y, x = patch // width, patch % width
        top = min(max(y - window // 2, 0), height - size + 1 - window)
        left = min(max(x - window // 2, 0), width - size + 1 - window)
        for column in range(window):
            across[column] = (left + column - x) ** 2
        for row in range(0, window, 4):
            for column in range(0, window, 2 * LANES):
                first = (top + row) * width + left + column
                _compare(guide, trust, patch, first, size, keys, row * window + column, window)
        for row in range(window):
            down = splat((top + row - y) ** 2)
            for column in range(0, window, LANES):
                at, away = row * window + column, load(across, column) + down
                distance = fma(load(keys, at), fma(away, splat(pull), splat(1.0)), away * splat(1e-5))
                store(keys, at, smaller(distance, splat(1e37)))  # NaN too must leave a key that sorts.
        keys[(y - top) * window + x - left] = 1e-6
        for index in range(candidates):
            key_bits[index] = key_bits[index] >> _INDEX_BITS << _INDEX_BITS | index

        cut, found = _cut_off(keys, key_bits, candidates, count), np.uintp(0)
        for index in range(candidates):
            chosen_bits[found] = key_bits[index]
            found += np.uintp(key_bits[index] < cut)
        for first in range(0, np.intp(found), LANES):
            some, rank = load(chosen, first), splat(0.0)
            for other in range(np.intp(found)):
                rank = rank + where_positive(some - splat_at(chosen, other), splat(1.0), splat(0.0))
            store(ranks, 0, rank)
            for lane in range(min(LANES, np.intp(found) - first)):
                if ranks[lane] < count:
                    index = np.uint32(chosen_bits[first + lane] & (1 << _INDEX_BITS) - 1)
                    row = np.uint32(index // np.uint32(window))
                    groups[number, int(ranks[lane])] = (top + row) * width + left + index - row * window
                    distances[number, int(ranks[lane])] = chosen[first + lane]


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
def _cut_off(keys: np.ndarray, key_bits: np.ndarray, candidates: int, count: int) -> int:
    """Bisect for a key's bits with `count` keys or a few more below them. The slot after the keys is scratch."""
    low, high = 0x35000000, 0x7F000000  # 5e-7 and 2e38
    while high - low > 1:
        key_bits[candidates] = middle = (low + high) >> 1
        cut = splat_at(keys, candidates)
        s0 = s1 = splat(0.0)
        for first in range(0, candidates, 2 * LANES):
            s0 = s0 + where_positive(cut - load(keys, first), splat(1.0), splat(0.0))
            s1 = s1 + where_positive(cut - load(keys, first + LANES), splat(1.0), splat(0.0))
        below = total(s0 + s1)
        if below < count:
            low = middle
        elif below <= count + _SPARE:
            return middle
        else:
            high = middle
    return high
