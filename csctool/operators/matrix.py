"""Compressive sensing by any dense matrix."""

from functools import cached_property

import numpy as np

from csctool.operators.base import DataStep
from csctool.operators.solving import smooth_fit


class Matrix:
    """Data is matrix @ image.ravel(): (channels, count), complex if the matrix is."""

    def __init__(self, matrix: np.ndarray, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._complex = np.iscomplexobj(matrix)
        # The image is real, so a complex row is two real ones.
        self._rows = np.asarray(np.vstack([matrix.real, matrix.imag]) if self._complex else matrix, np.float32)
        self._wide = len(self._rows) < self._rows.shape[1]

    @property
    def norm(self) -> float:
        return float(np.sqrt(self._gram[0].max(initial=0)))

    def forward(self, image: np.ndarray) -> np.ndarray:
        data = image.reshape(len(image), -1) @ self._rows.T
        if not self._complex:
            return data
        real, imaginary = np.hsplit(data, 2)
        return real + 1j * imaginary

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return (self._as_real(data) @ self._rows).reshape(-1, *self.shape)

    def data_step(self, data: np.ndarray) -> DataStep:
        powers, basis = self._gram

        def step(guess: np.ndarray, weight: float) -> np.ndarray:
            misfit = self._as_real(data - self.forward(guess))
            solved = ((misfit if self._wide else misfit @ self._rows) @ basis / (powers + np.float32(weight))) @ basis.T
            return guess + (solved @ self._rows if self._wide else solved).reshape(guess.shape)

        return step

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        power = self._rows.var(axis=1).sum()  # Without the rows' means, which sense only the image's own.
        return smooth_fit(self, data, np.full((self.shape[0], self.shape[1] // 2 + 1), power, np.float32))

    def _as_real(self, data: np.ndarray) -> np.ndarray:
        return np.hstack([data.real, data.imag]) if self._complex else data.real

    @cached_property
    def _gram(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues above zero of the smaller Gram matrix, and their vectors. They serve every weight."""
        rows = self._rows.astype(np.float64)
        powers, basis = np.linalg.eigh(rows @ rows.T if self._wide else rows.T @ rows)
        kept = powers > 1e-12 * powers[-1]
        return powers[kept].astype(np.float32), basis[:, kept].astype(np.float32)
