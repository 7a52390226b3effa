"""PALMTREE, the paper's Algorithm 2."""

from collections.abc import Iterator

import numpy as np

from csctool.tree.layout import Kernels
from csctool.tree.objective import Objective, Point, power

_STEP_MARGIN = 1.001  # The inverse step must be strictly above the Lipschitz constant.


def palmtree_sweeps(objective: Objective, kernels: Kernels, norm_bound: float) -> Iterator[Point]:
    """Minimise Σ ‖atom − target‖² subject to ‖kernel‖ ≤ `norm_bound`, yielding after each sweep of the tree.

    Every kernel takes one projected gradient step, after all those below it. Kernels at one depth share no atom, so
    taking a layer at a time gives exactly the iterates of the paper's depth-first order.
    """
    point = objective.at([_project(layer, norm_bound) for layer in kernels])
    while True:
        kernels, spectra = list(point.kernels), list(point.spectra)
        below = objective.below_leaves()
        for depth in reversed(range(len(kernels))):
            gram = objective.gram(depth, depth, power(point.above[depth]) * below.power)
            # The gradient and its Lipschitz constant (Equation 24) both carry a factor 2, which cancels.
            lipschitz = np.maximum(np.linalg.eigvalsh(gram)[:, -1:], np.finfo(float).tiny)
            step = objective.slope(depth, point, below) / (_STEP_MARGIN * lipschitz)
            kernels[depth] = _project(kernels[depth] - step.reshape(kernels[depth].shape), norm_bound)
            spectra[depth] = objective.spectra(depth, kernels[depth])
            below = objective.climb(depth, spectra[depth], below)
        point = objective.at(kernels, spectra)
        yield point


def _project(kernels: np.ndarray, norm_bound: float) -> np.ndarray:
    """Equation 12."""
    return kernels / np.maximum(1, np.linalg.norm(kernels, axis=(1, 2), keepdims=True) / norm_bound)
