"""A cheap data step for sensing, for priors that cost less than an exact one."""

import numpy as np

from csctool.operators.base import DataStep, Operator
from csctool.operators.solving import inner


class Linearised:
    """`operator`, with a data step of one forward and one adjoint, which is exact only in the limit of many calls.

    It makes the splitting loop the primal-dual method of Chambolle and Pock. The prior must leave the image's mean
    free: each step fits the mean to the data alone, since a faintly sensed mean would otherwise only creep.
    """

    def __init__(self, operator: Operator) -> None:
        self.shape, self.norm = operator.shape, operator.norm
        self.forward, self.adjoint, self.first_guess = operator.forward, operator.adjoint, operator.first_guess

    def data_step(self, data: np.ndarray) -> DataStep:
        flat = np.ones((1, *self.shape), np.float32)
        sensed_flat = self.forward(flat)
        energy = inner(sensed_flat, sensed_flat)
        level_probe = sensed_flat.conj() / energy if energy > 1e-10 * self.norm**2 * flat.size else 0 * sensed_flat
        multiplier = np.zeros_like(data, np.result_type(data, sensed_flat))
        pull = np.zeros((len(data), *self.shape), np.float32)  # adjoint(multiplier)

        def step(guess: np.ndarray, weight: float) -> np.ndarray:
            nonlocal multiplier, pull
            misfit = data - self.forward(guess + pull)
            level = (misfit * level_probe).real.sum(axis=1, keepdims=True)
            multiplier += (misfit - level * sensed_flat - weight * multiplier) / (self.norm**2 + weight)
            pull = self.adjoint(multiplier)
            return guess + pull + level[..., None]

        return step
