"""How sharp a frame is at each pixel, as the logarithm of the weight that it deserves there."""

from dataclasses import dataclass

import numpy as np

from csctool.fusion.stack import Frame, run_tiles, shrink_box
from csctool.fusion.warp import magnify, warp_plane
from csctool.image.boxes import Tile
from csctool.image.filters import enlarge, shrink, smooth
from csctool.runtime.parallel import run_each

MARGIN = 13  # What `measure_detail` and a window of 2.5 pixels read.
SHRINKING = 4  # Of the planes that wide windows run over.
_COLOUR_WEIGHT = 3.0

# Weights of the three kinds of evidence. The last two can only tip a choice that the first leaves open.
_DETAIL_POWER = 12.0
_CONTRAST_WEIGHT, _CONTRAST_LIMIT = 2.2, 3.0
_GLOW_WEIGHT = 2.5


@dataclass(frozen=True, eq=False)
class Guide:
    """What the whole stack says about each pixel, taken from a rough blend of it."""

    edges: np.ndarray  # The blend less its blur, with colour weighted up: which way sharpness moves each pixel.
    baseline: np.ndarray  # The blend's own product with `edges`.
    trust: np.ndarray  # Low where frames differ by more than `edges` explains, as under a neighbour's glow.
    glow_scale: np.ndarray
    # Shrunk. Near 1 where frames differ though none has detail: blur has spilled there from an edge. Such a pixel
    # follows the strongest edges around it, which prevents halos.
    spill: np.ndarray


def measure_detail(brightness: np.ndarray, covered: np.ndarray | None) -> np.ndarray:
    """The size of the finest detail. Its square would let a strong edge outvote the texture beside it."""
    soft = smooth(brightness, 1.0)
    size = np.sqrt(np.square(smooth(brightness, 0.5) - soft) + 0.1 * np.square(soft - smooth(brightness, 2.2)))
    return size if covered is None else size * (smooth(covered, 1.5) > 0.995)


def measure_surroundings(frame: Frame, guide: Guide) -> np.ndarray:
    """Detail over wide windows, shrunk."""
    shape, unmoved = frame.pixels.shape, frame.unmoved()
    sizes, energies = np.empty((2, *guide.spill.shape), np.float32)

    def measure(tile: Tile) -> None:
        planes, covered = unmoved.planes(tile.window, 1)
        size, small = measure_detail(planes[0], covered)[tile.crop], shrink_box(tile.core, SHRINKING)
        sizes[small], energies[small] = shrink(size, SHRINKING), shrink(np.square(size), SHRINKING)

    run_tiles(measure, shape, margin=6)
    nearby = 0.5 * smooth(sizes, 6 / SHRINKING) + 0.1 * smooth(sizes, 24 / SHRINKING)
    farthest = enlarge(smooth(shrink(energies, 4), 24 / SHRINKING), 4, *(slice(0, side) for side in sizes.shape))
    edges = 2 * np.sqrt(smooth(energies, 24 / SHRINKING) + 0.1 * farthest)
    if frame.placement.transform is not None:
        transform = magnify(frame.placement.transform, 1 / SHRINKING)
        nearby, edges = run_each(lambda plane: warp_plane(plane, transform)[0], [nearby, edges])
    return np.maximum(nearby + guide.spill * edges, 0) + 0.01


def make_guide(blend: np.ndarray, disagreement: np.ndarray, most_detail: np.ndarray, noise: float) -> Guide:
    """`disagreement` is the variance of the frames' brightness; `most_detail` is the sharpest frame's, shrunk."""
    spread = shrink(disagreement, SHRINKING)
    spill = smooth(spread / (spread + 200 * np.square(most_detail) + 1), 0.5)
    baseline, trust, glow_scale = np.empty((3, *disagreement.shape), np.float32)
    guide = Guide(np.empty_like(blend), baseline, trust, glow_scale, spill)

    def fill(tile: Tile) -> None:
        planes = blend[:, *tile.window]
        plain = np.stack([plane - smooth(plane, 2.5) for plane in planes])
        edges = np.concatenate([plain[:1], _COLOUR_WEIGHT * plain[1:]])
        explained = smooth(_dot(plain, edges), 2.0)[tile.crop]
        total = explained + 8 * smooth(disagreement[tile.window], 2.0)[tile.crop] + 4 * noise**2
        guide.edges[:, *tile.core] = edges[:, *tile.crop]
        guide.baseline[tile.core] = _dot(planes, edges)[tile.crop]
        guide.trust[tile.core] = explained / (total * np.sqrt(total))
        guide.glow_scale[tile.core] = 1 / np.sqrt(total + 400)

    run_tiles(fill, disagreement.shape, MARGIN)
    return guide


def score(
    planes: np.ndarray, covered: np.ndarray | None, surrounding: np.ndarray, guide: Guide, tile: Tile
) -> np.ndarray:
    """The score in the tile's core. Only its differences from frame to frame mean anything."""
    amount = smooth(measure_detail(planes[0], covered), 2.5)[tile.crop] + enlarge(surrounding, SHRINKING, *tile.core)
    # A window cannot find the very pixel where the depth steps, but the pixel's own contrast can.
    contrast = _dot(planes, guide.edges[:, *tile.window]) - guide.baseline[tile.window]
    contrast = (0.8 * contrast[tile.crop] + smooth(contrast, 1.2)[tile.crop]) * guide.trust[tile.core]
    # Out of focus, light spreads into shadow and never the other way, so the darker frame has less halo.
    glow = smooth(planes[0], 2.0)[tile.crop] * guide.glow_scale[tile.core]
    return (
        _DETAIL_POWER * np.log(amount)
        + _CONTRAST_LIMIT * np.tanh(_CONTRAST_WEIGHT / _CONTRAST_LIMIT * contrast)
        - _GLOW_WEIGHT * glow
    )


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("chw,chw->hw", first, second)
