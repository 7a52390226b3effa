"""Convolutional sparse coding in the dual domain."""

import numpy as np

from csctool.convolutional.fourier import FourierPursuit
from csctool.convolutional.fourier_system import applied
from csctool.operators.solving import conjugate_gradients

MOST_STEPS = 8
REDUCTION = 0.3  # Of the linear system's residual, in each iteration.


class DualPursuit(FourierPursuit):
    """Minimises ½‖dual‖² − dual · signal subject to ‖Dᵀ dual‖∞ ≤ lam (Equation 7) by ADMM (Equation 9).

    The maps are the multipliers of that constraint. Lost pixels and open boundaries hold the dual to zero outside the
    known pixels; its system is then solved by conjugate gradients, warm-started and preconditioned with the circular
    solution, which is exact where nothing is lost.
    """

    def _shift(self) -> float:
        return self._penalty

    def retarget(self, signal: np.ndarray, known: np.ndarray | None = None) -> None:
        super().retarget(signal, known)
        if (self._dual * (1 - self.known)).any():
            self._dual, self._pull = self._dual * self.known, None

    def _solve_dual(self, offset: np.ndarray) -> None:
        target = self.signal - offset
        if self.known.all():
            self._dual = applied(self._inverse, target)
            self._response = target - self._penalty * self._dual
            return
        self._dual = self._dual + conjugate_gradients(
            lambda dual: self.known * applied(self._gram, dual) + self._penalty * dual,
            self.known * (target - self._response) - self._penalty * self._dual,
            None,
            REDUCTION,
            MOST_STEPS,
            precondition=lambda residual: self.known * applied(self._inverse, residual),
        )
        self._response = applied(self._gram, self._dual)
