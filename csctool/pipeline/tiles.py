"""Cuts a large image into overlapping tiles, and fades their results into one another."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from csctool.image.boxes import Box, Tile, pad_box, split_evenly, whole_box

TILE_PIXELS = 1_200_000
FADE = 16  # Neighbours are faded over this many pixels on either side of their border.


@dataclass(frozen=True, eq=False)
class FadedTile(Tile):
    fades: tuple[bool, bool, bool] = (False, False, False)  # Whether it has neighbours above, left and right.
    only: np.ndarray | None = None  # The pixels of the core to write, if not all.


def plan_grid(
    shape: tuple[int, ...], margin: int, wrap: bool = False, at_once: int = 1, widen: Callable[[int], int] = int
) -> list[FadedTile]:
    """Tiles with windows of one size, row by row. Those that may be solved `at_once` share the memory of one.

    With `wrap`, windows reach past the borders, unless there is only one. A solver that would pad a window says with
    `widen` how long a side it can take at the same cost.
    """
    height, width = shape[:2]
    if height * width <= TILE_PIXELS:
        return [FadedTile(whole_box(shape), whole_box(shape))]

    def measure_windows(counts: tuple[int, int]) -> int:
        sides = (
            widen(_measure_side(length, count, margin, wrap)) for length, count in zip(shape, counts, strict=False)
        )
        return math.prod(counts) * math.prod(sides)

    rows, columns = min(_list_counts(height, width, margin, wrap, TILE_PIXELS // at_once), key=measure_windows)
    lines = _cut_line(height, rows, margin, wrap, widen), _cut_line(width, columns, margin, wrap, widen)
    return [
        FadedTile(
            pad_box((down, across), FADE, shape), (tall, wide), (down.start > 0, across.start > 0, across.stop < width)
        )
        for (down, tall), (across, wide) in product(*lines)
    ]


def map_ahead(count: int, solve: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
    """A lazy, ordered `map` with `count` jobs under way. Their parallel steps share the one pool of threads."""
    pool, pending = ThreadPoolExecutor(count), deque[Future[Any]]()
    try:
        for job in jobs:
            pending.append(pool.submit(solve, job))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def cut(image: np.ndarray, window: Box) -> np.ndarray:
    """The pixels in `window`, which wraps round where it passes a border."""
    if window == pad_box(window, 0, image.shape):
        return image[window]
    rows, columns = (np.arange(span.start, span.stop) % size for span, size in zip(window, image.shape, strict=False))
    return image[np.ix_(rows, columns)]


def paste(result: np.ndarray, tile: FadedTile, pixels: np.ndarray) -> None:
    """Fade a window's restored `pixels` into `result`. Tiles must come in the order of `plan_grid`."""
    result, pixels = np.atleast_3d(result), np.atleast_3d(pixels)
    new, old = pixels[tile.crop], result[tile.core]
    if any(tile.fades[:2]):
        new, share = new.copy(), _weigh_tile(new.shape[0], new.shape[1], *tile.fades)[..., None]
        for strip in np.s_[: 2 * FADE], np.s_[2 * FADE :, : 2 * FADE]:  # Elsewhere the share is 1.
            mixed = share[strip] * new[strip] + (1 - share[strip]) * old[strip]
            new[strip] = np.rint(mixed) if result.dtype.kind == "u" else mixed
    np.copyto(old, new, "unsafe", True if tile.only is None else tile.only[..., None])


def _list_counts(height: int, width: int, margin: int, wrap: bool, pixels: int) -> list[tuple[int, int]]:
    """Rows and columns of tiles whose windows have at most `pixels`. A huge margin makes them larger."""
    side = max(math.isqrt(pixels) - 2 * margin, 4 * margin)
    choices = [(math.ceil(height / side), math.ceil(width / side))]
    for rows in range(1, height // (4 * margin) + 2):
        widest = pixels // _measure_side(height, rows, margin, wrap) - 2 * margin
        if widest >= 4 * margin:
            choices.append((rows, max(math.ceil((width - 2 * margin * (not wrap)) / widest), 1)))
    return choices


def _measure_side(length: int, count: int, margin: int, wrap: bool) -> int:
    """Of `count` equal windows. Without `wrap`, the outer two need only one margin."""
    return math.ceil((length + 2 * margin * (count - (not wrap))) / count)


def _cut_line(
    length: int, count: int, margin: int, wrap: bool, widen: Callable[[int], int]
) -> list[tuple[slice, slice]]:
    """Each tile's core and window along one axis. Cores meet in the middle of the windows' overlap."""
    side = widen(_measure_side(length, count, margin, wrap))
    if wrap:
        cores = split_evenly(length, count)
        starts = [(core.start + core.stop - side) // 2 for core in cores]
    else:
        side = min(side, length)
        starts = [(length - side) * step // max(count - 1, 1) for step in range(count)]
        borders = [0, *((start + side + following) // 2 for start, following in pairwise(starts)), length]
        cores = [slice(*ends) for ends in pairwise(borders)]
    return [(core, slice(start, start + side)) for core, start in zip(cores, starts, strict=True)]


def _weigh_tile(height: int, width: int, top: bool, left: bool, right: bool) -> np.ndarray:
    """A tile's weight, as a share of the weights so far. So four tiles mix bilinearly with no sums kept on the side."""

    def rising(length: int, fades: bool) -> np.ndarray:
        return np.minimum((np.arange(length, dtype=np.float32) + 0.5) / (2 * FADE if fades else 0.5), 1)

    down, across = rising(height, top)[:, None], rising(width, left)
    own = across * rising(width, right)[::-1]
    return down * own / (1 - down + down * (1 - across + own))
