"""Lay every frame on the first: shift, rotation, scale and exposure.

Frames that are focused far apart share little detail, so each is registered with the one that is most like it, in
whatever order they come, and the transforms are chained.
"""

import math
from dataclasses import dataclass

import numpy as np

from csctool.fusion.register import TILE, build_pyramid, register, weighted_median
from csctool.fusion.stack import Frame, Placement, Stack, shrink_box, shrink_shape
from csctool.fusion.warp import magnify, measure_move, warp_plane
from csctool.image.boxes import Tile, cut_fixed_tiles
from csctool.image.colour import opponent_basis
from csctool.image.filters import shrink, smooth
from csctool.runtime.parallel import run_each
from csctool.runtime.progress import progress_span

_WORKING_PIXELS = 500_000
_MOST_SHRINKING = 4
_COLOUR_SHRINKING = 4
_PARTNERS = 3  # Frames to try before one is given up.
_LEAST_MOVE = 0.08  # In pixels. Resampling would cost more sharpness than it gains.
_LEAST_GAIN = 0.004


@dataclass(frozen=True, eq=False)
class _Sketch:
    """What alignment needs of a frame."""

    levels: list[np.ndarray]  # A pyramid of its brightness.
    colours: np.ndarray  # Its channels, smaller still.
    clipped: np.ndarray  # The share of each of those values that is clipped.


def align(stack: Stack) -> dict[int, Placement]:
    """Each frame's placement. A frame that fits no other is missing from the result."""
    if min(stack.shape[:2]) < 2 * TILE:
        return stack.placements
    factor = _choose_shrinking(stack.shape)
    with progress_span(0, 1, 3):
        distances = _compare_focus(stack, factor)
    transforms, exposures = {0: np.eye(3)}, {0: np.zeros((2, stack.shape[2]))}
    recent: dict[int, _Sketch] = {}
    with progress_span(1, 3, 3):
        for number, frame in stack.frames(_order_by_nearness(distances)):
            sketch = _sketch(frame, factor)
            partners = sorted(transforms, key=distances[number].__getitem__)[:_PARTNERS] if number else []
            for partner in partners:
                fixed = recent.get(partner) or _sketch(stack.read(partner), factor)
                if (step := register(fixed.levels, sketch.levels)) is not None:
                    transforms[number] = magnify(step, factor) @ transforms[partner]
                    exposures[number] = exposures[partner] + _compare_exposure(fixed, sketch, step)
                    break
            recent = dict([*recent.items(), (number, sketch)][-2:])
    return {
        number: Placement(
            transforms[number] if measure_move(transforms[number], stack.shape) > _LEAST_MOVE else None,
            _find_gains(*exposures[number]),
        )
        for number in sorted(transforms)
    }


def _choose_shrinking(shape: tuple[int, ...]) -> int:
    wanted = math.ceil(math.sqrt(shape[0] * shape[1] / _WORKING_PIXELS))
    return max(1, min(wanted, _MOST_SHRINKING, min(shape[:2]) // (4 * TILE)))


def _shrink_frame(frame: Frame, factor: int, count: int) -> np.ndarray:
    """The frame's first `count` opponent planes, made smaller; NaN where it is transparent."""
    height, width = frame.pixels.shape[:2]
    small = np.empty((count, *shrink_shape((height, width), factor)), np.float32)

    def fill(tile: Tile) -> None:
        planes, covered = frame.planes(tile.core, count)
        for plane, target in zip(planes, small, strict=True):
            target[shrink_box(tile.core, factor)] = shrink(plane, factor)
        if covered is not None:
            small[:, *shrink_box(tile.core, factor)][:, shrink(covered, factor) < 1] = np.nan

    run_each(fill, cut_fixed_tiles((height, width), 0, (96 * factor, 320 * factor)))
    return small


def _fill_transparent(planes: np.ndarray) -> np.ndarray:
    """Continue the picture smoothly over its NaNs, so that a transparent border is no edge to align on."""
    if not (holes := np.isnan(planes[0])).any():
        return planes
    near = smooth(~holes, 6.0)
    for plane in planes:
        plane[holes] = 0
        typical = plane.sum() / max(np.count_nonzero(~holes), 1)
        plane[holes] = ((smooth(plane, 6.0) + 1e-3 * typical) / (near + 1e-3))[holes]
    return planes


def _sketch(frame: Frame, factor: int) -> _Sketch:
    planes = _fill_transparent(_shrink_frame(frame, factor, frame.pixels.shape[2]))
    small = np.stack([shrink(plane, _COLOUR_SHRINKING) for plane in planes])
    colours = np.tensordot(opponent_basis(len(planes)).T, small, 1)
    clipped = np.zeros_like(colours)
    if (ceiling := frame.find_ceiling()) < math.inf:
        for share, channel in zip(clipped, np.moveaxis(frame.pixels[::factor, ::factor], 2, 0), strict=True):
            share[:] = shrink(channel > 0.985 * ceiling / frame.factor, _COLOUR_SHRINKING)
    return _Sketch(build_pyramid(planes[0] / math.sqrt(len(planes))), colours, clipped)


def _compare_focus(stack: Stack, factor: int) -> np.ndarray:
    """How far each two frames differ in where they are sharp. The cells are large, so small moves do not matter."""
    if len(stack.placements) == 2:
        return 1 - np.eye(2)
    signatures = []
    for _, frame in stack.frames():
        brightness = _fill_transparent(_shrink_frame(frame, factor, 1))[0]
        cells = shrink(np.abs(brightness - smooth(brightness, 1.5)), -(-max(brightness.shape) // 8))
        signatures.append(np.log(cells.ravel() + 0.05))
    return np.array([np.abs(np.subtract(signatures, signature)).mean(axis=1) for signature in signatures])


def _order_by_nearness(distances: np.ndarray) -> list[int]:
    """From the first frame on, always the one that is nearest to any before it (Prim's algorithm)."""
    order, nearest = [0], distances[0].copy()
    while len(order) < len(distances):
        nearest[order] = np.inf
        order.append(int(nearest.argmin()))
        nearest = np.minimum(nearest, distances[order[-1]])
    return order


def _compare_exposure(fixed: _Sketch, moving: _Sketch, transform: np.ndarray) -> np.ndarray:
    """The logarithm of the gain that each channel of `moving` needs, and its squared scatter; both add up in a chain.

    Even areas decide, since blur does not change them.
    """
    transform = magnify(transform, 1 / _COLOUR_SHRINKING)
    exposure = np.zeros((2, len(fixed.colours)))
    is_lost = np.zeros(len(fixed.colours), bool)
    for channel, (wanted, source) in enumerate(zip(fixed.colours, moving.colours, strict=True)):
        found, usable = warp_plane(source, transform)
        clipped = smooth(fixed.clipped[channel] + warp_plane(moving.clipped[channel], transform)[0], 1.0) > 0.1
        usable &= (wanted > 4) & (found > 4) & ~clipped
        wanted, found = smooth(wanted, 1.0), smooth(found, 1.0)
        usable &= (wanted > 4) & (found > 4)
        is_lost[channel] = clipped.mean() > 0.5 and usable.mean() <= 0.02
        if usable.mean() > 0.02:
            ratios = np.log(np.maximum(wanted, 1) / np.maximum(found, 1))
            unevenness = smooth(np.square(ratios - smooth(ratios, 2.0)), 2.0) + (0.2 / np.maximum(wanted, 1)) ** 2
            ratios, weights = ratios[usable], 1 / unevenness[usable]
            middle = weighted_median(ratios, weights)
            exposure[:, channel] = middle, weighted_median(np.square(ratios - middle), weights)
    if not is_lost.all():  # A channel that is clipped throughout follows the others.
        exposure[:, is_lost] = exposure[:, ~is_lost].mean(axis=1, keepdims=True)
    return exposure


def _find_gains(logarithms: np.ndarray, scatter: np.ndarray) -> np.ndarray | None:
    """None if the drift is within its scatter: defocus by itself brightens a busy picture a little."""
    return np.exp(logarithms) if (np.square(logarithms) > scatter + _LEAST_GAIN**2).any() else None
