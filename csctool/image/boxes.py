"""Rectangles, tiles, and binary morphology. SciPy has the last, but importing it would slow every start-up."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

Box = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Tile:
    core: Box  # What the tile gives to the result.
    window: Box  # What it sees: the core and a margin.

    @property
    def crop(self) -> Box:
        """The core, counted from the window's corner."""
        (down, across), (top, left) = self.core, (span.start for span in self.window)
        return slice(down.start - top, down.stop - top), slice(across.start - left, across.stop - left)


def whole_box(shape: tuple[int, ...]) -> Box:
    return slice(0, shape[0]), slice(0, shape[1])


def pad_box(box: Box, margin: int, shape: tuple[int, ...] | None) -> Box:
    """`box` with a margin, as far as `shape` allows."""
    down, across = (slice(span.start - margin, span.stop + margin) for span in box)
    if shape is None:
        return down, across
    return slice(max(down.start, 0), min(down.stop, shape[0])), slice(max(across.start, 0), min(across.stop, shape[1]))


def bounding_box(marked: np.ndarray, margin: int = 0) -> Box:
    """The smallest box that holds every marked pixel with this margin. There must be one."""
    rows, columns = (np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0))
    return pad_box((slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)), margin, marked.shape)


def separate_boxes(marked: np.ndarray, margin: int) -> list[Box]:
    """Boxes that hold every marked pixel with this margin, and do not overlap. They are cut apart along empty bands."""
    boxes, pending = [], [whole_box(marked.shape)] if marked.any() else []
    while pending:
        down, across = box = pending.pop()
        rows, columns = (_find_runs(marked[box].max(axis=1 - axis), box[axis].start, 2 * margin) for axis in (0, 1))
        if len(rows) > 1:
            pending += [(span, across) for span in rows]
        elif len(columns) > 1:
            pending += [(down, span) for span in columns]
        else:
            boxes.append(pad_box((rows[0], columns[0]), margin, marked.shape))
    return boxes


def _find_runs(marked: np.ndarray, start: int, gap: int) -> list[slice]:
    """The stretches of a line that have at least `gap` unmarked places between them."""
    places = np.flatnonzero(marked) + start
    return [slice(run[0], run[-1] + 1) for run in np.split(places, np.flatnonzero(np.diff(places) > gap) + 1)]


def split_evenly(length: int, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(length * step // count for step in range(count + 1))]


def cut_fixed_tiles(shape: tuple[int, ...], margin: int, size: tuple[int, int]) -> Iterator[Tile]:
    """Tiles whose cores start at multiples of `size`, row by row."""
    for top, left in product(range(0, shape[0], size[0]), range(0, shape[1], size[1])):
        core = pad_box((slice(top, top + size[0]), slice(left, left + size[1])), 0, shape)
        yield Tile(core, pad_box(core, margin, shape))


def mirror_to(array: np.ndarray, side: int) -> np.ndarray:
    """A copy of `array` whose last two axes are at least `side` long."""
    margins = [(0, max(side - length, 0)) for length in array.shape[-2:]]
    return np.pad(np.ascontiguousarray(array), [(0, 0)] * (array.ndim - 2) + margins, "symmetric")


def sum_blocks(planes: np.ndarray, size: int, dtype: type | None = None) -> np.ndarray:
    """Sums over blocks of `size` × `size` pixels. The last blocks may be smaller."""
    rows = planes[..., ::size, :].astype(dtype or planes.dtype, order="C")
    for offset in range(1, size):
        part = planes[..., offset::size, :]
        rows[..., : part.shape[-2], :] += part
    blocks = rows[..., ::size].copy()
    for offset in range(1, size):
        part = rows[..., offset::size]
        blocks[..., : part.shape[-1]] += part
    return blocks


def any_in_patch(marked: np.ndarray, size: int) -> np.ndarray:
    """Whether the patch that starts at each position has a marked pixel; False where no patch fits."""
    touched, span = marked, 1
    while span < size:
        shift = min(span, size - span)
        touched = touched[shift:] | touched[:-shift]
        touched = touched[:, shift:] | touched[:, :-shift]
        span += shift
    whole = np.zeros_like(marked)
    whole[: touched.shape[0], : touched.shape[1]] = touched
    return whole


def dilate(marked: np.ndarray, radius: int) -> np.ndarray:
    """True within `radius` rows and columns of a marked pixel."""
    left = min(radius, max(marked.shape))
    while left > 0:  # In steps, so that the padding is never much larger than the mask.
        step = min(left, max(min(marked.shape), 64))
        marked = any_in_patch(np.pad(marked, step), 2 * step + 1)[: marked.shape[0], : marked.shape[1]]
        left -= step
    return marked


def erode(marked: np.ndarray, radius: int) -> np.ndarray:
    """True where every pixel within `radius` rows and columns is marked."""
    return ~dilate(~marked, radius)
