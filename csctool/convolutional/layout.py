"""Between filters as they are stored, channels last, and as the solvers hold them."""

import numpy as np


def filters_to_planes(atoms: np.ndarray) -> np.ndarray:
    """(m, p), (m, p, p) or (m, p, p, channels) as float32 (m, channels, rows, columns)."""
    if atoms.ndim == 4:
        return np.ascontiguousarray(np.moveaxis(atoms, 3, 1), np.float32)
    return np.ascontiguousarray(atoms.reshape(len(atoms), 1, -1, atoms.shape[-1]), np.float32)


def filters_from_planes(filters: np.ndarray) -> np.ndarray:
    """(m, channels, rows, columns) as (m, p, p), or (m, p, p, channels) where there are several."""
    return filters[:, 0].copy() if filters.shape[1] == 1 else np.moveaxis(filters, 1, 3).copy()


def normalised(filters: np.ndarray) -> np.ndarray:
    """Each filter at unit norm; one of zeros stays so."""
    norms = np.sqrt(np.square(filters, dtype=float).sum(axis=(1, 2, 3), keepdims=True))
    return (filters / np.where(norms > 0, norms, 1)).astype(np.float32)
