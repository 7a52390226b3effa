"""Xu and Yin's patch method, with its rules for λ, rounds and partitions."""

from typing import Any, NamedTuple

import numpy as np

from csctool.convolutional.layout import filters_to_planes
from csctool.data import shipped
from csctool.dictionary import Dictionary
from csctool.errors import InputError
from csctool.operators.base import Problem
from csctool.operators.blur import CircularBlur, OpenBlur
from csctool.operators.identity import Identity
from csctool.operators.mask import Mask
from csctool.patches.atoms import overcomplete_dct, without_constants
from csctool.patches.learning import adapted_atoms
from csctool.patches.partitions import PartitionPrior, average_partitions, corners
from csctool.splitting import Prior, Round
from csctool.tasks.methods.shrinkage import detail_gain, falling_rounds, in_opponent_colours, with_quick_steps
from csctool.tasks.options import Options, Progress, part_of


class Effort(NamedTuple):
    partitions: int
    rounds: int  # For a blur or a mask; sensing takes half as many again.
    learning: int  # Iterations of the adaptive update.


EFFORTS = {"fast": Effort(3, 12, 30), "normal": Effort(8, 18, 60), "best": Effort(16, 36, 200)}
_DRAFT_PARTITIONS = 4  # The image that the dictionary adapts to gains little from more.


def restore(problem: Problem, options: Options, progress: Progress) -> tuple[np.ndarray, dict[str, Any]]:
    effort, atoms = EFFORTS[options.effort], _atoms(options)
    lam = options.lam or _rule(problem)
    rounds = _rounds(problem, lam, effort.rounds)
    chosen = corners(atoms.shape[-1], options.partitions or effort.partitions)
    start = problem.operator.first_guess(problem.data)
    problem = with_quick_steps(problem)

    def recover(count: int, progress: Progress) -> np.ndarray:
        def prior(number: int) -> Prior:
            partition = PartitionPrior(atoms, chosen[number], start.shape)
            return in_opponent_colours(partition) if atoms.shape[1] == 1 else partition

        return average_partitions(problem, prior, count, rounds, start, progress)

    if options.adapt:
        draft = recover(min(len(chosen), _DRAFT_PARTITIONS), part_of(progress, 0, 1, 3))
        atoms = adapted_atoms(atoms, draft, effort.learning, options.seed, part_of(progress, 1, 2, 3))
        progress = part_of(progress, 2, 3, 3)
        if not isinstance(problem.operator, Identity):
            start, rounds = draft, rounds[len(rounds) // 2 :]  # The coarse structure has settled.
    return recover(len(chosen), progress), {"lambda": lam, "partitions": len(chosen)}


def _atoms(options: Options) -> np.ndarray:
    if isinstance(options.dictionary, Dictionary):
        atoms = filters_to_planes(options.dictionary.atoms)
    else:
        atoms = overcomplete_dct() if options.dictionary == "dct" else filters_to_planes(shipped("patch"))
    if atoms.shape[2] != atoms.shape[3]:
        raise InputError(
            f"the dictionary's atoms are {atoms.shape[3]}×{atoms.shape[2]}; method patch needs square ones"
        )
    if not len(atoms := without_constants(atoms)):
        raise InputError("the dictionary's atoms are all constant; learn it again")
    return atoms


def _rule(problem: Problem) -> float:
    """λ as a multiple of the noise that reaches an atom; the multiple grows as the detail drowns.

    Where data is missing the multiple stays near the paper's 1: a smaller one would only slow the solver.
    """
    gain, noise = detail_gain(problem.operator), max(problem.noise, 0.1)
    drowning = (noise / gain) ** 0.7
    if isinstance(problem.operator, CircularBlur | OpenBlur):
        multiple = 0.13 * drowning
    else:
        multiple = max(0.17 * drowning, 0.0 if isinstance(problem.operator, Identity) else 1.1)
    return min(multiple, 1.9) * noise * gain


def _rounds(problem: Problem, lam: float, count: int) -> list[Round]:
    if isinstance(problem.operator, Identity):  # The proximal map is the answer.
        return [Round(1.0, lam)]
    if isinstance(problem.operator, CircularBlur | OpenBlur):
        first, last = 60, 10
    elif isinstance(problem.operator, Mask):
        first, last = 12, 5
    else:
        first, last, count = 40, 6, count * 3 // 2
    return falling_rounds(lam, max(first, lam), max(last, lam), count)
