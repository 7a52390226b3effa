"""An operator that sees only the top left of a larger image."""

import numpy as np

from csctool.operators.base import DataStep, Operator


class Widened:
    """Gives the priors room for their patches when the sensed image is tiny."""

    def __init__(self, operator: Operator, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._operator = operator
        height, width = operator.shape
        self._seen = np.s_[:, :height, :width]
        self._margins = (0, 0), (0, shape[0] - height), (0, shape[1] - width)

    @property
    def norm(self) -> float:
        return self._operator.norm

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._operator.forward(image[self._seen])

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return np.pad(self._operator.adjoint(data), self._margins)

    def data_step(self, data: np.ndarray) -> DataStep:
        seen_step = self._operator.data_step(data)

        def step(guess: np.ndarray, weight: float) -> np.ndarray:
            image = guess.copy()
            image[self._seen] = seen_step(guess[self._seen], weight)
            return image

        return step

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return np.pad(self._operator.first_guess(data), self._margins, "symmetric")
