"""Holes that are too wide for a prior, or for a tile.

A few pixels from the nearest known one, most priors give a smear. Such a wide hole is filled with copied patches.

Thin damage lies within any tile's margin. A hole that a tile's border would cut gets a tile of its own, and one that
is too large for that gets its middle from a reduced copy of the whole image.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy  # Its submodules are slow to import, and load on first use.

from csctool.image.boxes import Box, bounding_box, dilate, erode, pad_box, sum_blocks
from csctool.image.scale import WHITE
from csctool.operators.base import Problem
from csctool.operators.mask import Mask
from csctool.pipeline import tiles
from csctool.pipeline.tiles import FadedTile
from csctool.priors.base import Prior, PriorOptions, Settings
from csctool.runtime.progress import watch_progress

WIDE = 7  # A hole is wide where it has pixels farther than this from any known one.
SOURCE_REACH = 256  # Patches are copied from this far round the wide holes.
BLOCK = 8  # For tiling, a hole is made of blocks of this size that are wholly lost.
DEPTH = 3  # In blocks: what lies deeper in a hole than this may be out of a tile's sight.
MOST_CONTEXT = 160


def add_hole_copying(prior: Prior) -> Prior:
    """Make a prior's inpainting fill the wide holes with copied patches, and the rest within the data's range."""

    def restore(problem: Problem, options: PriorOptions) -> tuple[np.ndarray, Settings]:
        if problem.lost is None:
            return prior(problem, options)
        holes = dilate(erode(problem.lost, WIDE), WIDE + 4) & problem.lost
        image, used = prior(replace(problem, holes=holes), options)
        if holes.any():
            image = _copy_into(image, holes, options.seed)
        darkest, brightest = (extreme(problem.data, (1, 2), keepdims=True) for extreme in (np.min, np.max))
        # A gradient may go on rising inside a wide hole.
        return image.clip(darkest, np.where(holes, np.maximum(brightest, WHITE), brightest)), used

    return restore


def _copy_into(image: np.ndarray, holes: np.ndarray, seed: int) -> np.ndarray:
    # Most jobs have no wide hole, and these are slow to import.
    from csctool.priors.groups.inpaint import fill_narrow
    from csctool.priors.patchmatch import fill_holes

    def sketch(planes: np.ndarray, lost: np.ndarray) -> np.ndarray:
        return fill_narrow(Mask(lost).first_guess(planes), lost, lost, "fast", None)[0]

    box, result = bounding_box(holes, SOURCE_REACH), image.copy()
    with watch_progress(None):
        result[:, *box] = fill_holes(image[:, *box], holes[box], sketch, np.random.default_rng(seed))
    return result


def plan_hole_tiles(lost: np.ndarray, grid: list[FadedTile], margin: int) -> tuple[list[FadedTile], np.ndarray | None]:
    """The tiles of the holes that need one, and the deep pixels of those too large for one, if there are any."""
    solid = sum_blocks(~lost, BLOCK, float) == 0
    labels, _ = scipy.ndimage.label(solid, np.ones((3, 3)))
    thick = np.unique(labels[scipy.ndimage.binary_erosion(solid, np.ones((2, 2)), border_value=1)])
    boxes = scipy.ndimage.find_objects(labels)
    own_tiles, huge = [], []
    for label in thick:
        blocks = pad_box(boxes[label - 1], 2, solid.shape)
        box = pad_box(_to_pixels(blocks), 0, lost.shape)
        context = max(margin, min(max(span.stop - span.start for span in box), MOST_CONTEXT))
        window = pad_box(box, context, lost.shape)
        if lost[window].size > tiles.TILE_PIXELS:
            huge.append(label)
        elif not all(_holds(tile.window, window) for tile in grid if _meets(tile.core, box)):
            hole = scipy.ndimage.binary_dilation(labels[blocks] == label, np.ones((5, 5)))
            own_tiles.append(FadedTile(box, window, only=_enlarge(hole, lost[box].shape) & lost[box]))
    deep = scipy.ndimage.binary_erosion(np.isin(labels, huge), np.ones((3, 3)), DEPTH, border_value=1)
    return own_tiles, _enlarge(deep, lost.shape) if deep.any() else None


def fill_deep(
    image: np.ndarray, lost: np.ndarray, deep: np.ndarray, inpaint: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> None:
    """Write the `deep` pixels of `image`, which is zero where lost, from an inpainted copy that fits one tile."""
    factor = 2
    while math.ceil(lost.shape[0] / factor) * math.ceil(lost.shape[1] / factor) > tiles.TILE_PIXELS:
        factor += 1
    planes = np.moveaxis(np.atleast_3d(image), 2, 0)
    counts = sum_blocks(~lost, factor, float)
    means = np.dstack([sum_blocks(plane, factor, float) / np.maximum(counts, 1) for plane in planes])
    small = inpaint((np.rint(means) if image.dtype.kind == "u" else means).astype(image.dtype), counts == 0)
    for plane, coarse in zip(planes, np.moveaxis(small, 2, 0), strict=True):
        coarse = coarse.astype(np.float32 if coarse.dtype == np.float16 else coarse.dtype)
        enlarged = scipy.ndimage.zoom(coarse, factor, order=1, mode="nearest", grid_mode=True)
        np.copyto(plane, enlarged[: lost.shape[0], : lost.shape[1]], where=deep)


def _to_pixels(blocks: Box) -> Box:
    down, across = (slice(span.start * BLOCK, span.stop * BLOCK) for span in blocks)
    return down, across


def _enlarge(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return blocks.repeat(BLOCK, 0).repeat(BLOCK, 1)[: shape[0], : shape[1]]


def _holds(outer: Box, inner: Box) -> bool:
    return all(o.start <= i.start and i.stop <= o.stop for o, i in zip(outer, inner, strict=True))


def _meets(first: Box, second: Box) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(first, second, strict=True))
