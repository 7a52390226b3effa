"""Whole-image recovery from non-overlapping patches: model 6 and Algorithm 1 of Xu and Yin.

On one partition it minimises ½‖forward(image) − data‖² + lam · Σ‖code‖₁, where each patch of the image is a free
constant plus code · atoms. The images of several partitions are averaged.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from csctool.data import load_shipped
from csctool.dictionary import Dictionary
from csctool.errors import InputError
from csctool.image.filters import smooth
from csctool.operators.base import Problem
from csctool.priors.base import PriorOptions, Settings
from csctool.priors.pnp import Iteration, in_opponent, measure_detail_gain, pnp_admm, threshold_schedule
from csctool.runtime.parallel import run_each
from csctool.runtime.progress import progress_span, split_progress, watch_progress
from csctool.sparse.filters import filters_to_planes
from csctool.sparse.patch.lasso import PatchCoder
from csctool.sparse.patch.learning import adapt_atoms, overcomplete_dct, remove_constants


@dataclass(frozen=True, kw_only=True)
class Tuning:
    lam_scale: float  # See `_choose_lambda`.
    least_multiple: float = 0.0  # Where data is missing, near the paper's 1: less would only slow the solver.
    thresholds: tuple[float, float] | None
    length: float = 1.0  # Of the schedule, beside the effort's.


@dataclass(frozen=True, kw_only=True)
class Effort:
    partitions: int
    iterations: int
    learning: int  # Iterations of the adaptive update.


TUNING = {
    "identity": Tuning(lam_scale=0.83, thresholds=None),
    "mask": Tuning(lam_scale=0.74, least_multiple=1.1, thresholds=(12, 5)),
    "blur": Tuning(lam_scale=0.31, thresholds=(60, 10)),
    "sensing": Tuning(lam_scale=0.19, least_multiple=1.1, thresholds=(40, 6), length=1.5),
}
EFFORTS = {
    "fast": Effort(partitions=3, iterations=12, learning=30),
    "normal": Effort(partitions=8, iterations=18, learning=60),
    "best": Effort(partitions=16, iterations=36, learning=200),
}
_DRAFT_PARTITIONS = 4  # The image that the dictionary adapts to gains little from more.
_DROWNING_POWER, _MOST_MULTIPLE = 0.56, 3.0

Corner = tuple[int, int]  # The size of a partition's upper-left patch, which fixes the rest.


def restore(problem: Problem, options: PriorOptions) -> tuple[np.ndarray, Settings]:
    tuning, effort, atoms = TUNING[problem.operator.kind], EFFORTS[options.effort], _choose_atoms(options)
    start = problem.operator.first_guess(problem.data)
    lam = options.lam or _choose_lambda(problem, tuning, start)
    schedule = threshold_schedule(lam, tuning.thresholds, int(tuning.length * effort.iterations))
    chosen = list_corners(atoms.shape[-1], options.partitions or effort.partitions)
    if options.adapt:
        with progress_span(0, 1, 3):
            draft = _average_partitions(problem, atoms, chosen[:_DRAFT_PARTITIONS], schedule, start)
        with progress_span(1, 2, 3):
            atoms = adapt_atoms(atoms, draft, effort.learning, options.seed)
        if len(schedule) > 1:
            start, schedule = draft, schedule[len(schedule) // 2 :]  # The coarse structure has settled.
    with progress_span(2 if options.adapt else 0, 3, 3):
        image = _average_partitions(problem, atoms, chosen, schedule, start)
    return image, {"lambda": lam, "partitions": len(chosen)}


def _average_partitions(
    problem: Problem, atoms: np.ndarray, chosen: list[Corner], schedule: list[Iteration], start: np.ndarray
) -> np.ndarray:
    listeners = split_progress(len(chosen))

    def solve(number: int) -> np.ndarray:
        denoiser = PartitionDenoiser(atoms, chosen[number], start.shape)
        with watch_progress(listeners[number]):
            return pnp_admm(problem, in_opponent(denoiser) if atoms.shape[1] == 1 else denoiser, schedule, start, 1)

    return sum(run_each(solve, range(len(chosen))), np.zeros_like(start)) / np.float32(len(chosen))


def _choose_lambda(problem: Problem, tuning: Tuning, guess: np.ndarray) -> float:
    """A multiple of the noise that reaches an atom; the multiple grows as the image's own detail drowns."""
    brightness = guess.sum(axis=0) / np.float32(math.sqrt(len(guess)))
    contrast = max(float(np.abs(smooth(brightness, 1) - smooth(brightness, 2)).mean()), 1e-3)
    gain, noise = measure_detail_gain(problem.operator), max(problem.noise.level, 0.1)
    multiple = max(tuning.lam_scale * (noise / gain / contrast) ** _DROWNING_POWER, tuning.least_multiple)
    return min(multiple, _MOST_MULTIPLE) * noise * gain


def _choose_atoms(options: PriorOptions) -> np.ndarray:
    if isinstance(options.dictionary, Dictionary):
        atoms = filters_to_planes(options.dictionary.atoms)
    else:
        atoms = overcomplete_dct() if options.dictionary == "dct" else filters_to_planes(load_shipped("patch"))
    if atoms.shape[2] != atoms.shape[3]:
        raise InputError(
            f"the dictionary's atoms are {atoms.shape[3]}×{atoms.shape[2]}; method patch needs square ones"
        )
    if not len(atoms := remove_constants(atoms)):
        raise InputError("the dictionary's atoms are all constant; learn it again")
    return atoms


def list_corners(size: int, count: int) -> list[Corner]:
    """`count` different partitions, or all size² of them.

    Up to five are the paper's. More are spread evenly, so that as few as possible share a line of their grids.
    """
    half, quarter = max(size // 2, 1), max(size // 4, 1)
    printed = list(dict.fromkeys([(size, size), (size, half), (half, size), (size, quarter), (quarter, size)]))
    if count <= len(printed):
        return printed[:count]
    stride = next(step for step in range(int(size**0.5) + 1, 2 * size) if math.gcd(step, size) == 1)
    shifts = sorted(range(size), key=lambda shift: f"{shift:016b}"[::-1])  # 0, 4, 2, 6, ...
    lattice = [(size - row, size - (stride * row + shift) % size) for shift, row in product(shifts, shifts)]
    return lattice[:count]


class PartitionDenoiser:
    """The proximal map of one partition's penalty, approached by one more pass over its codes at each call.

    Ragged patches at the borders are completed with their own last fit, so in the limit only their real pixels count.
    Grey atoms code each channel apart. Atoms with as many channels as the image code them together.
    """

    def __init__(self, atoms: np.ndarray, corner: Corner, shape: tuple[int, ...]) -> None:
        self._atoms, self._size = atoms, atoms.shape[-1]
        before = [self._size - side for side in corner]
        self._margins = [(0, 0), *((a, -(a + n) % self._size) for a, n in zip(before, shape[1:], strict=True))]
        self._inside = slice(None), *(slice(a, a + n) for a, n in zip(before, shape[1:], strict=True))
        self._coder: PatchCoder | None = None

    def __call__(self, noisy: np.ndarray, lam: float) -> np.ndarray:
        if self._coder is None:
            self._canvas = np.pad(noisy, self._margins, "symmetric")
        self._canvas[self._inside] = noisy
        size, joined = self._size, self._atoms.shape[1]
        channels, height, width = self._canvas.shape
        blocks = self._canvas.reshape(channels // joined, joined, height // size, size, width // size, size)
        blocks = blocks.transpose(0, 2, 4, 1, 3, 5)
        planes = blocks.reshape(-1, size * size)
        means = (planes @ np.full(size * size, size**-2.0, np.float32))[:, None]
        patches = (planes - means).reshape(-1, joined * size * size)
        if self._coder is None:
            self._coder = PatchCoder(self._atoms.reshape(len(self._atoms), -1), len(patches))
            fit = self._coder.solve(patches, lam)
        else:
            fit = self._coder.refine(patches, lam)
        blocks[...] = (fit.reshape(planes.shape) + means).reshape(blocks.shape)
        return self._canvas[self._inside].copy()
