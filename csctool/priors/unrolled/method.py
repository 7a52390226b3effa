"""The unrolled method. Its λ is the noise level that the coder's last pass assumes.

The coder sees about a hundred pixels round each one, and knows photographs. `groups` knows what repeats in this image.
They err differently, so at higher efforts they take turns, and their results are mixed.
"""

from dataclasses import replace

import numpy as np

from csctool.image.boxes import whole_box
from csctool.image.filters import enlarge, halve
from csctool.operators.base import Problem
from csctool.operators.noise import NoiseModel
from csctool.priors.base import PriorOptions, Settings
from csctool.priors.groups.denoise import GroupDenoiser, denoise, tie_colours
from csctool.priors.groups.local import filter_locally
from csctool.priors.groups.tuning import Grouping
from csctool.priors.groups.wiener import expect_filtering
from csctool.priors.pnp import pnp_admm
from csctool.priors.unrolled import tuning
from csctool.priors.unrolled.coder import remove_noise
from csctool.runtime.progress import progress_span, track

_LEAST_LEVEL = 1e-3


def restore(problem: Problem, options: PriorOptions) -> tuple[np.ndarray, Settings]:
    kind, level, effort = problem.operator.kind, problem.noise.level, options.effort
    if kind == "identity":
        noise = replace(problem.noise, level=options.lam or level)
        # Told of noise that the image has no room for, the coder would add a faint pattern of its own.
        possible = replace(noise, level=min(noise.level, max(float(np.ptp(problem.data)) / 3, _LEAST_LEVEL)))
        return _denoise(problem.data, possible, effort), {"lambda": noise.level}
    plan, loop = tuning.SCHEDULES[kind][effort], tuning.LOOPS[kind][effort]
    if "groups" in loop.then:
        expect_filtering()
    if loop.more_if_clean:  # The levels have further to fall.
        plan = replace(plan, iterations=plan.iterations + round(loop.more_if_clean * _measure_cleanness(level)))
    schedule = plan.build(level, options.lam)
    turns, groupings = loop.list_turns(len(schedule)), loop.groupings["colour" if len(problem.data) == 3 else "grey"]
    runs = [
        pnp_admm(problem, _TakingTurns(turns, grouping), schedule, cg_iterations=loop.cg_iterations)
        for grouping in track(groupings)
    ]
    return np.mean(runs, axis=0), {"lambda": schedule[-1].strength}


def _measure_cleanness(level: float) -> float:
    """In octaves under the usual noise."""
    return float(np.log2(tuning.USUAL_NOISE / level).clip(0, 3))


class _TakingTurns:
    """A denoiser for the loop. Each result is the next turn's pilot."""

    def __init__(self, turns: list[tuning.Turn], grouping: Grouping) -> None:
        self._turns, self._count, self._groups = enumerate(turns), len(turns), GroupDenoiser(grouping)
        self._last: np.ndarray | None = None

    def __call__(self, noisy: np.ndarray, level: float) -> np.ndarray:
        number, turn = next(self._turns)
        if turn == "local":
            pilot, factor = (noisy, tuning.UNGUIDED_LEVEL) if self._last is None else (self._last, tuning.LOCAL_LEVEL)
            stride = tuning.LOCAL_STRIDES[-1 if number == self._count - 1 else min(number, 1)]
            image = filter_locally(noisy, factor * level, pilot, tuning.LOCAL_SIZES[len(noisy)], stride, number)
        elif turn == "groups":
            image = self._groups(noisy, level)
        else:
            image = remove_noise(noisy, NoiseModel(level=tuning.CODER_LEVEL * level), number)
            if turn == "both":
                image = _mix(image, self._groups(noisy, level), tuning.LOOP_SHARE)
            else:
                self._groups.follow(image)
        self._last = image
        return image


def _denoise(noisy: np.ndarray, noise: NoiseModel, effort: str) -> np.ndarray:
    is_refined = effort in tuning.DENOISING and noise.spectrum is None  # `groups` knows only white noise.
    if is_refined:
        expect_filtering()
    views, image = tuning.VIEWS[effort][noise.spectrum is not None], np.zeros_like(noisy)
    with progress_span(0, 0.5 if is_refined else 1):
        for view in track(range(views)):
            image += remove_noise(noisy, noise, view) / views
    if not is_refined:
        return image
    with progress_span(0.5, 1):
        return _refine_evenly(noisy, image, noise, effort)


def _refine_evenly(noisy: np.ndarray, pilot: np.ndarray, noise: NoiseModel, effort: str) -> np.ndarray:
    """Refine with the variance made even, and keep the pilot near the limits, where clipping has biased the noise."""
    black, white = noise.limits
    trust = (np.minimum(pilot - black, white - pilot) / (1.5 * noise.level)).clip(0, 1)
    if noise.curve is None:
        refined = _refine(noisy, pilot, noise.level, effort)
    else:
        # The transform is applied to the pilot alone, so that it bends no noise.
        shades = np.quantile(pilot[:, ::3, ::3], np.linspace(0, 1, 65))
        shades = np.r_[pilot.min() - 10 * noise.level, shades, pilot.max() + 10 * noise.level]
        even = np.r_[0, np.cumsum(np.diff(shades) / noise.curve.deviation_at((shades[1:] + shades[:-1]) / 2))]
        start = np.interp(pilot, shades, even).astype(np.float32)
        refined = _refine(start + (noisy - pilot) / noise.curve.deviation_at(pilot), start, noise.level, effort)
        refined = np.interp(refined, even, shades).astype(np.float32)
    return pilot + trust * (refined - pilot)


def _refine(noisy: np.ndarray, pilot: np.ndarray, level: float, effort: str) -> np.ndarray:
    if effort == "best" or len(noisy) == 1:
        share = tuning.GREY_SHARE if len(noisy) == 1 else tuning.COLOUR_SHARE
        refined = _mix(pilot, denoise(noisy, level, tuning.DENOISING[effort], pilot), share)
    else:
        refined = tie_colours(_mix(noisy, pilot, tuning.KEPT), level * tuning.KEPT**0.5, pilot, tuning.TYING)
    return pilot + _weigh_detail(pilot, level) * (refined - pilot)


def _weigh_detail(pilot: np.ndarray, level: float) -> np.ndarray:
    """From 0 where it is flat to 1. In a sky the coder averages more pixels than a group has, so it errs far less."""
    energy: np.ndarray = np.zeros(pilot.shape[1:], np.float32)
    for plane in pilot:
        energy[1:] += np.square(np.diff(plane, axis=0))
        energy[:, 1:] += np.square(np.diff(plane, axis=1))
    energy = np.pad(energy, [(0, -side % 8) for side in energy.shape], "edge")
    energy = halve(halve(halve(energy))) / len(pilot)  # `shrink` would add a kernel to a first run.
    weights = energy / (energy + np.float32(tuning.FLAT_SLOPE * max(level, _LEAST_LEVEL)) ** 2)
    return enlarge(weights, 8, *whole_box(pilot.shape[1:]))


def _mix(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    return second + np.float32(share) * (first - second)
