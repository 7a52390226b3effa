"""A filter that no map uses gets no gradient, so the learners replace it."""

from collections.abc import Callable, Sequence

import numpy as np


def revived(
    filters: np.ndarray, dead: np.ndarray, residuals: Sequence[Callable[[], np.ndarray]], rng: np.random.Generator
) -> np.ndarray:
    """Replace each filter that is `dead` with a patch that the others leave unexplained, at unit norm."""
    filters = np.array(filters, np.float32, order="C")
    rows, columns = filters.shape[2:]
    for number in np.flatnonzero(dead):
        residual = residuals[int(rng.integers(len(residuals)))]()
        energy = np.square(residual, dtype=float).sum(axis=0)
        if energy.any():
            top, left = divmod(rng.choice(energy.size, p=energy.ravel() / energy.sum()), energy.shape[1])
            padded = np.pad(residual, ((0, 0), (rows // 2, rows), (columns // 2, columns)))
            patch = padded[:, top : top + rows, left : left + columns]
            filters[number] = patch / np.linalg.norm(patch)
    return filters
