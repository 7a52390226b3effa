"""The shipped dictionaries, which `make dictionaries` trains."""

from functools import cache
from pathlib import Path

import numpy as np


@cache
def shipped(name: str, key: str = "atoms") -> np.ndarray:
    """One array of the file `name`.npz. Callers share it, so they must not write to it."""
    with np.load(Path(__file__).with_name(f"{name}.npz"), allow_pickle=False) as archive:
        return archive[key]
