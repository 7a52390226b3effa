"""The default method."""

from typing import Any

import numpy as np

from csctool.groups.fill import Model, fill
from csctool.groups.matching import grid, match
from csctool.groups.shrink import shrink
from csctool.operators.base import Problem
from csctool.operators.identity import Identity
from csctool.operators.mask import Mask
from csctool.splitting import Round, split
from csctool.tasks.options import Options, Progress


def restore(problem: Problem, options: Options, progress: Progress) -> tuple[np.ndarray, dict[str, Any]]:
    operator, noise = problem.operator, problem.noise
    if isinstance(operator, Mask):
        image = operator.first_guess(problem.data)
        damaged = operator.lost
        for turn, ridge in enumerate(np.geomspace(16, 2, 6) + noise**2 if damaged.any() else []):
            patches = grid(image.shape, 6, 4, turn)
            groups, distances = match(image, patches, 6, 48, 32)
            image = fill(image, damaged, groups, distances, Model(6, 0.1, 8, 0.003, 0.001, ridge), 16)
        return _denoise(image, noise) if noise else image, {}
    if isinstance(operator, Identity):
        return _denoise(problem.data, noise), {}
    last: list[np.ndarray] = []

    def prior(rough: np.ndarray, level: float) -> np.ndarray:
        groups, _ = match(rough, grid(rough.shape, 6, 4), 6, 32, 32)
        last[:] = [shrink(rough, last[0] if last else rough, groups, 6, level**2)]
        return last[0]

    rounds = [Round((noise / level) ** 2, level) for level in np.geomspace(30, 5 * noise**0.5, 10)]
    return split(problem, prior, rounds, progress), {}


def _denoise(noisy: np.ndarray, noise: float) -> np.ndarray:
    groups, _ = match(noisy, grid(noisy.shape, 6, 4), 6, 48, 32)
    image = shrink(noisy, noisy, groups, 6, 4 * noise**2)
    return shrink(noisy, image, groups, 6, noise**2)
