"""The layout of a patch dictionary: a constant atom for each channel, then atoms of zero mean."""

import numpy as np


def with_constants(atoms: np.ndarray) -> np.ndarray:
    channels, size = atoms.shape[1:3]
    constants = np.broadcast_to(np.eye(channels)[:, :, None, None] / size, (channels, *atoms.shape[1:]))
    return np.concatenate([constants, atoms], dtype=np.float32)


def without_constants(atoms: np.ndarray) -> np.ndarray:
    """Take each channel's mean out of each atom, and drop the atoms that were nothing else.

    The constants cost nothing in the model, so this leaves its solution as it is.
    """
    centred = atoms - atoms.mean(axis=(2, 3), keepdims=True)
    varying = np.square(centred).sum(axis=(1, 2, 3)) > 1e-8 * np.square(atoms).sum(axis=(1, 2, 3))
    return centred[varying].astype(np.float32)


def overcomplete_dct(size: int = 8) -> np.ndarray:
    """The 4 · size² products of two cosines, as in K-SVD's paper. The first is the constant."""
    waves = np.cos(np.outer(np.arange(2 * size), np.arange(size)) * np.pi / (2 * size))
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return np.einsum("ai,bj->abij", waves, waves).reshape(-1, 1, size, size).astype(np.float32)
