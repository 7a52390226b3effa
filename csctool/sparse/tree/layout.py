"""The shape of a tree: which edge hangs from which, and how far apart each kernel's taps lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from csctool.dictionary import Tree

# For each tiling, the coarsest first, every tile's parent in the tiling before. The last tiling's tiles are the atoms.
Pyramid = Sequence[np.ndarray]
# For each layer, its kernels as (edges, s, s).
Kernels = list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Layer:
    """The edges at one depth. They serve different atoms, so a solver can treat them all at once."""

    parents: np.ndarray  # Positions in the layer above, ascending; zeros in the first layer.
    taps: np.ndarray  # (s,): a kernel's offsets along either axis

    def sum_siblings(self, values: np.ndarray) -> np.ndarray:
        """From a value for each edge, the sum for each parent."""
        if self.parents[-1] == len(values) - 1:
            return values
        return np.stack([part.sum(axis=0) for part in np.split(values, np.flatnonzero(np.diff(self.parents)) + 1)])


@dataclass(frozen=True, eq=False)
class Layout:
    layers: list[Layer]
    atoms: np.ndarray  # The atom at each edge of the last layer.

    @property
    def reach(self) -> int:
        """How far an atom can extend from its centre (Equation 5)."""
        return sum(int(layer.taps[-1]) for layer in self.layers)

    def tree(self, kernels: Kernels, target: np.ndarray) -> Tree:
        """The stored form, with the edges numbered layer by layer."""
        counts = [len(layer.parents) for layer in self.layers]
        starts = np.cumsum([0, *counts[:-1]])
        return Tree(
            kernels=np.concatenate(kernels).astype(np.float32),
            dilations=np.repeat([layer.taps[1] - layer.taps[0] for layer in self.layers], counts),
            parents=np.concatenate(
                [layer.parents + above for layer, above in zip(self.layers, [-1, *starts[:-1]], strict=True)]
            ),
            leaves=starts[-1] + np.argsort(self.atoms),
            target=target.astype(np.float32),
        )


def lay_out(pyramid: Pyramid, dilations: Sequence[int], radius: int) -> Layout:
    """Give every tile a chain of edges, hung from its parent's (section 4.1.2). `dilations` has one for each depth."""
    edges_per_tile = len(dilations) // len(pyramid)
    parents: list[np.ndarray] = []
    order = np.zeros(1, int)
    for parent_tiles in pyramid:
        above = np.argsort(order)[parent_tiles]
        order = np.argsort(above, kind="stable")
        parents += [above[order]] + [np.arange(len(order))] * (edges_per_tile - 1)
    steps = np.arange(-radius, radius + 1)
    return Layout([Layer(above, dilation * steps) for above, dilation in zip(parents, dilations, strict=True)], order)


def grow_dilations(levels: int, edges_per_tile: int) -> list[int]:
    """Equation 25: the taps spread by one more pixel every `edges_per_tile` edges."""
    return [max(1, -(-depth // edges_per_tile)) for depth in range(levels * edges_per_tile)]


def cap_dilations(levels: int, edges_per_tile: int, radius: int, reach: int) -> list[int]:
    """Equation 25, stopped from growing once the tree has `reach`: taps beyond a small atom would be wasted."""
    growing = grow_dilations(levels, edges_per_tile)
    capped = ([min(dilation, cap) for dilation in growing] for cap in range(1, growing[-1]))
    return next((dilations for dilations in capped if radius * sum(dilations) >= reach), growing)


def cluster_atoms(atoms: np.ndarray, levels: int) -> Pyramid:
    """For atoms that come with no frequency tiling: those with like spectra share a branch.

    Ward's hierarchy of the magnitude spectra is cut so that the clusters multiply alike at every level.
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
