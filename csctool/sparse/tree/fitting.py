"""Starts, restarts and the stopping rule for either optimiser; and PALMTREE, the paper's Algorithm 2."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from csctool.image.spectra import to_power
from csctool.runtime.parallel import serial_blas
from csctool.runtime.progress import report_progress, track
from csctool.sparse.tree.gauss_newton import iterate_gauss_newton
from csctool.sparse.tree.layout import Kernels, Layout
from csctool.sparse.tree.objective import Objective, Point

_NUDGE = 0.3  # Equal kernels in a chain would stay equal under Gauss-Newton steps, so Diracs are moved by this much.
_STALL = 1e-3  # A fit ends once a window of iterations lowers the error by less than this share.
_EXACT = 1e-14  # float32 kernels hold no more.

_STEP_MARGIN = 1.001  # The inverse step must be strictly above the Lipschitz constant.


@dataclass(frozen=True)
class Optimiser:
    iterate: Callable[[Objective, Kernels], Iterator[Point]]
    window: int
    limit: int
    first_nudge: float


@dataclass(frozen=True, eq=False)
class Fit:
    kernels: Kernels
    nre: float
    iterations: int


GAUSS_NEWTON = Optimiser(iterate_gauss_newton, window=30, limit=1000, first_nudge=_NUDGE)


def palmtree(norm_bound: float = math.inf) -> Optimiser:
    return Optimiser(
        lambda objective, kernels: iterate_palmtree(objective, kernels, norm_bound),
        window=100,
        limit=8000,
        first_nudge=0,
    )


@serial_blas()
def fit_tree(
    layout: Layout,
    target: np.ndarray,
    optimiser: Optimiser,
    random_start: bool,
    restarts: int,
    seed: int,
) -> tuple[Fit, list[float]]:
    """Fit from each of `restarts` starts. Returns the best fit, and the error that each start led to."""
    objective = Objective(layout, target)
    best, errors = None, []
    for restart in track(range(restarts)):
        rng = np.random.default_rng([seed, restart])
        nudge = _NUDGE if restart else optimiser.first_nudge
        kernels = _draw_in_ball(layout, rng) if random_start else _draw_diracs(layout, nudge, rng)
        kernels[-1] *= math.sqrt(objective.energy / len(target))
        recent: deque[float] = deque(maxlen=optimiser.window + 1)
        for iteration, point in enumerate(islice(optimiser.iterate(objective, kernels), optimiser.limit), 1):
            report_progress(iteration / optimiser.limit)
            recent.append(point.nre)
            if point.nre < _EXACT or (iteration > optimiser.window and recent[0] - point.nre < _STALL * point.nre):
                break
        errors.append(point.nre)
        if best is None or point.nre < best.nre:
            best = Fit(point.kernels, point.nre, iteration)
    assert best is not None
    return best, errors


def _draw_in_ball(layout: Layout, rng: np.random.Generator) -> Kernels:
    """Each kernel drawn uniformly from the unit ball (section 4.4)."""
    kernels = []
    for layer in layout.layers:
        edges, side = len(layer.parents), len(layer.taps)
        directions = rng.standard_normal((edges, side, side))
        lengths = rng.random((edges, 1, 1)) ** (1 / side**2)
        kernels.append(directions * lengths / np.linalg.norm(directions, axis=(1, 2), keepdims=True))
    return kernels


def _draw_diracs(layout: Layout, nudge: float, rng: np.random.Generator) -> Kernels:
    kernels = [nudge * layer for layer in _draw_in_ball(layout, rng)]
    for layer in kernels:
        layer[:, layer.shape[1] // 2, layer.shape[2] // 2] += 1
    return kernels


def iterate_palmtree(objective: Objective, kernels: Kernels, norm_bound: float) -> Iterator[Point]:
    """Minimise Σ ‖atom − target‖² subject to ‖kernel‖ ≤ `norm_bound`, yielding after each sweep of the tree.

    Every kernel takes one projected gradient step, after all those below it. Kernels at one depth share no atom, so
    taking a layer at a time gives exactly the iterates of the paper's depth-first order.
    """
    point = objective.at([_project(layer, norm_bound) for layer in kernels])
    while True:
        kernels, spectra = list(point.kernels), list(point.spectra)
        below = objective.below_leaves()
        for depth in reversed(range(len(kernels))):
            gram = objective.gram(depth, depth, to_power(point.above[depth]) * below.power)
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
