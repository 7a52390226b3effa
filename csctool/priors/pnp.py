"""Plug-and-play ADMM, which joins any operator to any denoiser; and the schedules and wrappers that priors share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csctool.image.colour import OPPONENT
from csctool.image.spectra import apply_response, laplacian_spectrum
from csctool.operators.base import Operator, Problem
from csctool.runtime.progress import track

Denoiser = Callable[[np.ndarray, float], np.ndarray]  # (noisy image, strength) -> clean image. It may keep state.

_CHANNEL_PENALTIES = np.array([[1], [1.6], [1.6]], np.float32)  # Hue varies less than brightness does.


class Iteration(NamedTuple):
    rho: float  # How firmly the data step holds to the denoiser's image.
    strength: float  # Handed to the denoiser: an assumed noise level, or a threshold λ / ρ.
    relaxation: float = 1.0  # Above 1, the data step is overshot, which saves iterations.
    dual_decay: float = 1.0  # The share of the dual variable that the iteration starts with.


def pnp_admm(
    problem: Problem,
    denoiser: Denoiser,
    schedule: Sequence[Iteration],
    start: np.ndarray | None = None,
    cg_iterations: int | None = None,
) -> np.ndarray:
    """From z = `start` or the operator's first guess, and u = 0, take for each entry of the schedule:

        u ← dual_decay · u
        x ← argmin ‖forward(x) − data‖² + rho · ‖x − (z − u)‖²
        v ← z + relaxation · (x − z) + u
        z ← denoiser(v, strength)
        u ← v − z

    With a fixed rho, no decay, and a denoiser that is a penalty's proximal map, this is ADMM, and z minimises
    ½‖forward(z) − data‖² + penalty(z). Where iterations are many, a data step of few `cg_iterations` keeps up.
    """
    data_step = problem.operator.data_step(problem.data, cg_iterations)
    image = problem.operator.first_guess(problem.data) if start is None else start
    dual = np.zeros_like(image)
    for rho, strength, relaxation, dual_decay in track(schedule):
        dual *= np.float32(dual_decay)
        fitted = data_step(image - dual, rho)
        noisy = (fitted if relaxation == 1 else image + np.float32(relaxation) * (fitted - image)) + dual
        image = denoiser(noisy, strength)
        dual = noisy - image
    return image


@dataclass(frozen=True, kw_only=True)
class NoiseSchedule:
    """For a denoiser that is told a noise level. That falls geometrically, and rho = rho_scale · (σ / level)²."""

    iterations: int
    first_level: float = 48.0  # The level starts here,
    first_multiple: float = 2.0  # or at this multiple of σ if that is more,
    last_multiple: float  # and ends at this multiple of σ^last_power.
    last_power: float
    bend: float = 1.0  # Above 1, more iterations are spent on high levels.
    first_rho_scale: float
    last_rho_scale: float
    relaxation: float
    dual_decay: float = 1.0
    dual_rescaling: float = 1.0  # The dual is also scaled by this power of rho's change. Exact ADMM has 1 for both.
    least_noise: float = 0.0  # σ is taken as at least this.

    def build(self, noise: float, lam: float | None = None) -> list[Iteration]:
        """For data whose σ is `noise`. `lam` replaces the last level."""
        noise = max(noise, self.least_noise)
        first, last = max(self.first_level, self.first_multiple * noise), self.last_multiple * noise**self.last_power
        done = np.linspace(0, 1, self.iterations) ** self.bend
        levels = first * (last / first) ** done
        rhos = self.first_rho_scale ** (1 - done) * self.last_rho_scale**done * (noise / levels) ** 2
        decays = self.dual_decay * np.r_[1, rhos[:-1] / rhos[1:]] ** self.dual_rescaling
        levels *= ((lam or last) / last) ** done  # Each rho stays, so a larger λ smooths more.
        relaxations = np.full(self.iterations, self.relaxation)
        return [Iteration(*values) for values in np.column_stack([rhos, levels, relaxations, decays]).tolist()]


def threshold_schedule(lam: float, thresholds: tuple[float, float] | None, count: int) -> list[Iteration]:
    """For a proximal map. Its threshold falls from the first to the last, so coarse structure settles before detail.

    With no thresholds there is one iteration: in denoising, the proximal map is the answer.
    """
    if thresholds is None:
        return [Iteration(rho=1.0, strength=lam)]
    falling = np.geomspace(max(thresholds[0], lam), max(thresholds[1], lam), count).tolist()
    return [Iteration(rho=lam / threshold, strength=threshold) for threshold in falling]


def in_opponent(denoiser: Denoiser) -> Denoiser:
    """Make a proximal map that treats channels apart work on brightness and two colour differences."""

    def denoise(noisy: np.ndarray, threshold: float) -> np.ndarray:
        if len(noisy) != 3:
            return denoiser(noisy, threshold)
        # The penalty is homogeneous, so dividing a channel by a factor raises its threshold by that factor.
        clean = denoiser(np.tensordot(OPPONENT / _CHANNEL_PENALTIES, noisy, 1), threshold)
        return np.tensordot((OPPONENT * _CHANNEL_PENALTIES).T, clean, 1)

    return denoise


def measure_detail_gain(operator: Operator) -> float:
    """The share of the amplitude of detail, a few pixels across, that reaches the data.

    Noise reaches an atom's coefficient scaled by this, so the rules for λ rest on it.
    """
    laplacian = laplacian_spectrum(operator.shape)
    band = np.exp(-0.45 * laplacian) * laplacian / (laplacian + 0.2)
    probe = apply_response(np.random.default_rng(0).standard_normal((1, *operator.shape), np.float32), band)
    # A blur's frame and clipped pixels say nothing of how strong it is.
    response = getattr(operator, "response", None)
    sensed = operator.forward(probe) if response is None else apply_response(probe, response)
    return max(float(np.linalg.norm(sensed) / np.linalg.norm(probe)), 1e-3)
