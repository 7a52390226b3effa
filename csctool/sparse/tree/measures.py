"""A tree's atoms, and the paper's measures of how well they fit (section 4.1.4)."""

from functools import cache

import numpy as np

from csctool.dictionary import Tree
from csctool.sparse.tree.objective import resize_centred


def compose_atoms(tree: Tree) -> np.ndarray:
    """Each leaf's kernels convolved together (Equation 2), on the smallest square that holds them all."""

    @cache
    def path(edge: int) -> np.ndarray:
        if edge < 0:
            return np.ones((1, 1))
        above, kernel, dilation = path(tree.parents[edge]), tree.kernels[edge], tree.dilations[edge]
        size = len(above)
        result = np.zeros((size + dilation * (len(kernel) - 1),) * 2)
        for (down, across), weight in np.ndenumerate(kernel):
            result[down * dilation :, across * dilation :][:size, :size] += weight * above
        return result

    atoms = [path(leaf) for leaf in tree.leaves]
    size = max(map(len, atoms))
    return np.concatenate([resize_centred(atom[None], size) for atom in atoms]).astype(np.float32)


def count_supports(atoms: np.ndarray) -> np.ndarray:
    """For each atom, the number of pixels that reach 1% of its peak (Equation 26)."""
    magnitudes = np.abs(atoms)
    return ((magnitudes >= 0.01 * magnitudes.max(axis=(1, 2), keepdims=True)) & (magnitudes > 0)).sum(axis=(1, 2))


def sum_squared_errors(atoms: np.ndarray, target: np.ndarray) -> np.ndarray:
    size = max(atoms.shape[1], target.shape[1])
    return np.square(resize_centred(atoms, size) - resize_centred(target, size), dtype=np.float64).sum(axis=(1, 2))


def psnr_star(atoms: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each atom's PSNR, its error averaged over the target's effective support (Equation 27); NaN if that is empty."""
    ranges = target.max(axis=(1, 2), initial=0).astype(float) - target.min(axis=(1, 2), initial=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = ranges**2 * count_supports(target) / sum_squared_errors(atoms, target)
        return np.where(ranges > 0, 10 * np.log10(ratios), np.nan)


def measure_unreachable(target: np.ndarray, reach: int) -> float:
    """The share of the target's energy that lies beyond `reach`: no tree can bring the NRE under it."""
    beyond = sum_squared_errors(resize_centred(target, 2 * reach + 1), target)
    return float(beyond.sum() / np.square(target, dtype=np.float64).sum())
