"""Restoring with convolutional filters, by the pursuits lobcod, admm and dual."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from csctool.convolutional.layout import filters_to_planes, normalised
from csctool.convolutional.restore import SparsePrior, fill_detail, smooth_base, to_signals, turned
from csctool.data import shipped
from csctool.dictionary import Dictionary
from csctool.operators.base import Operator, Problem
from csctool.operators.blur import CircularBlur, OpenBlur
from csctool.operators.identity import Identity
from csctool.operators.mask import Mask
from csctool.splitting import Round, split
from csctool.tasks.options import Options, Progress, part_of


class Effort(NamedTuple):
    views: int  # Turned copies of the shipped filters, whose results are averaged.
    looped_views: int  # The same within the splitting loop, where each costs far more.
    rounds: int  # Of a pursuit that starts cold.
    blur_rounds: int  # Of the splitting loop; sensing takes twice as many.
    adapt_iterations: int


EFFORTS = {"fast": Effort(1, 1, 7, 8, 8), "normal": Effort(4, 2, 8, 12, 12), "best": Effort(8, 4, 10, 20, 30)}
FOURIER_ROUNDS = 1.5  # Rounds of admm or dual, for each of lobcod.
CLEAN_SHARE = 0.1  # λ for pixels without noise, as a share of the detail's RMS. From half to twice this does as well.
ADAPT_SHARE = 1.0  # Likewise for learning, which needs a far sparser code.
BLUR_STRENGTH, SENSING_STRENGTH = 15.0, 40.0  # λ / ρ: it sets how fast the loop converges, not where.


def restore(problem: Problem, options: Options, progress: Progress) -> tuple[np.ndarray, dict[str, Any]]:
    effort = EFFORTS[options.effort]
    if options.method != "lobcod":
        effort = effort._replace(
            views=max(1, effort.views // 4), looped_views=1, rounds=round(FOURIER_ROUNDS * effort.rounds)
        )
    if isinstance(problem.operator, Mask):
        return _inpaint(problem, ~problem.operator.lost, options, effort, progress)
    return _invert(problem, options, effort, progress)


def _inpaint(
    problem: Problem, known: np.ndarray, options: Options, effort: Effort, progress: Progress
) -> tuple[np.ndarray, dict[str, Any]]:
    """Section VI-A of Zisselman, Sulam and Elad. The base is that of a smooth fill from the known pixels."""
    image = smooth_base(problem.operator.first_guess(problem.data))
    detail = (problem.data - image) * known
    lam = options.lam or max(CLEAN_SHARE * _contrast(detail[:, known]), _lam_for_noise(problem))
    dictionaries = _dictionaries(options, effort.views)
    for number, filters in enumerate(dictionaries):
        part = part_of(progress, number, number + 1, len(dictionaries))
        if options.adapt:
            filters = _adapted(filters, detail, known, lam, effort, options.seed + number, part_of(part, 0, 3, 4))
        image += fill_detail(options.method, detail, known, filters, lam, effort.rounds) / len(dictionaries)
        part(1)
    return image, {"lambda": lam, "views": len(dictionaries)}


def _invert(
    problem: Problem, options: Options, effort: Effort, progress: Progress
) -> tuple[np.ndarray, dict[str, Any]]:
    """Denoise by one pursuit; undo any other operator by the splitting loop."""
    lam = options.lam or _lam_for_noise(problem)
    is_noise = isinstance(problem.operator, Identity)
    is_blur = isinstance(problem.operator, CircularBlur | OpenBlur)
    strength = max(BLUR_STRENGTH if is_blur else SENSING_STRENGTH, 3 * lam)
    rounds = [Round(lam / strength, strength)] * effort.blur_rounds * (1 if is_blur else 2)

    def solve(dictionaries: list[np.ndarray], progress: Progress, start: np.ndarray | None = None) -> np.ndarray:
        if is_noise:
            return SparsePrior(options.method, dictionaries, effort.rounds - 2)(problem.data, lam)
        return split(problem, SparsePrior(options.method, dictionaries, effort.rounds // 2), rounds, progress, start)

    dictionaries = _dictionaries(options, effort.views if is_noise else effort.looped_views)
    draft = None
    if options.adapt:
        draft = problem.data if is_noise else solve(dictionaries[:1], part_of(progress, 0, 1, 4))
        detail, part = draft - smooth_base(draft), part_of(progress, 1, 2, 4)
        dictionaries = [
            _adapted(filters, detail, None, lam, effort, options.seed + n, part_of(part, n, n + 1, len(dictionaries)))
            for n, filters in enumerate(dictionaries)
        ]
        progress = part_of(progress, 2, 4, 4)
    image = solve(dictionaries, progress, draft)
    progress(1)
    return image, {"lambda": lam, "views": len(dictionaries)}


def _dictionaries(options: Options, views: int) -> list[np.ndarray]:
    """The user's filters are not turned: they may be made for things that have a right way up."""
    if isinstance(options.dictionary, Dictionary):
        filters = filters_to_planes(options.dictionary.atoms / np.abs(options.dictionary.atoms).max())
        return [normalised(filters[filters.any(axis=(1, 2, 3))])]
    return turned(filters_to_planes(shipped("convolutional")), views)


def _contrast(detail: np.ndarray) -> float:
    return max(math.sqrt(np.square(detail).mean(dtype=float)), 0.1)


def _lam_for_noise(problem: Problem) -> float:
    """A multiple of the noise's correlation with a filter: up to 3.4 where noise drowns the detail, less below that."""
    if not problem.noise:
        return 0.0
    gain = _gain(problem.operator, len(problem.data))
    felt = problem.noise / math.sqrt(gain)
    return problem.noise * gain * 3.4 * felt / (felt + 10)


def _gain(operator: Operator, channels: int) -> float:
    """How much of a white image's norm the operator passes."""
    probe = np.random.default_rng(0).standard_normal((channels, *operator.shape), np.float32)
    return max(float(np.linalg.norm(operator.forward(probe)) / np.linalg.norm(probe)), 1e-3)


def _adapted(
    filters: np.ndarray,
    detail: np.ndarray,
    known: np.ndarray | None,
    lam: float,
    effort: Effort,
    seed: int,
    progress: Progress,
) -> np.ndarray:
    """The filters, trained on by stochastic LoBCoD on this image's known pixels (Equation 16)."""
    from csctool.convolutional.lobcod_learning import learn_stochastic
    from csctool.convolutional.lobcod_pool import NothingToLearn

    examples = [(to_signals(detail, filters)[0], known)]  # Grey filters learn from the brightness alone.
    lam = max(lam, ADAPT_SHARE * _contrast(examples[0][0] if known is None else examples[0][0][:, known]))
    iterations, rng = effort.adapt_iterations, np.random.default_rng(seed)
    with suppress(NothingToLearn):
        for number, step in enumerate(learn_stochastic(examples, filters, lam, iterations, rng, refining=True), 1):
            filters = step[0]
            progress(number / iterations)
    return filters
