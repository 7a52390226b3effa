"""Total variation: minimises ½‖forward(image) − data‖² + λ · Σ‖∇image‖₂, model 15 of Xu and Yin with λ = 1 / γ."""

from dataclasses import dataclass

import numpy as np

from csctool.operators.base import Problem
from csctool.priors.base import PriorOptions, Settings
from csctool.priors.pnp import in_opponent, measure_detail_gain, pnp_admm, threshold_schedule
from csctool.runtime.compiled import compiled
from csctool.runtime.parallel import run_each


@dataclass(frozen=True, kw_only=True)
class Tuning:
    lam_scale: float  # See `_choose_lambda`.
    thresholds: tuple[float, float] | None


TUNING = {
    "identity": Tuning(lam_scale=0.16, thresholds=None),
    "mask": Tuning(lam_scale=0.1, thresholds=(5, 3)),
    "blur": Tuning(lam_scale=0.1, thresholds=(30, 3)),
    "sensing": Tuning(lam_scale=0.1, thresholds=(30, 3)),
}
ITERATIONS = {"fast": 20, "normal": 40, "best": 100}
_DUAL_STEPS = 6  # Of the proximal map, for each iteration.
_STEP = 0.24  # Under 2 / ‖∇‖² = 1/4.
_DROWNING_POWER, _MOST_MULTIPLE = 0.45, 0.85


def restore(problem: Problem, options: PriorOptions) -> tuple[np.ndarray, Settings]:
    tuning, count = TUNING[problem.operator.kind], ITERATIONS[options.effort]
    lam = options.lam or _choose_lambda(problem, tuning)
    schedule = threshold_schedule(lam, tuning.thresholds, count)
    denoiser = VariationDenoiser((len(problem.data), *problem.operator.shape), _DUAL_STEPS * count // len(schedule))
    return pnp_admm(problem, in_opponent(denoiser), schedule, cg_iterations=1), {"lambda": lam}


def _choose_lambda(problem: Problem, tuning: Tuning) -> float:
    """A multiple of the noise that reaches the detail; the multiple grows as the detail drowns."""
    gain, noise = measure_detail_gain(problem.operator), max(problem.noise.level, 0.1)
    return min(tuning.lam_scale * (noise / gain) ** _DROWNING_POWER, _MOST_MULTIPLE) * noise * gain


class VariationDenoiser:
    """Approaches the minimiser of ½‖image − noisy‖² + lam · Σ‖∇image‖₂, for each channel apart, with open borders.

    It takes projected gradient steps on the dual (Chambolle). scikit-image's version starts each call from nothing;
    inside a loop the last call's dual is worth most.
    """

    def __init__(self, shape: tuple[int, ...], iterations: int) -> None:
        channels, height, width = shape
        self._iterations = iterations
        # Vectors of length at most 1, one a pixel, after a row and a column that stay zero.
        self._dual = np.zeros((channels, 2, height + 1, width + 1), np.float32)

    def __call__(self, noisy: np.ndarray, lam: float) -> np.ndarray:
        noisy = np.ascontiguousarray(noisy, np.float32)
        images = np.empty((len(noisy), *self._dual.shape[2:]), np.float32)

        def smooth(channel: int) -> None:
            down, across = self._dual[channel]
            _ascend(noisy[channel], np.float32(lam), self._iterations, down, across, images[channel])

        run_each(smooth, range(len(noisy)))
        return images[:, :-1, :-1]


@compiled
def _ascend(
    noisy: np.ndarray, lam: np.float32, iterations: int, down: np.ndarray, across: np.ndarray, image: np.ndarray
) -> None:
    height, width = noisy.shape
    step, one = np.float32(_STEP) / lam, np.float32(1)
    for iteration in range(iterations + 1):
        for y in range(height):
            for x in range(width):
                divergence = down[y + 1, x + 1] - down[y, x + 1] + across[y + 1, x + 1] - across[y + 1, x]
                image[y, x] = noisy[y, x] + lam * divergence
            image[y, width] = image[y, width - 1]  # Repeating the border makes the differences across it zero.
        for x in range(width):
            image[height, x] = image[height - 1, x]
        if iteration == iterations:
            break
        for y in range(height):
            for x in range(width):
                vertical = down[y + 1, x + 1] + step * (image[y + 1, x] - image[y, x])
                horizontal = across[y + 1, x + 1] + step * (image[y, x + 1] - image[y, x])
                scale = one / max(one, np.sqrt(vertical * vertical + horizontal * horizontal))
                down[y + 1, x + 1], across[y + 1, x + 1] = vertical * scale, horizontal * scale
