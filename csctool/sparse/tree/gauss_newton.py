"""Damped Gauss-Newton (Levenberg-Marquardt) steps on all of a tree's kernels at once.

Two kernels interact only if one lies above the other, so eliminating the edges from the leaves up solves the normal
equations with no fill-in, at a cost that is linear in the number of atoms.
"""

from collections.abc import Iterator

import numpy as np

from csctool.sparse.tree.layout import Kernels, Layer
from csctool.sparse.tree.objective import Objective, Point

_FIRST_DAMPING = 1.0
_LEAST_DAMPING = 1e-12
_MOST_DAMPING = 1e8  # A step this short that still fails to descend marks a critical point.


def iterate_gauss_newton(objective: Objective, kernels: Kernels) -> Iterator[Point]:
    """Minimise Σ ‖atom − target‖², yielding after each step. Only steps that lower it are taken."""
    point = objective.at(kernels)
    damping = _FIRST_DAMPING
    yield point
    while True:
        rows = _build_normal_equations(objective, point)
        while True:
            steps = _solve(objective.layers, rows, damping)
            trial = objective.at(
                [old - step.reshape(old.shape) for old, step in zip(point.kernels, steps, strict=True)]
            )
            if trial.nre < point.nre:
                break
            damping *= 3
            if damping > _MOST_DAMPING:
                return
        point, damping = trial, max(damping / 2, _LEAST_DAMPING)
        yield point


def _build_normal_equations(objective: Objective, point: Point) -> list[np.ndarray]:
    """Each edge's rows, by layer: a column of slopes, then its block with each edge from the root down to itself."""
    belows = [objective.below_leaves()]
    for depth in range(len(objective.layers) - 1, 0, -1):
        belows.insert(0, objective.climb(depth, point.spectra[depth], belows[0]))
    rows = []
    without: list[np.ndarray] = []  # The product along the path, with each of its kernels left out in turn.
    for depth, (layer, below) in enumerate(zip(objective.layers, belows, strict=True)):
        without = [product[layer.parents] * point.spectra[depth] for product in without] + [point.above[depth]]
        own = point.above[depth].conj() * below.power
        blocks = [objective.gram(depth, other, own * product) for other, product in enumerate(without)]
        rows.append(np.concatenate([objective.slope(depth, point, below)[:, :, None], *blocks], axis=2))
    return rows


def _solve(layers: list[Layer], rows: list[np.ndarray], damping: float) -> list[np.ndarray]:
    """Each layer's steps, as (edges, s²)."""
    taps = rows[0].shape[1]
    eliminated: list[np.ndarray] = []
    owed = np.zeros((1, rows[-1].shape[2] - 1, 1))  # What eliminating the edges below takes from the rows on the path.
    for layer, row in zip(layers[::-1], rows[::-1], strict=True):
        # Damping in proportion to each block makes the step blind to how scale is shared along a path.
        ridge = damping * row[:, :1, -taps, None] + np.finfo(float).tiny
        row = row - owed[:, -taps:]
        solved = np.linalg.inv(row[:, :, -taps:] + ridge * np.eye(taps)) @ row[:, :, :-taps]
        eliminated.insert(0, solved)
        update = row[:, :, 1:-taps].transpose(0, 2, 1) @ solved
        update += owed[:, :-taps, : update.shape[2]]
        owed = layer.sum_siblings(update)
    steps = []
    path = np.ones((1, 1, 1))  # One, for the slopes; then minus the steps from the root down.
    for layer, solved in zip(layers, eliminated, strict=True):
        path = path[layer.parents]
        steps.append(solved @ path)
        path = np.concatenate([path, -steps[-1]], axis=1)
    return steps
