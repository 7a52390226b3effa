"""Restoring with convolutional filters, by the pursuits lobcod, admm and dual."""

import math
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from csctool.convolutional.layout import filters_to_planes, normalised
from csctool.convolutional.restore import SparsePrior, is_basis, smooth_base, sparse_detail, turned
from csctool.data import shipped
from csctool.dictionary import Dictionary
from csctool.operators.base import Problem
from csctool.operators.blur import CircularBlur, OpenBlur
from csctool.operators.identity import Identity
from csctool.operators.mask import Mask
from csctool.splitting import Prior, Round, split
from csctool.tasks.methods.shrinkage import in_opponent_colours, with_quick_steps
from csctool.tasks.options import Options, Progress, part_of


class Effort(NamedTuple):
    views: int  # Turned copies of the shipped filters, whose results are averaged; half as many in the splitting loop.
    rounds: int  # Of a pursuit that starts cold.
    blur_rounds: int  # Of the splitting loop; sensing takes twice as many.
    adaptations: int


EFFORTS = {"fast": Effort(1, 7, 8, 1), "normal": Effort(4, 8, 12, 1), "best": Effort(8, 10, 20, 2)}
FOURIER_ROUNDS = 1.5  # Rounds of admm or dual, for each of lobcod.
BASIS_FACTOR = 4  # A known basis fits exactly but overlaps much: λ is this much lower, in as many times the rounds.
CLEAN_SHARE = 0.1  # λ for pixels without noise, as a share of the detail's RMS. From half to twice this does as well.
KNOWN_SHARE, RESULT_SHARE = 0.7, 3.0  # Likewise for learning. A result has errors, which a sparser code passes over.
ADAPT_PASSES = 8
BLUR_STRENGTH, SENSING_STRENGTH = 15.0, 40.0  # λ / ρ in the splitting loop.


def restore(problem: Problem, options: Options, progress: Progress) -> tuple[np.ndarray, dict[str, Any]]:
    effort = EFFORTS[options.effort]
    if options.method != "lobcod":
        effort = effort._replace(views=max(1, effort.views // 4), rounds=round(FOURIER_ROUNDS * effort.rounds))
    is_direct = isinstance(problem.operator, Mask | Identity)
    solver = (_Direct if is_direct else _Looped)(problem, options, effort)
    dictionaries = dictionaries_for(options, effort.views if is_direct else max(1, effort.views // 2))
    stages = 1 + 2 * effort.adaptations * options.adapt
    known = ~problem.operator.lost if isinstance(problem.operator, Mask) and not problem.noise else None
    if options.adapt and known is not None:
        image = problem.operator.first_guess(problem.data)
    else:
        image = solver.solve(dictionaries, part_of(progress, 0, 1, stages))
    rng = np.random.default_rng(options.seed)
    for stage in range(1, stages, 2):
        for index, filters in enumerate(dictionaries):
            dictionaries[index] = adapted(filters, image, rng, known)
            progress((stage + (index + 1) / len(dictionaries)) / stages)
        image = solver.solve(dictionaries, part_of(progress, stage + 1, stage + 2, stages))
    return image, {"lambda": solver.lam, "views": len(dictionaries)}


class _Direct:
    """Inpaints (section VI-A of Zisselman, Sulam and Elad) or denoises, by one pursuit for each dictionary."""

    def __init__(self, problem: Problem, options: Options, effort: Effort) -> None:
        self._problem, self._method, self._rounds = problem, options.method, effort.rounds
        self._known = ~problem.operator.lost if isinstance(problem.operator, Mask) else None
        # A mean over the known pixels alone would be noisy; that of a smooth fill from them is not.
        self._base = smooth_base(problem.operator.first_guess(problem.data))
        self._detail = problem.operator.forward(problem.data - self._base)
        least = 0 if self._known is None else CLEAN_SHARE * _contrast(self._detail[:, self._known])
        if is_basis(dictionaries_for(options, 1)[0]):
            self._base, self._detail = np.zeros_like(self._base), problem.data
            self._rounds, least = BASIS_FACTOR * self._rounds, least / BASIS_FACTOR
        self.lam = options.lam or max(_lam_for_noise(problem), least)

    def solve(self, dictionaries: list[np.ndarray], progress: Progress) -> np.ndarray:
        image = self._base.copy()
        for number, filters in enumerate(dictionaries, 1):
            code = _for_colour(partial(sparse_detail, self._method, filters, self._known, self._rounds), filters)
            image += code(self._detail, self.lam) / len(dictionaries)
            progress(number / len(dictionaries))
        if self._known is None or self._problem.noise:
            return image
        return np.where(self._known, self._problem.data, image)


class _Looped:
    """Undoes any other operator by the splitting loop. Each solve starts from the last one's image."""

    def __init__(self, problem: Problem, options: Options, effort: Effort) -> None:
        self._problem, self._method, self._effort = with_quick_steps(problem), options.method, effort
        self._image: np.ndarray | None = None
        self.lam = options.lam or _lam_for_noise(problem)

    def solve(self, dictionaries: list[np.ndarray], progress: Progress) -> np.ndarray:
        is_blur = isinstance(self._problem.operator, CircularBlur | OpenBlur)
        strength = max(BLUR_STRENGTH if is_blur else SENSING_STRENGTH, 3 * self.lam)
        rounds = [Round(self.lam / strength, strength)] * self._effort.blur_rounds * (1 if is_blur else 2)
        prior = _for_colour(SparsePrior(self._method, dictionaries, self._effort.rounds // 2), dictionaries[0])
        self._image = split(self._problem, prior, rounds, progress, self._image)
        return self._image


def dictionaries_for(options: Options, views: int) -> list[np.ndarray]:
    """The user's filters are not turned: they may be made for things that have a right way up."""
    if isinstance(options.dictionary, Dictionary):
        filters = filters_to_planes(options.dictionary.atoms / np.abs(options.dictionary.atoms).max())
        return [normalised(filters[filters.any(axis=(1, 2, 3))])]
    return turned(filters_to_planes(shipped("convolutional")), views)


def _for_colour(prior: Prior, filters: np.ndarray) -> Prior:
    return in_opponent_colours(prior) if filters.shape[1] == 1 else prior


def _contrast(detail: np.ndarray) -> float:
    return max(math.sqrt(np.square(detail).mean(dtype=float)), 0.1)


def _lam_for_noise(problem: Problem) -> float:
    """A multiple of the noise's correlation with a filter: up to 3.4 where noise drowns the detail, less below that."""
    probe = np.random.default_rng(0).standard_normal((len(problem.data), *problem.operator.shape), np.float32)
    gain = max(float(np.linalg.norm(problem.operator.forward(probe)) / np.linalg.norm(probe)), 1e-3)
    felt = problem.noise / math.sqrt(gain)
    return problem.noise * gain * 3.4 * felt / (felt + 10)


def adapted(
    filters: np.ndarray, image: np.ndarray, rng: np.random.Generator, known: np.ndarray | None = None
) -> np.ndarray:
    """The filters, trained on by stochastic LoBCoD on an image's `known` pixels (Equation 16), or on a first result.

    Grey filters learn from the brightness.
    """
    from csctool.convolutional.lobcod_learning import learn_stochastic
    from csctool.convolutional.lobcod_pool import NothingToLearn

    signal = image if filters.shape[1] == len(image) else image.mean(axis=0, keepdims=True)
    detail = signal - uniform_filter(signal, 8, axes=(1, 2))
    if known is None:
        lam = RESULT_SHARE * _contrast(detail)
    else:
        lam, detail = KNOWN_SHARE * _contrast(detail[:, known]), detail * known
    with suppress(NothingToLearn):
        *_, (filters, _) = learn_stochastic([(detail, known)], filters, lam, ADAPT_PASSES, rng, refining=True)
    return filters
