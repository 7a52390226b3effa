"""The convolutional model as a prior, for lobcod, admm and dual: a smooth base, plus detail that is sparse."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from csctool.data import load_shipped
from csctool.dictionary import Dictionary
from csctool.operators.base import Problem
from csctool.priors.base import PriorOptions, Settings
from csctool.priors.pnp import Denoiser, Iteration, in_opponent, pnp_admm
from csctool.runtime.progress import progress_span, track
from csctool.sparse.filters import filters_to_planes, normalise_filters
from csctool.sparse.pursuit import Pursuit, start_pursuit


@dataclass(frozen=True, kw_only=True)
class Loop:
    threshold: float  # λ / ρ
    length: int  # Of the schedule, beside the effort's.


@dataclass(frozen=True, kw_only=True)
class Effort:
    views: int  # Turned copies of the shipped filters, whose results are averaged; half as many in the loop.
    rounds: int  # Of a pursuit that starts cold.
    iterations: int  # Of the loop.
    adaptations: int


# None: a pursuit solves the problem directly.
TUNING = {
    "identity": None,
    "mask": None,
    "blur": Loop(threshold=15.0, length=1),
    "sensing": Loop(threshold=40.0, length=2),
}
EFFORTS = {
    "fast": Effort(views=1, rounds=7, iterations=8, adaptations=1),
    "normal": Effort(views=4, rounds=8, iterations=12, adaptations=1),
    "best": Effort(views=8, rounds=10, iterations=20, adaptations=2),
}


FOURIER_ROUNDS = 1.5  # Rounds of admm or dual, for each of lobcod.
BASIS_FACTOR = 4  # A known basis fits exactly but overlaps much: λ is this much lower, in as many times the rounds.
CLEAN_SHARE = 0.1  # λ for pixels without noise, as a share of the detail's RMS. From half to twice this does as well.
KNOWN_SHARE, RESULT_SHARE = 0.7, 3.0  # Likewise for learning. A result has errors, which a sparser code passes over.
ADAPT_PASSES = 8
BASE_SIGMA = 1.8
TOLERANCE = 0.1
MOST_MULTIPLE, HALF_DROWNED = 3.4, 10  # See `_choose_lambda`.


def restore(problem: Problem, options: PriorOptions) -> tuple[np.ndarray, Settings]:
    loop, effort = TUNING[problem.operator.kind], EFFORTS[options.effort]
    if options.method != "lobcod":
        effort = replace(effort, views=max(1, effort.views // 4), rounds=round(FOURIER_ROUNDS * effort.rounds))
    solver = _Looped(problem, options, effort, loop) if loop else _Direct(problem, options, effort)
    dictionaries = choose_filters(options.dictionary, max(1, effort.views // 2) if loop else effort.views)
    stages = 1 + 2 * effort.adaptations * options.adapt
    known = None if problem.lost is None or problem.noise.level else ~problem.lost
    if options.adapt and known is not None:
        image = problem.operator.first_guess(problem.data)
    else:
        with progress_span(0, 1, stages):
            image = solver.solve(dictionaries)
    rng = np.random.default_rng(options.seed)
    for stage in range(1, stages, 2):
        with progress_span(stage, stage + 1, stages):
            dictionaries = [adapt_filters(filters, image, rng, known) for filters in track(dictionaries)]
        with progress_span(stage + 1, stage + 2, stages):
            image = solver.solve(dictionaries)
    return image, {"lambda": solver.lam, "views": len(dictionaries)}


class _Direct:
    """Inpaints (section VI-A of Zisselman, Sulam and Elad) or denoises, by one pursuit for each dictionary."""

    def __init__(self, problem: Problem, options: PriorOptions, effort: Effort) -> None:
        self._problem, self._method, self._rounds = problem, options.method, effort.rounds
        self._known = None if problem.lost is None else ~problem.lost
        # A mean over the known pixels alone would be noisy; that of a smooth fill from them is not.
        self._base = smooth_base(problem.operator.first_guess(problem.data))
        self._detail = problem.operator.forward(problem.data - self._base)
        least = 0 if self._known is None else CLEAN_SHARE * _measure_contrast(self._detail[:, self._known])
        if is_basis(choose_filters(options.dictionary, 1)[0]):
            self._base, self._detail = np.zeros_like(self._base), problem.data
            self._rounds, least = BASIS_FACTOR * self._rounds, least / BASIS_FACTOR
        self.lam = options.lam or max(_choose_lambda(problem), least)

    def solve(self, dictionaries: list[np.ndarray]) -> np.ndarray:
        image = self._base.copy()
        for filters in track(dictionaries):
            code = _extend_to_colour(partial(code_detail, self._method, filters, self._known, self._rounds), filters)
            image += code(self._detail, self.lam) / len(dictionaries)
        if self._known is None or self._problem.noise.level:
            return image
        return np.where(self._known, self._problem.data, image)


class _Looped:
    """Undoes any other operator by plug-and-play. Each solve starts from the last one's image."""

    def __init__(self, problem: Problem, options: PriorOptions, effort: Effort, loop: Loop) -> None:
        self._problem, self._method, self._first_rounds = problem, options.method, effort.rounds // 2
        self._image: np.ndarray | None = None
        self.lam = options.lam or _choose_lambda(problem)
        threshold = max(loop.threshold, 3 * self.lam)
        self._schedule = [Iteration(rho=self.lam / threshold, strength=threshold)] * effort.iterations * loop.length

    def solve(self, dictionaries: list[np.ndarray]) -> np.ndarray:
        denoiser = _extend_to_colour(SparseDenoiser(self._method, dictionaries, self._first_rounds), dictionaries[0])
        self._image = pnp_admm(self._problem, denoiser, self._schedule, self._image, cg_iterations=1)
        return self._image


def choose_filters(dictionary: Dictionary | str | None, views: int) -> list[np.ndarray]:
    """The user's filters are not turned: they may be made for things that have a right way up."""
    if isinstance(dictionary, Dictionary):
        filters = filters_to_planes(dictionary.atoms / np.abs(dictionary.atoms).max())
        return [normalise_filters(filters[filters.any(axis=(1, 2, 3))])]
    return make_dihedral_copies(filters_to_planes(load_shipped("convolutional")), views)


def _extend_to_colour(denoiser: Denoiser, filters: np.ndarray) -> Denoiser:
    return in_opponent(denoiser) if filters.shape[1] == 1 else denoiser


def _measure_contrast(detail: np.ndarray) -> float:
    return max(math.sqrt(np.square(detail).mean(dtype=float)), 0.1)


def _choose_lambda(problem: Problem) -> float:
    """A multiple of the noise's correlation with a filter: the most where noise drowns the detail, less below."""
    probe = np.random.default_rng(0).standard_normal((len(problem.data), *problem.operator.shape), np.float32)
    gain = max(float(np.linalg.norm(problem.operator.forward(probe)) / np.linalg.norm(probe)), 1e-3)
    felt = problem.noise.level / math.sqrt(gain)
    return problem.noise.level * gain * MOST_MULTIPLE * felt / (felt + HALF_DROWNED)


def adapt_filters(
    filters: np.ndarray, image: np.ndarray, rng: np.random.Generator, known: np.ndarray | None = None
) -> np.ndarray:
    """The filters, trained on by stochastic LoBCoD on an image's `known` pixels (Equation 16), or on a first result.

    Grey filters learn from the brightness.
    """
    from csctool.sparse.lobcod.learning import NothingToLearn, learn_stochastic

    signal = image if filters.shape[1] == len(image) else image.mean(axis=0, keepdims=True)
    detail = signal - uniform_filter(signal, 8, axes=(1, 2))
    if known is None:
        lam = RESULT_SHARE * _measure_contrast(detail)
    else:
        lam, detail = KNOWN_SHARE * _measure_contrast(detail[:, known]), detail * known
    with suppress(NothingToLearn):
        *_, (filters, _) = learn_stochastic([(detail, known)], filters, lam, ADAPT_PASSES, rng, refining=True)
    return filters


def smooth_base(planes: np.ndarray) -> np.ndarray:
    return gaussian_filter(planes, BASE_SIGMA, axes=(1, 2))


def is_basis(filters: np.ndarray) -> bool:
    """Bumps, such as Gaussians, are a known basis (Heide's section 5.3): they stand for the base as well."""
    return bool(filters.min() >= 0)


def make_dihedral_copies(filters: np.ndarray, count: int) -> list[np.ndarray]:
    """The first `count` of the filters' eight turns and mirror images. Each errs differently, so averaging pays."""
    swapped = filters.swapaxes(2, 3)
    views = [filters, filters[..., ::-1, ::-1], swapped[..., ::-1], swapped[..., ::-1, :]]
    return [np.ascontiguousarray(view) for view in (*views, *(view[..., ::-1] for view in views))][:count]


def code_detail(
    method: str, filters: np.ndarray, known: np.ndarray | None, rounds: int, detail: np.ndarray, lam: float
) -> np.ndarray:
    """Σ filter ∗ map, for the maps that minimise ½‖known · (detail − Σ filter ∗ map)‖² + lam · Σ‖map‖₁."""

    def coded(signal: np.ndarray) -> np.ndarray:
        pursuit = start_pursuit(
            method, signal, filters, known, low_frequency=known is not None and not is_basis(filters)
        )
        pursuit.solve(lam, TOLERANCE, rounds)
        return pursuit.reconstruction()

    return np.concatenate([coded(signal) for signal in _split_signals(detail, filters)])


class SparseDenoiser:
    """Keeps an image's base, and codes its detail with the strength as λ.

    Each call continues from the last one's code, so one round of pursuit is enough. Several dictionaries are averaged.
    """

    def __init__(self, method: str, dictionaries: Sequence[np.ndarray], first_rounds: int) -> None:
        self._method, self._dictionaries, self._first_rounds = method, dictionaries, first_rounds
        self._pursuits: dict[tuple[int, int], Pursuit] = {}

    def __call__(self, noisy: np.ndarray, strength: float) -> np.ndarray:
        image = smooth_base(noisy)
        signals = list(enumerate(_split_signals(noisy - image, self._dictionaries[0])))
        for index in range(len(self._dictionaries)):
            image += np.concatenate([self._coded(index, *each, strength) for each in signals]) / len(self._dictionaries)
        return image

    def _coded(self, dictionary: int, channel: int, signal: np.ndarray, lam: float) -> np.ndarray:
        if pursuit := self._pursuits.get((dictionary, channel)):
            pursuit.retarget(signal)
            pursuit.solve(lam, TOLERANCE, 1)
        else:
            pursuit = start_pursuit(self._method, signal, self._dictionaries[dictionary])
            pursuit.solve(lam, TOLERANCE, self._first_rounds)
            self._pursuits[dictionary, channel] = pursuit
        return pursuit.reconstruction()


def _split_signals(planes: np.ndarray, filters: np.ndarray) -> list[np.ndarray]:
    """Colour filters code all the channels at once, and grey ones each apart."""
    return np.split(planes, len(planes) // filters.shape[1])
