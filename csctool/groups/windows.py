"""Questions about the square of pixels that starts at each position. SciPy's filters would slow every start-up."""

import numpy as np


def any_lost(lost: np.ndarray, size: int) -> np.ndarray:
    """Whether the patch at each position has a lost pixel; False where no patch fits."""
    touched, span = lost, 1
    while span < size:
        shift = min(span, size - span)
        touched = touched[shift:] | touched[:-shift]
        touched = touched[:, shift:] | touched[:, :-shift]
        span += shift
    whole = np.zeros_like(lost)
    whole[: touched.shape[0], : touched.shape[1]] = touched
    return whole


def grown(lost: np.ndarray, radius: int) -> np.ndarray:
    """True within `radius` rows and columns of a lost pixel."""
    return any_lost(np.pad(lost, radius), 2 * radius + 1)[: lost.shape[0], : lost.shape[1]]


def deep(lost: np.ndarray, radius: int) -> np.ndarray:
    """True where no known pixel lies within `radius` rows and columns."""
    return ~grown(~lost, radius)


def box_around(lost: np.ndarray, margin: int) -> tuple[slice, slice]:
    """The smallest box that holds every lost pixel with this margin."""
    rows, columns = (np.flatnonzero(lost.any(axis=axis)) for axis in (1, 0))
    down, across = (slice(max(found[0] - margin, 0), found[-1] + margin + 1) for found in (rows, columns))
    return down, across
