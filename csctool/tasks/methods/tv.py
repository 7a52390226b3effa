"""Total variation: minimises ½‖forward(image) − data‖² + λ · Σ‖∇image‖₂, model 15 of Xu and Yin with λ = 1 / γ."""

from typing import Any

import numpy as np

from csctool.operators.base import Problem
from csctool.operators.identity import Identity
from csctool.operators.mask import Mask
from csctool.splitting import Round, split
from csctool.tasks.methods.shrinkage import (
    detail_gain,
    falling_rounds,
    in_opponent_colours,
    with_quick_steps,
)
from csctool.tasks.options import Options, Progress
from csctool.variation.proximal import VariationPrior

ROUNDS = {"fast": 20, "normal": 40, "best": 100}
_ITERATIONS = 6  # Of the proximal map, in each round.


def restore(problem: Problem, options: Options, progress: Progress) -> tuple[np.ndarray, dict[str, Any]]:
    lam, count = options.lam or _rule(problem), ROUNDS[options.effort]
    if isinstance(problem.operator, Identity):  # The proximal map is the answer.
        rounds, iterations = [Round(1.0, lam)], count * _ITERATIONS
    else:
        first = 5 if isinstance(problem.operator, Mask) else 30
        rounds, iterations = falling_rounds(lam, max(first, lam), max(3, lam), count), _ITERATIONS
    prior = VariationPrior((len(problem.data), *problem.operator.shape), iterations)
    return split(with_quick_steps(problem), in_opponent_colours(prior), rounds, progress), {"lambda": lam}


def _rule(problem: Problem) -> float:
    """λ as a multiple of the noise that reaches the detail; the multiple grows as the detail drowns."""
    gain, noise = detail_gain(problem.operator), max(problem.noise, 0.1)
    scale = 0.16 if isinstance(problem.operator, Identity) else 0.1
    return min(scale * (noise / gain) ** 0.45, 0.85) * noise * gain
