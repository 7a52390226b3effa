"""What the three pursuits have in common."""

from typing import Protocol

import numpy as np

METHODS = ("lobcod", "admm", "dual")


class Pursuit(Protocol):
    """Minimises ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ with open boundaries.

    Each call of `solve` continues from the code that the last one left.
    """

    def solve(self, lam: float, tolerance: float, max_rounds: int | None = None) -> None:
        """Stop once no optimality condition is violated by more than tolerance · lam, or after `max_rounds`."""

    def retarget(self, signal: np.ndarray, known: np.ndarray | None = None) -> None:
        """Keep the code, but fit another signal of the same shape where `known` is True (None: everywhere)."""

    def reconstruction(self, needles: np.ndarray | None = None) -> np.ndarray:
        """Σ filter ∗ map, at lost pixels too; only from the map positions where `needles` is True, if given."""

    def activity(self) -> np.ndarray:
        """Σ |map|: (height + rows − 1, width + columns − 1)."""

    def maps(self) -> np.ndarray:
        """(m, height + rows − 1, width + columns − 1); the reconstruction is their 'valid' convolution."""


def start_pursuit(method: str, signal: np.ndarray, filters: np.ndarray, known: np.ndarray | None = None) -> Pursuit:
    """A pursuit by one of METHODS, with a code of zeros. `known` is (height, width)."""
    if method == "admm":
        from csctool.convolutional.admm import AdmmPursuit

        return AdmmPursuit(signal, filters, known)
    if method == "dual":
        from csctool.convolutional.dual import DualPursuit

        return DualPursuit(signal, filters, known)
    from csctool.convolutional.lobcod import LobcodPursuit

    return LobcodPursuit(signal, filters, known)
