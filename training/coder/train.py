"""Train the unrolled coder: `python -m training.coder.train PHOTOS FOLDER`.

Each round starts from the weights of the one before, and its rate falls to zero. So each leaves usable weights in
FOLDER, and shows what more time gained. Run again, the command goes on from its last checkpoint or milestone.
"""

import argparse
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from csctool.data import load_weights
from csctool.errors import InputError
from csctool.priors.unrolled.network import INPUTS, SCALES
from csctool.runtime.parallel import run_each, serial_blas
from training.coder.batches import Batch, collect
from training.coder.progress import State, restore_progress, save_progress
from training.coder.slopes import Workers, measure_errors, prepare_process
from training.scenes import Scenes
from training.simulation import UNCLIPPED, Shot, add_camera_noise
from training.weights import Weights, read_weights, save_weights, to_tensors


class Round(NamedTuple):
    steps: int
    rate: float
    batches: int = 1  # In each step.


ROUNDS = (
    Round(4000, rate=0.01),
    Round(27_000, rate=0.007),
    Round(35_000, rate=0.005),
    Round(24_000, rate=0.003),
    Round(20_000, rate=0.0035, batches=2),
    Round(18_000, rate=0.0045, batches=4),
    Round(51_000, rate=0.004, batches=4),
    Round(102_000, rate=0.003, batches=4),
    Round(204_000, rate=0.002, batches=4),
    Round(408_000, rate=0.0014, batches=4),
)
WIDTHS, DEPTHS = [48, 80, 128], [2, 2, 3]  # Channels and stages, by scale.
CUES, HIDDEN = 17, 32
WARM_UP, SAVE_EVERY, VALIDATE_EVERY = 100, 250, 2000
DECAY = 0.015
MILESTONES = Path(__file__).parent  # They descend from the shipped weights, so a new training leaves them alone.
Validation = dict[str, Batch]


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


def orthogonalise(slope: Tensor) -> Tensor:
    """The step of Jordan et al.'s Muon: singular values near 1, by Newton-Schulz iterations on the Gram matrix."""
    matrix = slope.flatten(-4, -2) if slope.ndim > 3 else slope
    if matrix.shape[-2] < matrix.shape[-1]:
        return orthogonalise(matrix.mT).mT
    gram = matrix.mT @ matrix
    size = gram.norm(dim=(-2, -1), keepdim=True) + 1e-20
    identity = torch.eye(gram.shape[-1])
    gram, product = gram / size, identity / size.sqrt()
    for _ in range(4):
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * gram @ gram
        gram, product = factor @ gram @ factor, product @ factor
    return (matrix @ product).reshape(slope.shape)


@torch.no_grad()
def move_filters(weights: Weights, momenta: Weights, rate: float, name: str) -> None:
    weight, slope, momentum = weights[name], weights[name].grad, momenta[name]
    assert slope is not None
    momentum.lerp_(slope, 0.08)
    weight.mul_(1 - rate * DECAY).sub_(orthogonalise(slope.lerp_(momentum, 0.92)), alpha=rate)


def make_validation(scenes: Scenes) -> Validation:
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
def validate(weights: Weights, validation: Validation) -> str:
    scores = {name: 20 * (255 / measure_errors(weights, batch)[0]).log10().mean() for name, batch in validation.items()}
    return ", ".join(f"{name}: {score:.3f} dB" for name, score in scores.items())


def train_round(
    weights: Weights, plan: Round, seed: int, scenes: Scenes, validation: Validation, out: Path, milestones: Path | None
) -> None:
    """Muon moves the filters, and Adam the thresholds."""
    weights = {name: weight.requires_grad_() for name, weight in weights.items()}
    small = [name for name in weights if name.endswith(("thresholds", "cues"))]
    adam = torch.optim.Adam([weights[name] for name in small], betas=(0.9, 0.99))
    momenta = {name: torch.zeros_like(weight) for name, weight in weights.items() if name not in small}
    state = State(weights, momenta, adam)
    first, seconds, cold = restore_progress(state, out, milestones)
    if first > plan.steps:  # Its rate has not fallen, so the weights would be poor.
        raise InputError(f"{out.stem} has reached step {first}, but ROUNDS now ends it at {plan.steps}")
    began, seeds = time.process_time() - seconds, [seed + 100 * other for other in range(plan.batches)]
    with closing(Workers(weights, scenes, seeds, first)) as workers:
        for step in range(first, plan.steps):
            seconds = workers.fill_slopes() + time.process_time() - began
            warmth = min((step + 1 - first) / WARM_UP, 1) if cold else 1
            rate = plan.rate * warmth * (1 - step / plan.steps)
            adam.param_groups[0]["lr"] = rate / 8
            adam.step()
            run_each(partial(move_filters, weights, momenta, rate), momenta)
            if (done := step + 1) % SAVE_EVERY == 0:
                save_progress(state, done, seconds, out)
            if done % VALIDATE_EVERY == 0 or done == plan.steps:
                scores = validate(weights, validation)
                print(f"{out.stem}, step {done}, {seconds / 60:.0f} CPU minutes: {scores}", flush=True)
    save_weights(weights, out)


def train(photos: Path, folder: Path, after: int) -> None:
    torch.manual_seed(1)
    weights = to_tensors(load_weights("unrolled")) if after else draw_weights(WIDTHS, DEPTHS)
    scenes, validation = Scenes(photos), make_validation(Scenes(photos, held_out=True))
    folder.mkdir(parents=True, exist_ok=True)
    for number, plan in enumerate(ROUNDS[after:], after + 1):
        out = folder / f"round{number}.npz"
        if not out.exists():
            train_round(weights, plan, number, scenes, validation, out, MILESTONES if after else None)
        weights = read_weights(out)
    save_weights(weights, folder / "last.npz")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--after", type=int, choices=range(len(ROUNDS)), default=0, help="take the shipped weights for this round's"
    )
    prepare_process()
    try:
        with serial_blas():
            train(**vars(parser.parse_args()))
    except InputError as error:
        parser.exit(1, f"{error}\n")
    except ChildProcessError as error:
        parser.exit(1, f"{error}; run the command again to go on from the last checkpoint\n")
