"""What every operator offers, and the problem that one poses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

DataStep = Callable[[np.ndarray, float], np.ndarray]


class Operator(Protocol):
    """A linear map from an image, float32 (channels, *shape), to data (channels, ...). Channels do not mix."""

    shape: tuple[int, int]  # Of the unknown image. An open blur's reaches past the frame.

    @property
    def norm(self) -> float:
        """The largest singular value, or a close bound above it."""

    def forward(self, image: np.ndarray) -> np.ndarray: ...

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        """Real, for complex data too."""

    def data_step(self, data: np.ndarray) -> DataStep:
        """`step(guess, weight)`, the image that minimises ‖forward(image) − data‖² + weight · ‖image − guess‖²."""

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """A quick, smooth image of the right brightness to start from."""


@dataclass(frozen=True, eq=False)
class Problem:
    """data = operator.forward(image) + noise, with white at 255."""

    operator: Operator
    data: np.ndarray
    noise: float  # σ of one datum; 0 for the clean known pixels of an inpainting.
