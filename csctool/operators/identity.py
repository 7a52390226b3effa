"""No damage but noise."""

import numpy as np

from csctool.operators.base import DataStep


class Identity:
    norm = 1.0

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        return image.copy()

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return data.copy()

    def data_step(self, data: np.ndarray) -> DataStep:
        return lambda guess, weight: guess + (data - guess) / np.float32(1 + weight)

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return data.copy()
