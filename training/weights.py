"""A training's own files of weights, in the format that `csctool.data.load_weights` reads."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from csctool.data import WEIGHTS_VERSION, load_weights
from csctool.errors import InputError

Weights = dict[str, Tensor]


def to_tensors(arrays: dict[str, np.ndarray]) -> Weights:
    """Copies, since `load_weights` shares its arrays among callers."""
    return {name: torch.tensor(array) for name, array in arrays.items()}


def read_weights(path: Path) -> Weights:
    try:
        return to_tensors(load_weights(path.stem, path.parent))
    except InputError as error:  # Its remedy, to install again, is for the shipped files.
        raise InputError(f"{path} is damaged or of another version; restore it, or delete it to train anew") from error


def save_weights(weights: Weights, path: Path, **notes: float) -> None:
    halves = {name: weight.detach().cpu().numpy().astype(np.float16) for name, weight in weights.items()}
    with path.with_suffix(".part").open("wb") as file:
        np.savez(file, version=WEIGHTS_VERSION, **halves, **notes)
    path.with_suffix(".part").replace(path)
