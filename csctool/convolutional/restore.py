"""The convolutional model as a prior on images: a smooth base, plus detail that is sparse in the filters."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from csctool.convolutional.pursuit import Pursuit, start_pursuit

# Brightness and two differences. They are orthonormal, so white noise stays white.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32) / np.sqrt([[3], [2], [6]], dtype=np.float32)
BASE_SIGMA = 1.8
TOLERANCE = 0.1


def smooth_base(planes: np.ndarray) -> np.ndarray:
    return gaussian_filter(planes, BASE_SIGMA, axes=(1, 2))


def turned(filters: np.ndarray, count: int) -> list[np.ndarray]:
    """The first `count` of the filters' eight turns and mirror images. Each errs differently, so averaging pays."""
    swapped = filters.swapaxes(2, 3)
    views = [filters, filters[..., ::-1, ::-1], swapped[..., ::-1], swapped[..., ::-1, :]]
    return [np.ascontiguousarray(view) for view in (*views, *(view[..., ::-1] for view in views))][:count]


def to_signals(planes: np.ndarray, filters: np.ndarray) -> list[np.ndarray]:
    """What the filters code: all the channels at once, or for grey filters and a colour image, each opponent one."""
    if filters.shape[1] == len(planes):
        return [planes]
    return list(np.einsum("oc,cij->oij", OPPONENT, planes)[:, None])


def from_signals(signals: Sequence[np.ndarray]) -> np.ndarray:
    return signals[0] if len(signals) == 1 else np.einsum("oc,oij->cij", OPPONENT, np.concatenate(signals))


def fill_detail(
    method: str, detail: np.ndarray, known: np.ndarray, filters: np.ndarray, lam: float, rounds: int
) -> np.ndarray:
    """Σ filter ∗ map, for the maps that minimise ½‖known · (detail − Σ filter ∗ map)‖² + lam · Σ‖map‖₁."""

    def fill(signal: np.ndarray) -> np.ndarray:
        pursuit = start_pursuit(method, signal * known, filters, known)
        pursuit.solve(lam, TOLERANCE, rounds)
        return pursuit.reconstruction()

    return from_signals([fill(signal) for signal in to_signals(detail, filters)])


class SparsePrior:
    """For `splitting.split`: keeps an image's base, and codes its detail with the strength as λ.

    Each call continues from the last one's code, so one round of pursuit is enough. Several dictionaries are averaged.
    """

    def __init__(self, method: str, dictionaries: Sequence[np.ndarray], first_rounds: int) -> None:
        self._method, self._dictionaries = method, dictionaries
        self._first_rounds = first_rounds
        self._pursuits: dict[tuple[int, int], Pursuit] = {}

    def __call__(self, rough: np.ndarray, strength: float) -> np.ndarray:
        base = smooth_base(rough)
        signals = list(enumerate(to_signals(rough - base, self._dictionaries[0])))
        for index in range(len(self._dictionaries)):
            base += from_signals([self._coded(index, *each, strength) for each in signals]) / len(self._dictionaries)
        return base

    def _coded(self, dictionary: int, channel: int, signal: np.ndarray, lam: float) -> np.ndarray:
        if pursuit := self._pursuits.get((dictionary, channel)):
            pursuit.retarget(signal)
            pursuit.solve(lam, TOLERANCE, 1)
        else:
            pursuit = start_pursuit(self._method, signal, self._dictionaries[dictionary])
            pursuit.solve(lam, TOLERANCE, self._first_rounds)
            self._pursuits[dictionary, channel] = pursuit
        return pursuit.reconstruction()
