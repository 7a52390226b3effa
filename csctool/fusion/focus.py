"""How sharp a frame is at each pixel, as the logarithm of the weight that it deserves there."""

from dataclasses import dataclass

import numpy as np

from csctool.fusion.filters import enlarge, shrink, smooth
from csctool.fusion.stack import Frame, Tile, each_tile, shrunk_box, shrunk_shape
from csctool.fusion.warp import magnified, warp_plane

MARGIN = 13  # What `detail` and a window of 2.5 pixels read.
_WIDE_SHRINKING = 4
_COLOUR_WEIGHT = 3.0

# Weights of the three kinds of evidence. The last two can only tip a choice that the first leaves open.
_DETAIL_POWER = 12.0
_CONTRAST_WEIGHT, _CONTRAST_LIMIT = 2.2, 3.0
_GLOW_WEIGHT = 4.5


@dataclass(frozen=True, eq=False)
class Guide:
    """What the whole stack says about each pixel, taken from a rough blend of it."""

    edges: np.ndarray  # The blend less its blur, with colour weighted up: which way sharpness moves each pixel.
    baseline: np.ndarray  # The blend's own product with `edges`.
    trust: np.ndarray  # Low where frames differ by more than `edges` explains, as under a neighbour's glow.
    glow_scale: np.ndarray


def detail(brightness: np.ndarray, covered: np.ndarray | None) -> np.ndarray:
    """The size of the finest detail. Its square would let a strong edge outvote the texture beside it."""
    soft = smooth(brightness, 1.0)
    size = np.sqrt(np.square(smooth(brightness, 0.5) - soft) + 0.1 * np.square(soft - smooth(brightness, 2.2)))
    return size if covered is None else size * (smooth(covered, 1.5) > 0.995)


def surrounding_detail(frame: Frame) -> np.ndarray:
    """Detail over wide windows, shrunk. It makes a flat area follow the nearest edge, which prevents halos."""
    shape, unmoved = frame.pixels.shape, frame.unmoved()
    small = np.empty(shrunk_shape(shape, _WIDE_SHRINKING), np.float32)

    def measure(tile: Tile) -> None:
        planes, covered = unmoved.planes(tile.window)
        small[shrunk_box(tile.core, _WIDE_SHRINKING)] = shrink(detail(planes[0], covered)[tile.kept], _WIDE_SHRINKING)

    each_tile(measure, shape, margin=6)
    wide = 0.5 * smooth(small, 6 / _WIDE_SHRINKING) + 0.3 * smooth(small, 24 / _WIDE_SHRINKING)
    if frame.placement.transform is not None:
        wide = warp_plane(wide, magnified(frame.placement.transform, 1 / _WIDE_SHRINKING))[0]
    return np.maximum(wide, 0) + 0.01


def make_guide(blend: np.ndarray, disagreement: np.ndarray, noise: float) -> Guide:
    """`disagreement` is the variance of the frames' brightness."""
    guide = Guide(np.empty_like(blend), *(np.empty_like(disagreement) for _ in range(3)))

    def fill(tile: Tile) -> None:
        planes = blend[:, *tile.window]
        plain = np.stack([plane - smooth(plane, 2.5) for plane in planes])
        edges = np.concatenate([plain[:1], _COLOUR_WEIGHT * plain[1:]])
        explained = smooth(_dot(plain, edges), 2.0)[tile.kept]
        total = explained + 8 * smooth(disagreement[tile.window], 2.0)[tile.kept] + 4 * noise**2
        guide.edges[:, *tile.core] = edges[:, *tile.kept]
        guide.baseline[tile.core] = _dot(planes, edges)[tile.kept]
        guide.trust[tile.core] = explained / (total * np.sqrt(total))
        guide.glow_scale[tile.core] = 1 / np.sqrt(total + 400)

    each_tile(fill, disagreement.shape, MARGIN)
    return guide


def score(
    planes: np.ndarray, covered: np.ndarray | None, surrounding: np.ndarray, guide: Guide, tile: Tile
) -> np.ndarray:
    """The score in the tile's core. Only its differences from frame to frame mean anything."""
    amount = smooth(detail(planes[0], covered), 2.5)[tile.kept] + enlarge(surrounding, _WIDE_SHRINKING, *tile.core)
    # A window cannot find the very pixel where the depth steps, but the pixel's own contrast can.
    contrast = _dot(planes, guide.edges[:, *tile.window]) - guide.baseline[tile.window]
    contrast = (0.8 * contrast[tile.kept] + smooth(contrast, 1.2)[tile.kept]) * guide.trust[tile.core]
    # Out of focus, light spreads into shadow and never the other way, so the darker frame has less halo.
    glow = smooth(planes[0], 2.0)[tile.kept] * guide.glow_scale[tile.core]
    return (
        _DETAIL_POWER * np.log(amount)
        + _CONTRAST_LIMIT * np.tanh(_CONTRAST_WEIGHT / _CONTRAST_LIMIT * contrast)
        - _GLOW_WEIGHT * glow
    )


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("chw,chw->hw", first, second)
