"""The shipped dictionaries and weights, which `make dictionaries`, `make coder` and `make estimator` train."""

import zipfile
from functools import cache
from pathlib import Path

import numpy as np

from csctool.errors import InputError

WEIGHTS_VERSION = 1


def load_shipped(name: str, key: str = "atoms") -> np.ndarray:
    """One array of the file `name`.npz. Callers share it, so they must not write to it."""
    return _read(Path(__file__).with_name(f"{name}.npz"))[key]


@cache
def load_weights(name: str, folder: Path = Path(__file__).parent) -> dict[str, np.ndarray]:
    """A trained network's arrays, which are stored in half precision. Callers share them too."""
    path = folder / f"{name}.npz"
    arrays = _read(path)
    if not np.array_equal(arrays.get("version", 0), WEIGHTS_VERSION):
        raise InputError(f"csctool's own file {path} is not of version {WEIGHTS_VERSION}; install csctool again")
    return {key: array.astype(np.float32) for key, array in arrays.items() if key != "version"}


@cache
def _read(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:  # The archive has checksums.
        cause = "missing" if isinstance(error, FileNotFoundError) else "damaged"
        raise InputError(f"csctool's own file {path} is {cause}; install csctool again") from error
