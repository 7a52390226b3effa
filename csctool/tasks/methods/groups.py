"""The default method. Its λ is the noise level that its last round assumes."""

from typing import Any, NamedTuple

import numpy as np

from csctool.groups.denoising import denoise
from csctool.groups.inpainting import fill_narrow, fill_wide, wide_holes
from csctool.groups.prior import Grouping, GroupPrior
from csctool.operators.base import Problem
from csctool.operators.blur import CircularBlur, OpenBlur
from csctool.operators.identity import Identity
from csctool.operators.mask import Mask
from csctool.splitting import Round, split
from csctool.tasks.methods.shrinkage import with_quick_steps
from csctool.tasks.options import Options, Progress, part_of


class Schedule(NamedTuple):
    """The assumed noise falls to `level` · σ^`power`; a data step's weight is its firmness · (σ / assumed noise)²."""

    rounds: int
    level: float
    power: float
    bend: float  # Above 1, more rounds are spent on high levels.
    firmness: tuple[float, float]  # In the first round, and in the last.
    relaxation: float
    memory: float  # The share of the dual variable that each round keeps,
    rescaling: float  # and the power of the change of weight that it is scaled by. Exact ADMM has 1 for both.


# For each effort: grey, and colour. Each grouping is a run of its own, and the runs are averaged.
GROUPINGS = {
    "fast": ([Grouping(6, 5, 24, 32, 3)], [Grouping(5, 5, 24, 32, 3)]),
    "normal": ([Grouping(6, 4, 32, 32, 3)], [Grouping(5, 4, 32, 32, 3)]),
    "best": (
        [Grouping(5, 3, 32, 32, 2), Grouping(6, 3, 32, 48, 3), Grouping(8, 4, 32, 64, 3)],
        [Grouping(4, 3, 32, 32, 2), Grouping(5, 3, 32, 48, 3), Grouping(6, 4, 32, 64, 3)],
    ),
}
BLUR = dict.fromkeys(("normal", "best"), Schedule(14, 1.56, 0.7, 1.75, (1.0, 0.6), 1.45, 0.7, 1.0)) | {
    "fast": Schedule(6, 2.3, 0.7, 1.0, (1.15, 0.97), 1.55, 1.0, 1.0)
}
SENSING = {
    effort: Schedule(rounds, 2.0, 0.75, 1.0, (0.55, 0.55), 1.8, 1.0, 0.15)
    for effort, rounds in (("fast", 14), ("normal", 36), ("best", 48))
}
NOISY_MASK = {
    effort: Schedule(rounds, 0.35, 1.0, 1.0, (0.8, 0.8), 1.9, 0.62, 0.0)
    for effort, rounds in (("fast", 6), ("normal", 12), ("best", 12))
}

_FIRST_LEVEL = 48.0
_LEAST_SENSED_NOISE = 1.5  # Measurements leave so much open that a weaker prior would never settle.


def restore(problem: Problem, options: Options, progress: Progress) -> tuple[np.ndarray, dict[str, Any]]:
    operator, noise = problem.operator, problem.noise
    if isinstance(operator, Identity):
        lam = options.lam or noise
        return denoise(problem.data, lam, options.effort, progress), {"lambda": lam}
    if isinstance(operator, Mask):
        return _inpaint(problem, operator.lost, options, progress)
    if isinstance(operator, CircularBlur | OpenBlur):
        schedule = BLUR[options.effort]
    else:
        schedule, noise = SENSING[options.effort], max(noise, _LEAST_SENSED_NOISE)
    rounds = _rounds(schedule, noise, max(_FIRST_LEVEL, 2 * noise), options.lam)
    return _solve(with_quick_steps(problem, 3), rounds, options.effort, progress), {"lambda": rounds[-1].strength}


def _inpaint(
    problem: Problem, lost: np.ndarray, options: Options, progress: Progress
) -> tuple[np.ndarray, dict[str, Any]]:
    noise, hole = problem.noise, wide_holes(lost)
    image, lam, parts = problem.operator.first_guess(problem.data), options.lam, 2 if noise else 1
    if (narrow := lost & ~hole).any():
        image, lam = fill_narrow(image, lost, narrow, options.effort, noise or lam, part_of(progress, 0, 1, parts))
    if noise:
        rounds = _rounds(NOISY_MASK[options.effort], noise, 1.4 * noise, options.lam)
        image, lam = _solve(problem, rounds, options.effort, part_of(progress, 1, 2, parts), image), rounds[-1].strength
    if hole.any():
        image = fill_wide(image, hole, options.seed)
    darkest, brightest = (extreme(problem.data, (1, 2), keepdims=True) for extreme in (np.min, np.max))
    return image.clip(darkest, brightest), {} if lam is None else {"lambda": lam}


def _solve(
    problem: Problem, rounds: list[Round], effort: str, progress: Progress, start: np.ndarray | None = None
) -> np.ndarray:
    groupings = GROUPINGS[effort][len(problem.data) == 3]
    runs = [
        split(problem, GroupPrior(grouping), rounds, part_of(progress, done, done + 1, len(groupings)), start)
        for done, grouping in enumerate(groupings)
    ]
    return np.mean(runs, axis=0)


def _rounds(schedule: Schedule, noise: float, first: float, lam: float | None) -> list[Round]:
    last = schedule.level * noise**schedule.power
    done = np.linspace(0, 1, schedule.rounds) ** schedule.bend
    levels = first * (last / first) ** done
    weights = schedule.firmness[0] ** (1 - done) * schedule.firmness[1] ** done * (noise / levels) ** 2
    memories = schedule.memory * np.r_[1, weights[:-1] / weights[1:]] ** schedule.rescaling
    levels *= ((lam or last) / last) ** done  # The weights stay, so a larger λ smooths more.
    relaxations = np.full(schedule.rounds, schedule.relaxation)
    return [Round(*values) for values in np.column_stack([weights, levels, relaxations, memories]).tolist()]
