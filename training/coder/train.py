"""Train the unrolled coder: `python -m training.coder.train PHOTOS FOLDER`.

Each round starts from the weights of the one before, and its rate falls to zero. So each leaves usable weights in
FOLDER, and shows what more time gained. Run again, the command goes on from its last checkpoint.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from csctool.data import load_weights
from csctool.priors.unrolled.network import INPUTS, SCALES, Inputs, pursue
from csctool.runtime.parallel import serial_blas
from training.coder.batches import Batch, Batches, collect
from training.coder.convolution import convolve_plainly, convolve_quickly
from training.scenes import Scenes
from training.simulation import UNCLIPPED, Shot, add_camera_noise
from training.weights import Weights, save_weights


class Round(NamedTuple):
    steps: int
    rate: float
    batches: int = 1  # In each step. Each has a thread of its own.


ROUNDS = (
    Round(4000, rate=0.01),
    Round(27_000, rate=0.007),
    Round(35_000, rate=0.005),
    Round(24_000, rate=0.003),
    Round(20_000, rate=0.0035, batches=2),
)
WIDTHS, DEPTHS = [48, 80, 128], [2, 2, 3]  # Channels and stages, by scale.
CUES, HIDDEN = 17, 32
WARM_UP, SAVE_EVERY = 100, 500
DECAY = 0.015
DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


def draw_weights(widths: list[int], depths: list[int]) -> Weights:
    def draw(*shape: int, gain: float = 0.6) -> Tensor:
        return torch.randn(shape) * gain / (shape[-2] * (9 if len(shape) > 3 else 1)) ** 0.5

    weights = {"cues": draw(CUES, HIDDEN, gain=1.5), "head.thresholds": torch.zeros(HIDDEN, widths[0])}
    weights |= {"head": draw(3, 3, INPUTS, widths[0]), "tail": draw(3, 3, widths[0], INPUTS, gain=0.06)}
    for scale, (width, depth) in enumerate(zip(widths, depths, strict=True)):
        for name in (f"early{scale}", f"late{scale}")[: SCALES - scale]:
            weights[f"{name}.analysis"] = draw(depth, 3, 3, width, width)
            weights[f"{name}.thresholds"] = torch.zeros(depth, HIDDEN, width)
            weights[f"{name}.synthesis"] = draw(depth, 3, 3, width, width, gain=0.06)
        if scale:
            weights[f"down{scale - 1}"] = draw(4 * widths[scale - 1], width)
            weights[f"up{scale - 1}"] = draw(width, 4 * widths[scale - 1])
    return weights


def measure_errors(weights: Weights, batch: Batch) -> tuple[Tensor, Tensor]:
    """Each image's root mean square error, after and before."""

    def send(array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(DEVICE)

    maps, levels, cues, unit = batch.inputs
    inputs = Inputs(send(maps), [send(level) for level in levels], send(cues), send(unit))
    convolve: Callable[..., Tensor] = convolve_quickly if DEVICE.type == "cpu" else convolve_plainly
    wanted, channels = send(batch.wanted), send(batch.channels)
    misses = pursue(inputs, weights, convolve) - wanted, wanted
    after, before = (((miss.square() * channels).mean((2, 3)).sum(1) + 0.05).sqrt() for miss in misses)
    return after, before


def find_slopes(weights: Weights, batch: Batch) -> tuple[Tensor, ...]:
    torch.set_flush_denormal(True)  # Each thread has its own setting.
    after, before = measure_errors(weights, batch)
    # The error that is left grows as about this power of the noise.
    return torch.autograd.grad((after / before**0.7).mean(), list(weights.values()))


def orthogonalise(slope: Tensor) -> Tensor:
    """The step of Jordan et al.'s Muon: singular values near 1, by Newton-Schulz iterations on the Gram matrix."""
    matrix = slope.flatten(-4, -2) if slope.ndim > 3 else slope
    if matrix.shape[-2] < matrix.shape[-1]:
        return orthogonalise(matrix.mT).mT
    gram = matrix.mT @ matrix
    size = gram.norm(dim=(-2, -1), keepdim=True) + 1e-20
    identity = torch.eye(gram.shape[-1], device=gram.device)
    gram, product = gram / size, identity / size.sqrt()
    for _ in range(4):
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * gram @ gram
        gram, product = factor @ gram @ factor, product @ factor
    return (matrix @ product).reshape(slope.shape)


def make_validation(scenes: Scenes) -> dict[str, Batch]:
    rng = np.random.default_rng(0)
    pieces = [scenes.draw(rng, 160, soft=0) for _ in range(32)]

    def add_noise(clean: np.ndarray, level: float) -> Shot:
        spectrum = np.array([[1] * 4, [len(clean) == 3] * 4])
        return Shot(clean + rng.normal(0, level, clean.shape), clean, np.full((80, 80), level), spectrum, UNCLIPPED)

    return {
        "colour 25": collect([add_noise(piece, 25) for piece in pieces]),
        "colour 4": collect([add_noise(piece, 4) for piece in pieces]),
        "grey 25": collect([add_noise(piece.mean(0, keepdims=True), 25) for piece in pieces]),
        "camera": collect([add_camera_noise(scenes.draw(rng, 160, soft=0.6), rng) for _ in range(48)]),
    }


@torch.no_grad()
def validate(weights: Weights, validation: dict[str, Batch]) -> str:
    scores = {name: 20 * (255 / measure_errors(weights, batch)[0]).log10().mean() for name, batch in validation.items()}
    return ", ".join(f"{name}: {score:.3f} dB" for name, score in scores.items())


def train_round(weights: Weights, plan: Round, sources: list[Batches], validation: dict[str, Batch], out: Path) -> None:
    """Muon moves the filters, and Adam the thresholds."""
    weights = {name: weight.to(DEVICE).requires_grad_() for name, weight in weights.items()}
    small = [name for name in weights if name.endswith(("thresholds", "cues"))]
    adam = torch.optim.Adam([weights[name] for name in small], betas=(0.9, 0.99))
    momenta = {name: torch.zeros_like(weight) for name, weight in weights.items() if name not in small}
    checkpoint, first, seconds = out.with_suffix(".checkpoint"), 0, 0.0
    if checkpoint.exists():
        values, momenta, adam_state, first, seconds = torch.load(checkpoint, DEVICE)
        adam.load_state_dict(adam_state)
        for name, weight in weights.items():
            weight.data.copy_(values[name])
    began, pool = time.process_time() - seconds, ThreadPoolExecutor(len(sources))
    batches = pool.map(partial(Batches.draw, step=first), sources)
    for step in range(first, plan.steps):
        rate = plan.rate * min((step + 1) / WARM_UP, 1) * (1 - step / plan.steps)
        by_batch = pool.map(partial(find_slopes, weights), list(batches))
        batches = pool.map(partial(Batches.draw, step=step + 1), sources)  # For threads that wait on the update.
        for weight, *slopes in zip(weights.values(), *by_batch, strict=True):
            weight.grad = sum(slopes) / len(slopes)
        adam.param_groups[0]["lr"] = rate / 8
        adam.step()
        with torch.no_grad():
            for name, momentum in momenta.items():
                weight, slope = weights[name], weights[name].grad
                assert slope is not None
                momentum.lerp_(slope, 0.08)
                weight.mul_(1 - rate * DECAY).sub_(orthogonalise(slope.lerp_(momentum, 0.92)), alpha=rate)
        if (done := step + 1) % SAVE_EVERY == 0 or done == plan.steps:
            seconds = time.process_time() - began
            torch.save((weights, momenta, adam.state_dict(), done, seconds), out.with_suffix(".part"))
            out.with_suffix(".part").replace(checkpoint)
            if done % (4 * SAVE_EVERY) == 0 or done == plan.steps:
                print(
                    f"{out.stem}, step {done}, {seconds / 60:.0f} CPU minutes: {validate(weights, validation)}",
                    flush=True,
                )
    save_weights(weights, out)


def train(photos: Path, folder: Path) -> None:
    torch.manual_seed(1)
    weights, scenes = draw_weights(WIDTHS, DEPTHS), Scenes(photos)
    validation = make_validation(Scenes(photos, held_out=True))
    folder.mkdir(parents=True, exist_ok=True)
    for number, plan in enumerate(ROUNDS, 1):
        out = folder / f"round{number}.npz"
        if not out.exists():
            sources = [Batches(scenes, seed=number + 100 * other) for other in range(plan.batches)]
            train_round(weights, plan, sources, validation, out)
        weights = {name: torch.from_numpy(array) for name, array in load_weights(out.stem, folder).items()}
    save_weights(weights, folder / "last.npz")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("folder", type=Path)
    torch.set_num_threads(1)  # More would spin while the kernels' own threads work.
    torch.set_flush_denormal(True)
    with serial_blas():
        train(**vars(parser.parse_args()))
