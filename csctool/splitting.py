"""The one loop that joins any operator to any prior."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from csctool.operators.base import Problem

Prior = Callable[[np.ndarray, float], np.ndarray]  # (rough image, strength) -> clean image. It may keep state.


class Round(NamedTuple):
    weight: float  # How firmly the data step holds to the prior's image: ADMM's ρ.
    strength: float  # Handed to the prior: an assumed noise level, or λ / ρ.
    relaxation: float = 1.0  # Above 1, the data step is overshot, which saves rounds.
    memory: float = 1.0  # The share of the dual variable that the round starts with.


def split(
    problem: Problem,
    prior: Prior,
    rounds: Sequence[Round],
    progress: Callable[[float], None],
    start: np.ndarray | None = None,
) -> np.ndarray:
    """Minimise ½‖forward(image) − data‖² + penalty(image) by ADMM, where `prior` is the penalty's proximal map."""
    step = problem.operator.data_step(problem.data)
    image = problem.operator.first_guess(problem.data) if start is None else start
    dual = np.zeros_like(image)
    for number, (weight, strength, relaxation, memory) in enumerate(rounds, 1):
        dual *= np.float32(memory)
        fitted = step(image - dual, weight)
        rough = (fitted if relaxation == 1 else image + np.float32(relaxation) * (fitted - image)) + dual
        image = prior(rough, strength)
        dual = rough - image
        progress(number / len(rounds))
    return image
