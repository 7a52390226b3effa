"""A tree for atoms that come with no frequency tiling: those with like spectra share a branch."""

from itertools import pairwise

import numpy as np

from csctool.tree.layout import Pyramid


def clustered_pyramid(atoms: np.ndarray, levels: int) -> Pyramid:
    """Cut Ward's hierarchy of the atoms' magnitude spectra so that the clusters multiply alike at every level.

    The paper's pyramids start with one tile for all. Learned atoms have too little in common to gain from one.
    """
    counts = [round(len(atoms) ** ((level + 1) / levels)) for level in range(levels)]
    if len(atoms) == 1:
        return [np.zeros(1, int)] * levels
    from scipy.cluster.hierarchy import cut_tree, ward

    spectra = np.abs(np.fft.rfft2(atoms.astype(float), (2 * atoms.shape[1],) * 2)).reshape(len(atoms), -1)
    hierarchy = ward(spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), np.finfo(float).tiny))
    tilings = [cut_tree(hierarchy, count)[:, 0] for count in (1, *counts)]
    return [coarse[np.unique(fine, return_index=True)[1]] for coarse, fine in pairwise(tilings)]
