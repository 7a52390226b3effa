"""The convolutional model as a prior on images: a smooth base, plus detail that is sparse in the filters."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from csctool.convolutional.pursuit import Pursuit, start_pursuit

BASE_SIGMA = 1.8
TOLERANCE = 0.1


def smooth_base(planes: np.ndarray) -> np.ndarray:
    return gaussian_filter(planes, BASE_SIGMA, axes=(1, 2))


def is_basis(filters: np.ndarray) -> bool:
    """Bumps, such as Gaussians, are a known basis (Heide's section 5.3): they stand for the base as well."""
    return bool(filters.min() >= 0)


def turned(filters: np.ndarray, count: int) -> list[np.ndarray]:
    """The first `count` of the filters' eight turns and mirror images. Each errs differently, so averaging pays."""
    swapped = filters.swapaxes(2, 3)
    views = [filters, filters[..., ::-1, ::-1], swapped[..., ::-1], swapped[..., ::-1, :]]
    return [np.ascontiguousarray(view) for view in (*views, *(view[..., ::-1] for view in views))][:count]


def sparse_detail(
    method: str, filters: np.ndarray, known: np.ndarray | None, rounds: int, detail: np.ndarray, lam: float
) -> np.ndarray:
    """Σ filter ∗ map, for the maps that minimise ½‖known · (detail − Σ filter ∗ map)‖² + lam · Σ‖map‖₁."""

    def coded(signal: np.ndarray) -> np.ndarray:
        pursuit = start_pursuit(
            method, signal, filters, known, low_frequency=known is not None and not is_basis(filters)
        )
        pursuit.solve(lam, TOLERANCE, rounds)
        return pursuit.reconstruction()

    return np.concatenate([coded(signal) for signal in _signals(detail, filters)])


class SparsePrior:
    """For `splitting.split`: keeps an image's base, and codes its detail with the strength as λ.

    Each call continues from the last one's code, so one round of pursuit is enough. Several dictionaries are averaged.
    """

    def __init__(self, method: str, dictionaries: Sequence[np.ndarray], first_rounds: int) -> None:
        self._method, self._dictionaries, self._first_rounds = method, dictionaries, first_rounds
        self._pursuits: dict[tuple[int, int], Pursuit] = {}

    def __call__(self, rough: np.ndarray, strength: float) -> np.ndarray:
        image = smooth_base(rough)
        signals = list(enumerate(_signals(rough - image, self._dictionaries[0])))
        for index in range(len(self._dictionaries)):
            image += np.concatenate([self._coded(index, *each, strength) for each in signals]) / len(self._dictionaries)
        return image

    def _coded(self, dictionary: int, channel: int, signal: np.ndarray, lam: float) -> np.ndarray:
        if pursuit := self._pursuits.get((dictionary, channel)):
            pursuit.retarget(signal)
            pursuit.solve(lam, TOLERANCE, 1)
        else:
            pursuit = start_pursuit(self._method, signal, self._dictionaries[dictionary])
            pursuit.solve(lam, TOLERANCE, self._first_rounds)
            self._pursuits[dictionary, channel] = pursuit
        return pursuit.reconstruction()


def _signals(planes: np.ndarray, filters: np.ndarray) -> list[np.ndarray]:
    """Colour filters code all the channels at once, and grey ones each apart."""
    return np.split(planes, len(planes) // filters.shape[1])
