"""Denoising in rounds, each of which leaves less of the noise in; after Herbreteau and Kervrann's LIChI."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csctool.colour import from_opponent, to_opponent
from csctool.groups.matching import grid, match
from csctool.groups.prior import GroupPrior, Grouping
from csctool.groups.shrink import shrink


class Plan(NamedTuple):
    grey: Grouping
    colour: Grouping
    rounds: int
    first: float  # The first round's variance, over the noise's;
    last: float  # and the last one's.
    kept: float  # The share of the noise that is put back at first,
    bend: float  # and how soon that falls.


PLANS = {
    "fast": Plan(Grouping(6, 5, 48, 32, 2), Grouping(5, 4, 32, 32, 2), 2, 1.8, 1.0, 1.1, 1.7),
    "normal": Plan(Grouping(6, 4, 56, 48, 1), Grouping(5, 4, 48, 48, 2), 8, 1.6, 0.85, 1.1, 1.7),
    "best": Plan(Grouping(6, 3, 64, 64, 1), Grouping(5, 3, 64, 64, 1), 12, 1.2, 0.65, 1.1, 1.7),
}
PILOT = 1.3
PILOT_SIZE = 9
POWER = 1.33


def denoise(noisy: np.ndarray, noise: float, effort: str, progress: Callable[[float], None]) -> np.ndarray:
    plan = PLANS[effort]
    prior = GroupPrior(plan.colour if len(noisy) == 3 else plan.grey, _pilot(noisy, noise))
    rough, left = noisy, 1.0
    for turn, strength in enumerate(np.geomspace(plan.first, plan.last, plan.rounds), 1):
        image = prior(rough, noise * (strength * left**POWER) ** 0.5)
        kept = plan.kept * (1 - turn / plan.rounds) ** plan.bend
        rough, left = image + np.float32(kept / left) * (rough - image), kept
        progress(turn / plan.rounds)
    return image


def _pilot(noisy: np.ndarray, noise: float) -> np.ndarray:
    """Few, large patches are matched well in spite of the noise, and their Gram matrix is estimated well."""
    planes = to_opponent(noisy)
    groups, _ = match(planes[:1], grid(planes.shape, PILOT_SIZE, 5), PILOT_SIZE, 16, 32)
    return from_opponent(np.concatenate([shrink(one, one, groups, PILOT_SIZE, PILOT * noise**2) for one in planes[:, None]]))
