"""What the two Fourier learners share: every image's maps held at once, and the alternation."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from csctool.errors import InputError
from csctool.runtime.memory import find_free_memory
from csctool.runtime.parallel import run_each, serial_blas
from csctool.sparse.filters import replace_dead_filters
from csctool.sparse.fourier.pursuit import FourierPursuit
from csctool.sparse.training_data import Example

FilterStep = Callable[[np.ndarray], np.ndarray]

CODE_ROUNDS = 2
MEMORY_SHARE = 0.85


def alternate(
    pursuits: Sequence[FourierPursuit],
    improve: FilterStep,
    filters: np.ndarray,
    lam: float,
    iterations: int,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, float]]:
    """Update the maps, then the filters; each step goes on from where it stopped. Yield filters and objective."""
    for _ in range(iterations):
        run_each(partial(_code, lam), pursuits)
        with serial_blas():
            filters, unused = improve(filters), map_energies(pursuits, len(filters)) == 0
            filters = replace_dead_filters(filters, unused, [pursuit.residual for pursuit in pursuits], rng)
        yield filters, sum(run_each(partial(_refilter, filters, lam), pursuits))


def hold_in_memory(
    examples: Sequence[Example],
    filter_shape: tuple[int, ...],
    circular: bool,
    bytes_for: Callable[[list[tuple[int, ...]]], int],
) -> list[Example]:
    """Read all the examples, unless `bytes_for` their shapes says that learning from them would not fit."""
    available = MEMORY_SHARE * find_free_memory()
    held: list[Example] = []
    for signal, known in examples:
        if circular and (signal.shape[1] < filter_shape[2] or signal.shape[2] < filter_shape[3]):
            raise InputError("with circular boundaries no image may be smaller than the filters; lower the size")
        held.append((signal, known))
        if (needed := bytes_for([signal.shape for signal, _ in held])) > available:
            needed = needed * len(examples) // len(held)
            raise InputError(
                f"this method holds the maps of all images at once, about {needed / 1e9:.1f} GB, "
                f"where {available / 1e9:.1f} GB are free; use method lobcod, or fewer or smaller images"
            )
    return held


def map_energies(pursuits: Sequence[FourierPursuit], count: int, power: int = 2) -> np.ndarray:
    """Σ |map|^power of each filter, over all images."""
    codes = [pursuit.code() for pursuit in pursuits]
    return np.sum([np.bincount(code.which, np.abs(code.values, dtype=float) ** power, count) for code in codes], axis=0)


def _code(lam: float, pursuit: FourierPursuit) -> None:
    pursuit.solve(lam, 0, CODE_ROUNDS)
    pursuit.code()  # Found here, on the pool, and kept.


def _refilter(filters: np.ndarray, lam: float, pursuit: FourierPursuit) -> float:
    pursuit.refilter(filters)
    return pursuit.objective(lam)
