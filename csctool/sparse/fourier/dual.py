"""Convolutional sparse coding in the dual domain: its pursuit, and its filter learning."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from csctool.operators.solving import conjugate_gradients
from csctool.runtime.parallel import run_each
from csctool.sparse.fourier.learning import alternate, hold_in_memory, map_energies
from csctool.sparse.fourier.pursuit import FourierPursuit, apply_spectral_matrix, choose_grid, estimate_pursuit_bytes
from csctool.sparse.training_data import Example

MOST_STEPS = 8
REDUCTION = 0.3  # Of the linear system's residual, in each iteration.

MULTIPLIER_UPDATES = 2
FILTER_TOLERANCE = 3e-3
FILTER_STEPS = 60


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
            self._dual = apply_spectral_matrix(self._inverse, target)
            self._response = target - self._penalty * self._dual
            return
        self._dual = self._dual + conjugate_gradients(
            lambda dual: self.known * apply_spectral_matrix(self._gram, dual) + self._penalty * dual,
            self.known * (target - self._response) - self._penalty * self._dual,
            None,
            REDUCTION,
            MOST_STEPS,
            precondition=lambda residual: self.known * apply_spectral_matrix(self._inverse, residual),
        )
        self._response = apply_spectral_matrix(self._gram, self._dual)


def learn_filters(
    examples: Sequence[Example],
    filters: np.ndarray,
    lam: float,
    iterations: int,
    rng: np.random.Generator,
    *,
    circular: bool = False,
) -> Iterator[tuple[np.ndarray, float]]:
    """Minimise Σ ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ with ‖filter‖ ≤ 1, by Algorithm 1."""
    held = hold_in_memory(examples, filters.shape, circular, partial(estimate_bytes, filters.shape, circular))
    pursuits = [DualPursuit(signal, filters, known, circular=circular) for signal, known in held]
    yield from alternate(pursuits, FilterStep(pursuits, lam), filters, lam, iterations, rng)


def estimate_bytes(filter_shape: tuple[int, ...], circular: bool, shapes: list[tuple[int, ...]]) -> int:
    return sum(estimate_pursuit_bytes(choose_grid(shape, filter_shape, circular), filter_shape) for shape in shapes)


class FilterStep:
    """Equations 14 to 16. The dual is one vector of all images' pixels; at the optimum it is their residual."""

    def __init__(self, pursuits: Sequence[DualPursuit], lam: float) -> None:
        self._pursuits, self._lam = pursuits, lam
        self._signals = np.concatenate([pursuit.signal.ravel() for pursuit in pursuits])
        self._edges = list(pairwise(np.cumsum([0] + [pursuit.signal.size for pursuit in pursuits])))
        self._dual: np.ndarray | None = None

    def __call__(self, filters: np.ndarray) -> np.ndarray:
        # 2μ, from the value that it has where maps and filters are both optimal.
        multipliers = self._lam * map_energies(self._pursuits, len(filters), power=1)
        for _ in range(MULTIPLIER_UPDATES):
            solved, norms = self.solve(multipliers, filters.shape)
            multipliers = multipliers * norms
        # The paper goes on updating until the norms are 1. Scaling gets there sooner.
        filters, used = filters.copy(), multipliers > 0
        filters[used] = solved[used] / norms[used, None, None, None]
        return filters

    def solve(self, multipliers: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The filters that these multipliers give, and their norms. One of zero leaves its filter out."""
        weights = np.divide(1, multipliers, np.zeros(shape[0]), where=multipliers > 0).astype(np.float32)
        system = partial(self._system, weights, shape)
        self._dual = conjugate_gradients(system, self._signals, self._dual, FILTER_TOLERANCE, FILTER_STEPS)
        filters = self._filters_of(weights, shape, self._dual)
        return filters, np.sqrt(np.square(filters).sum(axis=(1, 2, 3)))

    def _filters_of(self, weights: np.ndarray, shape: tuple[int, ...], dual: np.ndarray) -> np.ndarray:
        """S Zᵀ dual / 2μ: Equation 15."""

        def correlate(image: int) -> np.ndarray:
            pursuit, (start, stop) = self._pursuits[image], self._edges[image]
            return pursuit.code().correlate(dual[start:stop].reshape(pursuit.signal.shape), shape)

        return np.sum(run_each(correlate, range(len(self._pursuits))), axis=0) * weights[:, None, None, None]

    def _system(self, weights: np.ndarray, shape: tuple[int, ...], dual: np.ndarray) -> np.ndarray:
        """The matrix of Equation 14, on the known pixels."""
        filters = self._filters_of(weights, shape, dual)
        images = run_each(lambda pursuit: (pursuit.known * pursuit.code().convolve(filters)).ravel(), self._pursuits)
        return dual + np.concatenate(images)
