"""Rounds of conditional means, with settings that follow from the mask."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csctool.colour import from_opponent, to_opponent
from csctool.groups.fill import Model, fill
from csctool.groups.matching import grid, match
from csctool.groups.windows import any_lost, box_around, deep, grown
from csctool.operators.mask import Mask


class Plan(NamedTuple):
    sizes: tuple[int, ...]  # Of each round's patches.
    stride: int
    count: int  # Patches in a group,
    targets: int  # and how many of them it fills.
    window: int
    averaged: int  # The last rounds, whose mean is the result.


class Course(NamedTuple):
    """Settings that move geometrically from the first round to the last. The first five are the `Model`'s."""

    evenness: float
    reach: float
    smooth: float
    rough: float
    ridge: float
    trust: float  # How much a filled pixel counts in matching.
    pull: float


# For each effort: lost pixels that are scattered, and ones that lie in clumps or strokes.
PLANS = {
    "fast": (Plan((5, 6, 6), 4, 32, 8, 32, 1), Plan((7, 7, 7), 4, 32, 8, 32, 1)),
    "normal": (Plan((6, 6, 7, 6, 7, 6, 7, 6), 4, 40, 16, 48, 3), Plan((8,) * 8, 4, 32, 8, 48, 3)),
    "best": (Plan((6, 7, 8, 5, 7, 6) * 2, 3, 40, 16, 48, 6), Plan((8, 9, 7, 10, 8, 9) * 2, 3, 40, 8, 64, 6)),
}
SCATTERED = Course(0.16, 7, 0.014, 0.0035, 11, 0.35, 1.4e-3), Course(0.05, 7, 0.003, 0.0035, 0.6, 1.0, 1.4e-3)
CLUMPED = Course(0.18, 6.5, 0.02, 0.002, 30, 0.02, 3e-4), Course(0.4, 6.5, 0.02, 0.002, 3.5, 0.9, 3e-4)

GRAIN_SHARE = 0.7
_HOLE_DEPTH = 7  # Farther than this from any known pixel, a conditional mean is a smear.
_COLOUR_SCALES = np.array([1, 2.5, 2.5], np.float32)[:, None, None] / np.float32(3**0.5)  # Each channel has its say.


def fill_narrow(
    image: np.ndarray,
    lost: np.ndarray,
    wanted: np.ndarray,
    effort: str,
    grain: float,
    progress: Callable[[float], None],
) -> np.ndarray:
    """Improve a rough fill of the `lost` pixels, round those that are `wanted`. No model predicts the `grain`."""
    clumping = _clumping(wanted)
    plan = PLANS[effort][clumping > 0.5]
    first, last = (np.power(a, 1 - clumping) * np.power(b, clumping) for a, b in zip(SCATTERED, CLUMPED, strict=True))
    box = box_around(wanted, plan.window)
    lost, wanted, result = lost[box], wanted[box], image.copy()
    scales = _COLOUR_SCALES if len(image) == 3 else np.float32(1)
    planes = to_opponent(image[:, *box]) * scales
    mean = np.zeros_like(planes)
    for turn, (size, values) in enumerate(zip(plan.sizes, np.geomspace(first, last, len(plan.sizes)), strict=True)):
        now = Course(*values)
        patches = grid(lost.shape, size, plan.stride, turn)
        patches = patches[any_lost(wanted, size).ravel()[patches]]
        trust = np.where(lost, np.float32(now.trust), np.float32(1))
        groups, distances = match(planes, patches, size, plan.count, plan.window, trust, now.pull)
        model = Model(size, now.evenness, now.reach, now.smooth, now.rough, now.ridge + GRAIN_SHARE * grain**2)
        planes = fill(planes, lost, groups, distances, model, plan.targets)
        if turn >= len(plan.sizes) - plan.averaged:
            mean += planes / plan.averaged
        progress((turn + 1) / len(plan.sizes))
    np.copyto(result[:, *box], from_opponent(mean / scales), where=lost)
    return result


def fill_wide(image: np.ndarray, hole: np.ndarray, seed: int) -> np.ndarray:
    from csctool.groups.holes import fill_holes  # It needs SciPy, which is slow to import.

    def sketch(planes: np.ndarray, lost: np.ndarray) -> np.ndarray:
        return fill_narrow(Mask(lost).first_guess(planes), lost, lost, "fast", 0, lambda share: None)

    box, result = box_around(hole, 256), image.copy()
    result[:, *box] = fill_holes(image[:, *box], hole[box], sketch, np.random.default_rng(seed))
    return result


def wide_holes(lost: np.ndarray) -> np.ndarray:
    return grown(deep(lost, _HOLE_DEPTH), _HOLE_DEPTH + 4) & lost


def grain_of(image: np.ndarray, lost: np.ndarray) -> float:
    """A low estimate of the deviation from pixel to pixel, from the blocks of 2×2 that are whole."""
    checkers = (image[:, 1:, 1:] + image[:, :-1, :-1] - image[:, 1:, :-1] - image[:, :-1, 1:]).mean(axis=0) / 2
    sizes = np.abs(checkers[~any_lost(lost, 2)[:-1, :-1]])
    # The smaller half of a normal variable's sizes have a mean of 0.325 deviations.
    return float(np.sort(sizes)[: len(sizes) // 2].mean()) / 0.325 if len(sizes) > 30 else 0.0


def _clumping(lost: np.ndarray) -> float:
    """0 where a lost pixel's neighbour is lost half of the time or less; 1 from three quarters on."""
    pairs = max(np.count_nonzero(lost[1:] & lost[:-1]), 1), max(np.count_nonzero(lost[:, 1:] & lost[:, :-1]), 1)
    return float(np.clip(4 * np.mean(pairs) / np.count_nonzero(lost) - 2, 0, 1))
