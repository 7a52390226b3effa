"""Times a tree against FFT convolution with the same atoms."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from csctool.dictionary import Dictionary, Tree
from csctool.runtime.parallel import run_each
from csctool.sparse.tree.transform import analyse, synthesise

_ATOMS_AT_ONCE = 4
_TIMED_VALUES = 2**25


class Seconds(NamedTuple):
    synthesis: float
    adjoint: float


class FourierBank:
    """The rival at its best: real float32 transforms on the same threads, with the atoms' spectra ready."""

    def __init__(self, atoms: np.ndarray, shape: tuple[int, int]) -> None:
        self._shape = shape
        offsets = np.arange(atoms.shape[1]) - atoms.shape[1] // 2
        self._spectra = []
        for atom in atoms:
            plane = np.zeros(shape, np.float32)
            np.add.at(plane, np.ix_(offsets % shape[0], offsets % shape[1]), atom)
            self._spectra.append(fft.rfft2(plane))

    def synthesise(self, maps: np.ndarray) -> np.ndarray:
        def partial_sum(first: int) -> np.ndarray:
            total = np.zeros_like(self._spectra[0])
            for atom in range(first, min(first + _ATOMS_AT_ONCE, len(maps))):
                spectrum = fft.rfft2(maps[atom])
                spectrum *= self._spectra[atom]
                total += spectrum
            return total

        return fft.irfft2(sum(run_each(partial_sum, range(0, len(maps), _ATOMS_AT_ONCE))), self._shape)

    def analyse(self, image: np.ndarray) -> list[np.ndarray]:
        spectrum = fft.rfft2(image)

        def correlate(atom: np.ndarray) -> np.ndarray:
            product = atom.conj()
            product *= spectrum
            return fft.irfft2(product, self._shape, overwrite_x=True)

        return run_each(correlate, self._spectra)


def race(tree: Tree, atoms: np.ndarray, side: int, repeats: int) -> tuple[Seconds, Seconds]:
    """The tree's and the FFT's best times on a square image. They take turns, so that a busy machine slows both."""
    image = np.random.default_rng(0).standard_normal((side, side), np.float32)
    bank = FourierBank(atoms, (side, side))
    maps = analyse(tree, image)
    synthesise(tree, maps)  # Both directions are now compiled.
    jobs: list[Callable[[], object]] = [
        lambda: synthesise(tree, maps),
        lambda: analyse(tree, image),
        lambda: bank.synthesise(maps),
        lambda: bank.analyse(image),
    ]
    best = np.min([[_time(job) for job in jobs] for _ in range(repeats)], axis=0).tolist()
    return Seconds(*best[:2]), Seconds(*best[2:])


def _time(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def measure_speed(fitted: Dictionary) -> dict[str, float]:
    """How many times as fast as FFT convolution the tree is here and now, on an image whose maps are of modest size."""
    assert fitted.tree is not None
    side = next(side for side in (512, 256, 128, 64) if len(fitted.atoms) * side**2 <= _TIMED_VALUES)
    by_tree, by_fft = race(fitted.tree, fitted.atoms, side, repeats=3)
    return {
        "timed_side": side,
        "synthesis_speedup": round(by_fft.synthesis / by_tree.synthesis, 2),
        "adjoint_speedup": round(by_fft.adjoint / by_tree.adjoint, 2),
    }
