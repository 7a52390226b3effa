"""Highlights that one frame has lost and a darker one has kept.

Once exposures are matched, a brighter frame's clipped channels are too dark, which turns skin grey-green. Such a value
is only a lower bound, so it is raised to what the other frames show there.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from csctool.fusion.stack import Frame, Highlights, Stack, find_clipped, run_tiles
from csctool.image.boxes import Tile
from csctool.image.colour import opponent_basis

_LEAST_SPREAD = 1.02  # Of the gains. Frames that are exposed alike clip alike.


def recover_highlights(stack: Stack) -> Stack:
    """The same stack, with placements that fill each frame's clipped values."""
    height, width, channels = stack.shape
    gains = np.array([np.ones(channels) if p.gains is None else p.gains for p in stack.placements.values()])
    if (gains.max(axis=0) < _LEAST_SPREAD * gains.min(axis=0)).all():
        return stack
    sums, counts, bounds = np.zeros((3, channels, height, width), np.float32)
    ceilings = {}

    def add(frame: Frame, ceiling: np.ndarray, tile: Tile) -> None:
        planes, covered = frame.planes(tile.core)
        values, seen = np.tensordot(opponent_basis(channels).T, planes, 1), True if covered is None else covered
        clipped = find_clipped(values, ceiling)
        sums[:, *tile.core] += seen * (1 - clipped) * values
        counts[:, *tile.core] += seen * (1 - clipped)
        bounds[:, *tile.core] = np.maximum(bounds[:, *tile.core], seen * (clipped == 1) * values)

    for (number, frame), gain in zip(stack.frames(), gains, strict=True):
        ceilings[number] = (frame.find_ceiling() * gain).astype(np.float32)[:, None, None]
        run_tiles(partial(add, frame, ceilings[number]), stack.shape)
    if not bounds.any():
        return stack
    sums /= np.maximum(counts, 1e-6, out=counts)
    fill = np.maximum(sums, bounds)
    placements = {n: replace(p, highlights=Highlights(ceilings[n], fill)) for n, p in stack.placements.items()}
    return replace(stack, placements=placements)
