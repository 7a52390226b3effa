"""Lost pixels, or none."""

from typing import ClassVar

import numpy as np

from csctool.image.boxes import sum_blocks
from csctool.methods import OperatorKind
from csctool.operators.base import DataStep


class Mask:
    """Data is the image with zeros where `lost`."""

    kind: ClassVar[OperatorKind] = "mask"

    def __init__(self, lost: np.ndarray) -> None:
        self.lost = lost
        self.shape: tuple[int, int] = lost.shape
        self._known = (~lost).astype(np.float32)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return image * self._known

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return data * self._known

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        """A rho of 0 puts the known pixels back."""
        return lambda guess, rho: guess + (data - guess) * (self._known / np.float32(1 + rho))

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return _push_pull(data * self._known, self._known)


def _push_pull(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fill what has no weight from a half-size image, itself filled likewise (Gortler et al., The Lumigraph)."""
    known = weights > 0
    means = sums / np.where(known, weights, 1)
    if known.all() or known.size == 1:
        return means
    height, width = weights.shape
    coarse = _push_pull(sum_blocks(sums, 2), sum_blocks(weights, 2))
    image = np.where(known, means, coarse.repeat(2, 1).repeat(2, 2)[:, :height, :width])
    for _ in range(4):  # Relaxing towards the harmonic fill takes out the blocks.
        padded = np.pad(image, ((0, 0), (1, 1), (1, 1)), "edge")
        around = padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1] + padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:]
        image += (0.2 * around - 0.8 * image) * ~known
    return image


class Identity:
    """No damage but noise."""

    kind: ClassVar[OperatorKind] = "identity"

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        return image.copy()

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return data.copy()

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        return lambda guess, rho: guess + (data - guess) / np.float32(1 + rho)

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return data.copy()
