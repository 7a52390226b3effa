"""3×3 convolution by Winograd's F(4×4, 3×3), with a quarter of the multiplications, after Lavin and Gray.

Maps are float32 (images, rows, columns, channels). Rows and columns come in fours, channels in sixteens, and what lies
outside is zero. Each 6×6 tile is transformed, each of its 36 points is one matrix product over the channels, and the
inverse transform gives 4×4 outputs. A block of tiles goes through all three steps while it is in the cache.
"""

from typing import Any

import numpy as np

from csctool.runtime.compiled import compiled, inner
from csctool.runtime.parallel import run_each
from csctool.runtime.simd import (
    HAS_WIDE_REGISTERS,
    WIDE,
    allocate,
    fma,
    larger,
    load_wide,
    prefetch,
    splat_wide,
    splat_wide_at,
    store,
)

PANEL = WIDE  # Output channels of one small product,
_ROWS = 12 if HAS_WIDE_REGISTERS else 6  # and its tiles. Their sums fill 12 registers.
BLOCK = 24  # Tiles.
POINTS = 36
_PIECE = 40 * BLOCK  # Tiles that a thread takes at once.

_LINE = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
FILTER_TRANSFORM = np.kron(_LINE, _LINE).astype(np.float32)
NOTHING = np.empty(0, np.float32)


def transform_filters(filters: np.ndarray) -> np.ndarray:
    """Turn (3, 3, inputs, outputs) into (36, panels, inputs, 16), the order in which `convolve` reads them."""
    inputs, outputs = filters.shape[2:]
    panels = filters.reshape(9, inputs, outputs // PANEL, PANEL).swapaxes(1, 2).reshape(9, -1)
    transformed = np.matmul(FILTER_TRANSFORM, panels, out=allocate(POINTS, inputs * outputs))
    return transformed.reshape(POINTS, -1, inputs, PANEL)


def convolve(
    maps: np.ndarray,
    filters: np.ndarray,
    *,
    base: np.ndarray = NOTHING,
    thresholds: np.ndarray = NOTHING,
    levels: np.ndarray = NOTHING,
    floor: float = -np.inf,
    overwrite: bool = False,
) -> np.ndarray:
    """Return max(base + filters ⋆ maps − thresholds · levels, floor).

    `thresholds` is (images, outputs), and `levels` is (images, rows, columns). With `overwrite`, any base is reused.
    """
    images, rows, columns, inputs = maps.shape
    outputs = filters.shape[1] * PANEL
    shape = images, rows, columns, outputs
    out = base if overwrite and base.shape == shape and base.flags.c_contiguous else allocate(*shape)
    # The kernel checks no offset, so every size is checked here.
    fits = (
        rows % 4 == columns % 4 == inputs % PANEL == 0
        and filters.shape == (POINTS, outputs // PANEL, inputs, PANEL)
        and base.size in (0, out.size)
        and (thresholds.size, levels.size) in ((0, 0), (images * outputs, images * rows * columns))
    )
    if not fits:
        raise ValueError(f"maps {maps.shape} and filters {filters.shape} do not fit together")
    widest = max(inputs, outputs)
    pitch = BLOCK * widest + PANEL  # The odd line keeps the 36 points out of one cache set.
    arrays = tuple(array.ravel() for array in (maps, filters, out, base, thresholds, levels))
    tiles, sizes = images * rows * columns // 16, (rows, columns, inputs, outputs, pitch)

    def run(first: int) -> None:
        scratch = allocate((POINTS + 1) * pitch), allocate(POINTS * widest)
        _convolve(arrays, scratch, np.float32(floor), first, min(first + _PIECE, tiles), sizes)

    run_each(run, range(0, tiles, _PIECE))
    return out


@inner
def find_corner(tile: int, columns: int) -> int:
    """A tile's first pixel, counted through all images."""
    return 4 * (tile // (columns // 4) * columns + tile % (columns // 4))


@inner
def _transform_line(source: Any, at: int, step: int, first: int, last: int, target: Any, to: int, pitch: int) -> None:
    """Transform six values, the second of which is `at`. `first` and `last` are 0 where that end lies outside."""
    d0 = load_wide(source, at - first * step) * splat_wide(np.float32(4 * first))
    d1, d2 = load_wide(source, at), load_wide(source, at + step)
    d3, d4 = load_wide(source, at + 2 * step), load_wide(source, at + 3 * step)
    d5 = load_wide(source, at + (3 + last) * step) * splat_wide(np.float32(last))
    two, four, minus_four, minus_five = splat_wide(2.0), splat_wide(4.0), splat_wide(-4.0), splat_wide(-5.0)
    even, odd = fma(minus_four, d2, d4), fma(minus_four, d1, d3)
    wide_even, wide_odd = d4 - d2, two * (d3 - d1)
    store(target, to, fma(minus_five, d2, d0 + d4))
    store(target, to + pitch, even + odd)
    store(target, to + 2 * pitch, even - odd)
    store(target, to + 3 * pitch, wide_even + wide_odd)
    store(target, to + 4 * pitch, wide_even - wide_odd)
    store(target, to + 5 * pitch, fma(four, d1, fma(minus_five, d3, d5)))


@inner
def transform_tile(
    maps: Any, tile: int, rows: int, columns: int, channels: int, spare: Any, work: Any, to: int, pitch: int
) -> None:
    """Write the 36 points of one tile, `pitch` apart."""
    row, column = divmod(find_corner(tile, columns), columns)
    above, below = int(row % rows > 0), int((row + 4) % rows > 0)
    left, right = int(column > 0), int(column + 4 < columns)
    for j in range(1 - left, 5 + right):
        at = (row * columns + column + j - 1) * channels
        for c in range(0, channels, PANEL):
            _transform_line(maps, at + c, columns * channels, above, below, spare, j * channels + c, 6 * channels)
    for i in range(6):
        for c in range(0, channels, PANEL):
            _transform_line(
                spare, (6 * i + 1) * channels + c, channels, left, right, work, to + 6 * i * pitch + c, pitch
            )


@inner
def _invert_line(source: Any, at: int, step: int) -> tuple[Any, Any, Any, Any]:
    m1, m2 = load_wide(source, at + step), load_wide(source, at + 2 * step)
    m3, m4 = load_wide(source, at + 3 * step), load_wide(source, at + 4 * step)
    even, odd, wide_even, wide_odd = m1 + m2, m1 - m2, m3 + m4, m3 - m4
    return (
        load_wide(source, at) + even + wide_even,
        fma(splat_wide(2.0), wide_odd, odd),
        fma(splat_wide(4.0), wide_even, even),
        fma(splat_wide(8.0), wide_odd, odd) + load_wide(source, at + 5 * step),
    )


@inner
def _add_six(sums: Any, work: Any, at: int, step: int, weights: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    return (
        fma(splat_wide_at(work, at), weights, sums[0]),
        fma(splat_wide_at(work, at + step), weights, sums[1]),
        fma(splat_wide_at(work, at + 2 * step), weights, sums[2]),
        fma(splat_wide_at(work, at + 3 * step), weights, sums[3]),
        fma(splat_wide_at(work, at + 4 * step), weights, sums[4]),
        fma(splat_wide_at(work, at + 5 * step), weights, sums[5]),
    )


@inner
def _multiply(work: Any, at: int, inputs: int, filters: Any, panel: int, to: int, outputs: int) -> None:
    """_ROWS tiles times one panel of filters."""
    zero = splat_wide(0.0)
    upper = lower = zero, zero, zero, zero, zero, zero
    for k in range(inputs):
        weights = load_wide(filters, panel + k * PANEL)
        upper = _add_six(upper, work, at + k, inputs, weights)
        if _ROWS > 6:
            lower = _add_six(lower, work, at + 6 * inputs + k, inputs, weights)
    for t in range(6):
        store(work, to + t * outputs, upper[t])
        if _ROWS > 6:
            store(work, to + (6 + t) * outputs, lower[t])


@compiled
def _convolve(arrays: Any, scratch: Any, floor: Any, first: int, tiles: int, sizes: Any) -> None:
    maps, filters, out, base, thresholds, levels = arrays
    work, spare = scratch
    rows, columns, inputs, outputs, pitch = sizes
    for start in range(first, tiles, BLOCK):
        count = min(BLOCK, tiles - start)
        for t in range(-(-count // _ROWS) * _ROWS):
            tile = min(start + t, tiles - 1)  # The last one repeats, so that no product reads stale memory.
            transform_tile(maps, tile, rows, columns, inputs, spare, work, pitch + t * inputs, pitch)
        here, ahead, fetched = find_corner(start, columns), find_corner(start + BLOCK, columns), 0
        # Each point's products overwrite the point before it, which halves the memory in use.
        for point in range(POINTS):
            for c in range(0, outputs, PANEL):
                for t in range(0, count, _ROWS):
                    # The products leave memory idle, so they hide the wait for what the transforms will need.
                    for _ in range(_ROWS // 6):
                        for i in range(4):
                            prefetch(maps, (ahead + (i + 1) * columns) * inputs + min(fetched, 4 * BLOCK * inputs))
                            prefetch(out, (here + i * columns) * outputs + min(fetched, 4 * BLOCK * outputs))
                        fetched += PANEL
                    at, to = (point + 1) * pitch + t * inputs, point * pitch + t * outputs + c
                    _multiply(work, at, inputs, filters, (point * outputs + c) * inputs, to, outputs)
        for t in range(count):
            corner = find_corner(start + t, columns)
            for j in range(6):
                for c in range(0, outputs, PANEL):
                    line = _invert_line(work, j * pitch + t * outputs + c, 6 * pitch)
                    for i in range(4):
                        store(spare, (6 * i + j) * outputs + c, line[i])
            own_thresholds = corner // (rows * columns) * outputs
            for i in range(4):
                pixel = corner + i * columns
                for c in range(0, outputs, PANEL):
                    line = _invert_line(spare, 6 * i * outputs + c, outputs)
                    for j in range(4):
                        value, to = line[j], (pixel + j) * outputs + c
                        if base.size:
                            value = value + load_wide(base, to)
                        if levels.size:
                            value = value - load_wide(thresholds, own_thresholds + c) * splat_wide_at(levels, pixel + j)
                        store(out, to, larger(splat_wide(floor), value))
