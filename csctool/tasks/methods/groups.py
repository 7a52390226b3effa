"""The default method. Its λ is the noise level that the last round assumes."""

from typing import Any, NamedTuple

import numpy as np

from csctool.groups.denoising import denoise
from csctool.groups.inpainting import fill_narrow, fill_wide, grain_of, wide_holes
from csctool.groups.prior import GroupPrior, Grouping
from csctool.operators.base import Problem
from csctool.operators.blur import CircularBlur, OpenBlur
from csctool.operators.identity import Identity
from csctool.operators.mask import Mask
from csctool.splitting import Round, split
from csctool.tasks.methods.shrinkage import detail_gain, with_quick_steps
from csctool.tasks.options import Options, Progress, part_of


class Effort(NamedTuple):
    grey: Grouping
    colour: Grouping
    blur_rounds: int
    sensing_rounds: int


EFFORTS = {
    "fast": Effort(Grouping(6, 5, 24, 32, 3), Grouping(5, 5, 24, 32, 3), 6, 16),
    "normal": Effort(Grouping(6, 4, 32, 32, 3), Grouping(5, 4, 32, 32, 3), 14, 48),
    "best": Effort(Grouping(6, 3, 48, 48, 2), Grouping(4, 3, 48, 48, 2), 24, 100),
}
B = dict(c=2.1, a=0.9, g=0.0001, s0=30, w0=1.17, w1=0.45, bend=1.6, rel=1.55, eta=0.78, wg=0.0001, ws=0.0001)
S = dict(c=5, a=0.5, s0=40, w0=0.7, w1=1, bend=1, rel=1.5, resc=0.15, its=2)
N = dict(s0=1.5, s1=0.8, w=0.8, M=8, eta=0.8, rel=1.3)


def restore(problem: Problem, options: Options, progress: Progress) -> tuple[np.ndarray, dict[str, Any]]:
    operator, effort = problem.operator, EFFORTS[options.effort]
    if isinstance(operator, Identity):
        lam = options.lam or problem.noise
        return denoise(problem.data, lam, options.effort, progress), {"lambda": lam}
    grouping = effort.colour if len(problem.data) == 3 else effort.grey
    if isinstance(operator, Mask):
        return _inpaint(problem, operator.lost, options, grouping, progress)
    if isinstance(operator, CircularBlur | OpenBlur):
        rounds = _blur_rounds(problem, options.lam, effort.blur_rounds)
    else:
        problem = with_quick_steps(problem, S["its"])
        rounds = _sensing_rounds(problem, options.lam, effort.sensing_rounds)
    return split(problem, GroupPrior(grouping), rounds, progress), {"lambda": rounds[-1].strength}


def _inpaint(
    problem: Problem, lost: np.ndarray, options: Options, grouping: Grouping, progress: Progress
) -> tuple[np.ndarray, dict[str, Any]]:
    noise, hole = problem.noise, wide_holes(lost)
    lam = options.lam or noise or grain_of(problem.data, lost)
    image, parts = problem.operator.first_guess(problem.data), 2 if noise else 1
    if (narrow := lost & ~hole).any():
        image = fill_narrow(image, lost, narrow, options.effort, lam, part_of(progress, 0, 1, parts))
    if noise:
        levels = np.geomspace(N["s0"], N["s1"], N["M"])
        rounds = [Round(N["w"] / level**2, level * lam, N["rel"], N["eta"]) for level in levels.tolist()]
        image = split(problem, GroupPrior(grouping), rounds, part_of(progress, 1, 2, parts), image)
    if hole.any():
        image = fill_wide(image, hole, options.seed)
    darkest, brightest = (extreme(problem.data[:, ~lost], axis=1)[:, None, None] for extreme in (np.min, np.max))
    return image.clip(darkest, brightest), {"lambda": lam}


def _blur_rounds(problem: Problem, lam: float | None, count: int) -> list[Round]:
    noise, gain = problem.noise, detail_gain(problem.operator) / 0.3
    last = B["c"] * noise ** B["a"] * gain ** -B["g"]
    done = np.linspace(0, 1, count) ** B["bend"]
    levels = max(B["s0"], 2 * last) ** (1 - done) * last**done
    weights = B["w0"] * (B["w1"] * gain ** -B["wg"] * (noise / 2.55) ** -B["ws"]) ** done * (noise / levels) ** 2
    memories = B["eta"] * np.r_[1, weights[:-1] / weights[1:]]
    levels *= ((lam or last) / last) ** done
    return [Round(w, s, B["rel"], m) for w, s, m in zip(weights.tolist(), levels.tolist(), memories.tolist())]


def _sensing_rounds(problem: Problem, lam: float | None, count: int) -> list[Round]:
    noise = problem.noise
    last = S["c"] * max(noise / 2, 1) ** S["a"]
    done = np.linspace(0, 1, count) ** S["bend"]
    levels = max(S["s0"], 2 * last) ** (1 - done) * last**done
    weights = S["w0"] * S["w1"] ** done * (noise / levels) ** 2
    memories = np.r_[1, weights[:-1] / weights[1:]] ** S["resc"]
    levels *= ((lam or last) / last) ** done
    return [Round(w, s, S["rel"], m) for w, s, m in zip(weights.tolist(), levels.tolist(), memories.tolist())]
