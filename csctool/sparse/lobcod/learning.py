"""Filter learning by LoBCoD.

Both learners minimise Σ ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ over the maps and filters of unit norm.
After each pass over their pool of crops they yield the filters, and the objective on that pool.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from csctool.errors import InputError
from csctool.image.boxes import split_evenly
from csctool.runtime.parallel import run_each
from csctool.sparse.filters import normalise_filters, replace_dead_filters
from csctool.sparse.lobcod.pursuit import LobcodPursuit
from csctool.sparse.training_data import Example

TOLERANCE = 0.1
COLD_ROUNDS = 6
ADAM_SHARE = 0.5  # Of the iterations.
ADAM_RATE = 0.24  # The norm of a filter's longest step: 0.03 a pixel at 8×8.
MOMENTUM = 0.8
MOMENTUM_RATE = 0.5  # Of a Newton step. It falls to 0 by the end.
DAMPING, LOST_DAMPING = 0.01, 60.0  # Added to each filter's curvature, in units of their mean.
BATCH_STEPS = 6
REVIVING_SHARE = 0.75  # Of the iterations. A filter replaced later would have no time to settle.
DEAD_SHARE = 0.02  # Of the median filter's usage.


CROP_SIDE = 104
CAPACITY = 48
TURNOVER = 3  # Crops replaced in an iteration; more if the run would otherwise end with images unread.


def learn_stochastic(
    examples: Sequence[Example],
    filters: np.ndarray,
    lam: float,
    iterations: int,
    rng: np.random.Generator,
    *,
    refining: bool = False,
) -> Iterator[tuple[np.ndarray, float]]:
    """Algorithm 2: a step on the filters after each few crops' needles are updated; by Adam, then by momentum.

    When `refining` good filters, Adam's long steps are left out. Where pixels are lost, the rest are shortened too, and
    no filter is replaced: one that is free to fit its few patches takes on their masks as well.
    """
    pool = Pool(examples, filters, lam, iterations, rng)
    adam_iterations = 0 if refining else round(ADAM_SHARE * iterations)
    lost_share = float(np.mean([crop.lost_share for crop in pool.crops]))
    adam, momentum = _Adam(), _Momentum(DAMPING + refining * LOST_DAMPING * lost_share)
    for iteration in range(iterations):
        crops = [pool.crops[index] for index in rng.permutation(len(pool.crops))]
        at_once = max(2, len(crops) // 12 // 2 * 2)
        objective, usage = 0.0, np.zeros(len(filters))
        for start in range(0, len(crops), at_once):
            some = crops[start : start + at_once]
            cost, gradient, used = _sum_over_crops(partial(_visit, filters, lam, TOLERANCE), some)
            objective, usage = objective + cost, usage + used
            gradient = _project_on_spheres(gradient, filters)
            momentum.watch(used)
            if iteration < adam_iterations:
                step = ADAM_RATE / np.sqrt(filters[0].size) * adam.direction(gradient)
            else:
                left = (iterations - iteration) / (iterations - adam_iterations)
                step = MOMENTUM_RATE * left * momentum.direction(gradient)
            filters = normalise_filters(filters - step)
        yield filters, objective
        if iteration < REVIVING_SHARE * iterations and not (refining and lost_share):
            filters = _replace_dead(filters, usage, crops, rng)
        pool.renew(filters)


def learn_batch(
    examples: Sequence[Example], filters: np.ndarray, lam: float, iterations: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, float]]:
    """Section IV-A: update all the needles, then take projected steps down the whole gradient (Equation 13)."""
    pool = Pool(examples, filters, lam, iterations, rng)
    rate = 1.0
    for iteration in range(iterations):
        crops = list(pool.crops)
        # With any tolerance, these small steps would soon leave the needles as they are, and learning would halt.
        objective, gradient, usage = _sum_over_crops(partial(_visit, filters, lam, 0.0), crops)
        for _ in range(BATCH_STEPS):
            direction = _divide_by_usage(_project_on_spheres(gradient, filters), usage, DAMPING)
            trial = normalise_filters(filters - rate * direction)
            cost, slope = _sum_over_crops(partial(_assess, trial, lam), crops)
            if cost < objective:
                filters, objective, gradient, rate = trial, cost, slope, rate * 1.3
            else:
                rate = max(rate / 2, 1e-3)
        yield filters, objective
        if iteration < REVIVING_SHARE * iterations:
            filters = _replace_dead(filters, usage, crops, rng)
        pool.renew(filters)


class _Adam:
    """Kingma and Ba's rule, with their constants."""

    def __init__(self) -> None:
        self._mean = self._square = np.zeros(1)
        self._steps = 0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        self._steps += 1
        self._mean = 0.9 * self._mean + 0.1 * gradient
        self._square = 0.999 * self._square + 0.001 * np.square(gradient, dtype=float)
        return self._mean / (1 - 0.9**self._steps) / (np.sqrt(self._square / (1 - 0.999**self._steps)) + 1e-8)


class _Momentum:
    """Heavy-ball steps, each filter's scaled by its usual curvature, so that one rate suits any data."""

    def __init__(self, damping: float) -> None:
        self._damping = damping
        self._velocity = self._usage = np.zeros(1)

    def watch(self, usage: np.ndarray) -> None:
        self._usage = np.maximum(0.9 * self._usage + 0.1 * usage, usage / 2)

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        self._velocity = MOMENTUM * self._velocity + _divide_by_usage(gradient, self._usage, self._damping)
        return self._velocity


def _sum_over_crops(measure: Callable[[LobcodPursuit], tuple], crops: Sequence[LobcodPursuit]) -> list[Any]:
    return [sum(parts) for parts in zip(*run_each(measure, crops), strict=True)]


def _visit(
    filters: np.ndarray, lam: float, tolerance: float, crop: LobcodPursuit
) -> tuple[float, np.ndarray, np.ndarray]:
    """Update a crop's needles; return its objective, its gradient and its use of each filter."""
    crop.refilter(filters)
    crop.solve(lam, tolerance, 1 if crop.is_warm else COLD_ROUNDS)
    return crop.objective(lam), crop.gradient(), crop.usage()


def _assess(filters: np.ndarray, lam: float, crop: LobcodPursuit) -> tuple[float, np.ndarray]:
    crop.refilter(filters)
    return crop.objective(lam), crop.gradient()


def _project_on_spheres(gradient: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Drop the part that would only lengthen a filter. It is the larger part, and would mislead Adam's scales."""
    return gradient - filters * (gradient * filters).sum(axis=(1, 2, 3), keepdims=True)


def _divide_by_usage(gradient: np.ndarray, usage: np.ndarray, damping: float) -> np.ndarray:
    return gradient / (usage + damping * usage.mean() + 1e-12)[:, None, None, None]


def _replace_dead(
    filters: np.ndarray, usage: np.ndarray, crops: Sequence[LobcodPursuit], rng: np.random.Generator
) -> np.ndarray:
    dead = usage <= DEAD_SHARE * np.median(usage)
    return normalise_filters(replace_dead_filters(filters, dead, [crop.residual for crop in crops], rng))


class NothingToLearn(InputError):
    """No filter could lower the objective."""


class Pool:
    """The crops to learn from, which keep their needles between visits.

    It holds all the examples if they fit. Otherwise crops stream through it, and one image is open at a time.
    """

    def __init__(
        self, examples: Sequence[Example], filters: np.ndarray, lam: float, iterations: int, rng: np.random.Generator
    ) -> None:
        self._rng, self._lam, self._patch = rng, lam, filters.shape[2:]
        self._side = max(CROP_SIDE, 4 * max(filters.shape[2:]))
        # Several crops from each reading, as reading is slow; few enough that every image has its turn.
        renewals, count = max(1, iterations - 1), len(examples)
        share = max(math.ceil(CAPACITY / count), min(TURNOVER, (CAPACITY + TURNOVER * renewals) // count))
        self._turnover = min(CAPACITY, max(TURNOVER, math.ceil((share * count - CAPACITY) / renewals)))
        self._holds_all = len(examples) <= CAPACITY
        self._stream = self._crops(examples, share)
        self.crops: deque[LobcodPursuit] = deque(maxlen=CAPACITY)
        self._take(CAPACITY, filters)

    def renew(self, filters: np.ndarray) -> None:
        """Replace the oldest crops, if there are others to see."""
        self._take(self._turnover, filters)

    def _take(self, count: int, filters: np.ndarray) -> None:
        self.crops.extend(LobcodPursuit(signal, filters, known) for signal, known in islice(self._stream, count))

    def _crops(self, examples: Sequence[Example], share: int) -> Iterator[Example]:
        supplied = 0
        while True:
            for index in self._rng.permutation(len(examples)):
                crops = self._cut(*examples[int(index)], share)
                supplied += len(crops)
                yield from crops
            if not supplied:
                raise NothingToLearn(f"the images have no detail above lambda {self._lam:g}; lower it, or use others")
            if self._holds_all and supplied <= CAPACITY:
                return

    def _cut(self, signal: np.ndarray, known: np.ndarray | None, share: int) -> list[Example]:
        """Up to `share` random cells of a grid, passing over those with nothing to learn from."""
        height, width = signal.shape[1:]
        rows, columns = math.ceil(height / self._side), math.ceil(width / max(self._side, self._side**2 // height))
        cells = list(product(split_evenly(height, rows), split_evenly(width, columns)))
        shuffled = (cells[index] for index in self._rng.permutation(len(cells)))
        chosen = list(islice((cell for cell in shuffled if self._has_detail(signal[:, *cell])), share + 1))
        self._holds_all &= len(chosen) <= share
        return [(signal[:, *cell].copy(), None if known is None else known[cell].copy()) for cell in chosen[:share]]

    def _has_detail(self, crop: np.ndarray) -> bool:
        """Whether any filter at all could be used: none correlates with a patch by more than the patch's norm."""
        energies = uniform_filter(np.square(crop).sum(axis=0), self._patch, mode="constant")
        return bool(energies.max() * math.prod(self._patch) > self._lam**2)
