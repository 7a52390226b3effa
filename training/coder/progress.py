"""How far a round has come, kept in two ways.

A checkpoint resumes the round exactly. A milestone has the weights without the optimisers' state, so it is small enough
to commit, and carries the round to another machine.
"""

import pickle
from pathlib import Path
from typing import NamedTuple

import torch

from csctool.errors import InputError
from training.weights import Weights, read_weights, save_weights


class State(NamedTuple):
    weights: Weights
    momenta: Weights
    adam: torch.optim.Adam


class Progress(NamedTuple):
    step: int = 0
    seconds: float = 0.0
    cold: bool = True  # The optimisers have no history, so the rate must warm up.


def save_progress(state: State, step: int, seconds: float, out: Path) -> None:
    """Write both files beside `out`, the round's result."""
    torch.save((state.weights, state.momenta, state.adam.state_dict(), step, seconds), out.with_suffix(".part"))
    out.with_suffix(".part").replace(out.with_suffix(".checkpoint"))
    save_weights(state.weights, out.with_suffix(".milestone.npz"), step=step, seconds=seconds)


def restore_progress(state: State, out: Path, milestones: Path | None) -> Progress:
    """Set `state` to the later of the checkpoint beside `out` and the round's milestone in the folder `milestones`."""
    progress, values = Progress(), state.weights
    if milestones and (milestone := milestones / f"{out.stem}.milestone.npz").exists():
        values = read_weights(milestone)
        if not {"step", "seconds"} <= values.keys():
            raise InputError(f"{milestone} has no step, so it is not a milestone; restore it or delete it")
        progress = Progress(int(values["step"]), float(values["seconds"]))
    if (checkpoint := out.with_suffix(".checkpoint")).exists():
        try:
            exact, momenta, adam, step, seconds = torch.load(checkpoint)
        except (OSError, EOFError, RuntimeError, pickle.UnpicklingError) as error:
            raise InputError(f"{checkpoint} is damaged; delete it to go on from a milestone, or train anew") from error
        if step >= progress.step:
            progress, values = Progress(step, seconds, cold=False), exact
            state.momenta.update(momenta)
            state.adam.load_state_dict(adam)
    for name, weight in state.weights.items():
        weight.data.copy_(values[name])
    return progress
