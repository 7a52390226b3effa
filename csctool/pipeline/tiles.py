"""Cuts a large image into overlapping tiles, and fades their results into one another."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from csctool.image.boxes import Box, Tile, pad_box, split_evenly, whole_box

TILE_PIXELS = 1_200_000
FADE = 16  # Neighbours are faded over this many pixels on either side of their border.


@dataclass(frozen=True, eq=False)
class FadedTile(Tile):
    fades: tuple[bool, bool, bool] = (False, False, False)  # Whether it has neighbours above, left and right.
    only: np.ndarray | None = None  # The pixels of the core to write, if not all.


def plan_grid(shape: tuple[int, ...], margin: int, wrap: bool = False, at_once: int = 1) -> list[FadedTile]:
    """Tiles of even size, row by row. Those that may be solved `at_once` share the memory of one.

    With `wrap`, windows reach past the borders, unless there is only one.
    """
    height, width = shape[:2]
    if height * width <= TILE_PIXELS:
        return [FadedTile(whole_box(shape), whole_box(shape))]
    tiles = []
    rows, columns = _count_tiles(height, width, margin, TILE_PIXELS // at_once)
    for down, across in product(split_evenly(height, rows), split_evenly(width, columns)):
        core = down, across
        window = pad_box(core, margin, None if wrap else shape)
        tiles.append(
            FadedTile(pad_box(core, FADE, shape), window, (down.start > 0, across.start > 0, across.stop < width))
        )
    return tiles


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
        share = _weigh_tile(new.shape[0], new.shape[1], *tile.fades)[..., None]
        new = share * new + (1 - share) * old
        new = np.rint(new) if result.dtype.kind == "u" else new
    np.copyto(old, new, "unsafe", True if tile.only is None else tile.only[..., None])


def _count_tiles(height: int, width: int, margin: int, pixels: int) -> tuple[int, int]:
    """The rows and columns of tiles that waste least on margins. A huge margin makes tiles larger than usual."""
    side = max(math.isqrt(pixels) - 2 * margin, 4 * margin)
    choices = [(math.ceil(height / side), math.ceil(width / side))]
    for rows in range(1, height // (4 * margin) + 2):
        widest = pixels // min(math.ceil(height / rows) + 2 * margin, height) - 2 * margin
        if widest >= 4 * margin:
            choices.append((rows, math.ceil(width / widest)))
    return min(
        choices, key=lambda counts: (height + 2 * margin * (counts[0] - 1)) * (width + 2 * margin * (counts[1] - 1))
    )


def _weigh_tile(height: int, width: int, top: bool, left: bool, right: bool) -> np.ndarray:
    """A tile's weight, as a share of the weights so far. So four tiles mix bilinearly with no sums kept on the side."""

    def rising(length: int, fades: bool) -> np.ndarray:
        return np.minimum((np.arange(length, dtype=np.float32) + 0.5) / (2 * FADE if fades else 0.5), 1)

    down, across = rising(height, top)[:, None], rising(width, left)
    own = across * rising(width, right)[::-1]
    return down * own / (1 - down + down * (1 - across + own))
