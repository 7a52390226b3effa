"""The road of learning a dictionary from images or 1-D signals: check, prepare, and learn a step at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np
import scipy

from csctool.dictionary import Dictionary, check_atoms
from csctool.errors import InputError, check_choice, check_positive, check_whole, warn
from csctool.methods import LEARNERS, Learner
from csctool.sparse.filters import filters_from_planes, filters_to_planes, normalise_filters
from csctool.sparse.training_data import (
    Example,
    MaskedImage,
    Prepared,
    as_signal,
    count_kept_channels,
    prepare_planes,
    prepare_signal,
)

Steps = Iterator[tuple[np.ndarray, float]]  # Atoms as planes, and the objective.

CHOICES = {
    "method": tuple(LEARNERS),
    "features": ("pixels", "hog"),
    "normalise": ("mean", "contrast", "none"),
    "boundary": ("open", "circular"),
}
FLAT = 1e-3  # Levels. Detail below this is rounding.
FAINT = 4  # In units of lambda. A random atom catches about a quarter of a patch, so weaker ones start no learning.
MOST_VALUES = 2**24  # In all the atoms together.


@dataclass(frozen=True, kw_only=True)
class LearnOptions:
    """None stands for the method's own value, or that of `init`. `lam` is in 8-bit levels."""

    method: str = "lobcod"
    atoms: int | None = None
    size: int | None = None
    lam: float | None = None
    iterations: int | None = None
    colour: bool = False
    features: str = "pixels"
    normalise: str = "mean"
    boundary: str = "open"
    init: Dictionary | None = None
    seed: int = 0


class LearningStep(NamedTuple):
    dictionary: Dictionary
    objective: float
    iteration: int  # From 1.
    total: int  # A learner that converges stops short of it.


def start_learning(examples: Sequence[MaskedImage], options: LearnOptions) -> Iterator[LearningStep]:
    """Check the options now; then learn, a step at a time. Each example is read when it is needed."""
    _check_values(options)
    if not examples:
        raise InputError("there are no images to learn from")
    first = as_signal(examples[0][0])
    is_signal = first.ndim == 1
    _check_combination(options, is_signal)
    if options.init is not None:
        options = _continue_from(options, options.init, is_signal)
    channels = count_kept_channels(first, options.colour)
    planes = partial(prepare_planes, is_signal=is_signal, channels=channels, stretch=options.lam is None)
    usual = LEARNERS[options.method]
    plan = replace(
        usual,
        atoms=int(options.atoms or usual.atoms),
        size=int(options.size or usual.size),
        lam=float(options.lam or usual.lam),
        iterations=int(options.iterations or usual.iterations),
    )
    if plan.atoms * channels * plan.size ** (1 if is_signal else 2) > MOST_VALUES:
        raise InputError(f"{plan.atoms} atoms of size {plan.size} are too many to learn; lower the atoms or the size")
    signal = partial(prepare_signal, features=options.features, normalise=options.normalise, size=plan.size)
    signals = Prepared(examples, lambda *pair: signal(*planes(*pair)))
    plan = replace(plan, lam=_fit_lambda(_find_detail(signals, plan, is_signal), plan.lam, options.lam is None))
    if plan.dictionary == "patch":
        start = None if options.init is None else filters_to_planes(options.init.atoms)
        learner = _load(plan)(
            Prepared(examples, planes), plan.atoms, plan.size, plan.lam, plan.iterations, options.seed, start
        )
    else:
        learner = _learn_filters(signals, options, plan, is_signal)
    meta = {name: getattr(options, name) for name in CHOICES}
    meta |= {"lambda": plan.lam, "images": len(examples), "seed": int(options.seed)}

    def step(iteration: int, atoms: np.ndarray, objective: float) -> LearningStep:
        if not np.isfinite(atoms).all():
            raise InputError(f"method {options.method} diverged at iteration {iteration}; try a larger lambda")
        stored = atoms[:, 0, 0].copy() if is_signal else filters_from_planes(atoms)
        dictionary = Dictionary(plan.dictionary, stored, meta | {"iterations": iteration})
        return LearningStep(dictionary, float(objective), iteration, plan.iterations)

    return (step(iteration, *outcome) for iteration, outcome in enumerate(learner, 1))


def _find_detail(signals: Sequence[Example], plan: Learner, is_signal: bool) -> float:
    """The norm of the strongest patch, which no atom's response exceeds. It stops at one that is strong enough."""
    patch = (1 if is_signal else plan.size, plan.size)
    strongest, widest = 0.0, 0
    for signal, _ in signals:
        side = signal.shape[2] if is_signal else min(signal.shape[1:])
        widest = max(widest, side)
        if np.abs(signal).max() > FLAT:
            energies = scipy.ndimage.uniform_filter(np.square(signal).sum(axis=0), patch, mode="constant")
            strongest = max(strongest, math.sqrt(float(energies.max()) * math.prod(patch)))
        if strongest > FAINT * plan.lam and plan.size < 2 * widest:
            break
    if plan.size >= 2 * widest:
        raise InputError(f"the size, {plan.size}, is far over the examples' side of {widest}; lower it")
    if not strongest:
        raise InputError("the images are flat, so there is nothing to learn from them")
    return strongest


def _fit_lambda(detail: float, lam: float, is_default: bool) -> float:
    if detail > FAINT * lam:
        return lam
    lower = float(f"{detail / 10:.2g}")
    if detail <= lam and not is_default:
        raise InputError(f"the images have no detail above lambda {lam:g}; lower it to about {lower:g} levels")
    remedy = f"it is lowered to {lower:g}" if is_default else f"little will be learned unless it is about {lower:g}"
    warn(f"the images are faint beside lambda {lam:g}, so {remedy}")
    return lower if is_default else lam


def _learn_filters(examples: Sequence[Example], options: LearnOptions, plan: Learner, is_signal: bool) -> Steps:
    rng = np.random.default_rng(options.seed)
    channels = len(examples[0][0])
    if options.init is None:
        start = rng.standard_normal((plan.atoms, channels, 1 if is_signal else plan.size, plan.size))
    elif (start := filters_to_planes(options.init.atoms)).shape[1] != channels:
        raise InputError(f"the starting atoms have {start.shape[1]} channels, but these examples need {channels}")
    keywords = {"circular": options.boundary == "circular"} if plan.takes_circular else {}
    keywords |= {"refining": options.init is not None} if plan.takes_refining else {}
    return _load(plan)(examples, normalise_filters(start), plan.lam, plan.iterations, rng, **keywords)


def _load(learner: Learner) -> Callable[..., Steps]:
    module, name = learner.function.split(":")
    return getattr(import_module(module), name)


def _check_values(options: LearnOptions) -> None:
    for name, choices in CHOICES.items():
        check_choice(name, getattr(options, name), choices)
    for name in "atoms", "size", "iterations":
        check_whole(name, getattr(options, name), optional=True)
    check_positive("lambda", options.lam, optional=True)
    check_whole("the seed", options.seed, 0)
    if not isinstance(options.init, Dictionary | None):
        raise InputError("init must come from learn or load_dictionary, which reads a file")


def _check_combination(options: LearnOptions, is_signal: bool) -> None:
    learner = LEARNERS[options.method]
    if options.boundary == "circular" and not learner.takes_circular:
        raise InputError(f"method {options.method} has open boundaries; for circular ones, choose admm or dual")
    if learner.dictionary == "patch" and (options.features, options.normalise) != ("pixels", "mean"):
        raise InputError("method bpg learns on pixels less each patch's mean; leave out features and normalise")
    if is_signal and (learner.dictionary == "patch" or options.features == "hog" or options.colour):
        raise InputError("method bpg, HOG features and colour need images, and these are 1-D signals")


def _continue_from(options: LearnOptions, init: Dictionary, is_signal: bool) -> LearnOptions:
    """`options` with the number, size and colour of the atoms that learning starts from."""
    atoms = init.atoms
    if (init.kind == "patch") != (LEARNERS[options.method].dictionary == "patch"):
        fitting = "bpg" if init.kind == "patch" else "lobcod"
        raise InputError(f"method {options.method} cannot continue a {init.kind} dictionary; method {fitting} can")
    if atoms.ndim not in ((2,) if is_signal else (3, 4)):
        examples = "1-D signals" if is_signal else "images"
        raise InputError(f"the starting atoms, of shape {atoms.shape}, do not fit {examples}")
    check_atoms(atoms)
    constants = len(filters_to_planes(atoms)[0]) if init.kind == "patch" else 0
    if options.atoms not in (None, len(atoms), len(atoms) - constants) or options.size not in (None, atoms.shape[1]):
        raise InputError(
            f"the starting dictionary has {len(atoms)} atoms of size {atoms.shape[1]}, which cannot change"
        )
    return replace(options, atoms=len(atoms), size=atoms.shape[1], colour=options.colour or atoms.shape[3:] == (3,))
