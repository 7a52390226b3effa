"""A patch dictionary from images, as in section 4.2 of Xu and Yin.

It has a constant atom for each channel, then atoms of zero mean.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from csctool.errors import InputError
from csctool.image.boxes import any_in_patch
from csctool.image.scale import WHITE
from csctool.runtime.memory import require_memory
from csctool.runtime.progress import report_progress
from csctool.sparse.patch.bpg import iterate_bpg
from csctool.sparse.training_data import Example

_ADAPTING_LAM = 12.0  # A recovered image has fainter detail than a clean one.
_PATCHES = 20_000


def learn_patch_atoms(
    examples: Sequence[Example],
    count: int,
    size: int,
    lam: float,
    iterations: int,
    seed: int,
    start: np.ndarray | None = None,
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield (atoms, objective) each iteration: `count` learned atoms after the constant ones. It may stop early.

    With `start`, learning continues from those atoms, whose number and size replace `count` and `size`.
    """
    rng = np.random.default_rng(seed)
    if start is not None:
        start = remove_constants(start)
        count, size = len(start), start.shape[-1]
    if size < 2 or not count:
        raise InputError("a patch dictionary needs atoms of at least 2×2 pixels that are not constant")
    patches = sample_patches(examples, size, max(_PATCHES, 50 * count), rng)
    if np.abs(patches).max() < 1e-3:  # What is left is rounding.
        raise InputError("the images are flat, so there is nothing to learn from them")
    if start is None:
        start = remove_constants(rng.standard_normal((count, *patches.shape[1:])))
        start /= np.sqrt(np.square(start).sum(axis=(1, 2, 3), keepdims=True))
    elif start.shape[1] != patches.shape[1]:
        raise InputError(f"the starting atoms have {start.shape[1]} channels, but the images have {patches.shape[1]}")
    for atoms, objective in islice(_fit_atoms(patches, start, lam), iterations):
        yield add_constants(atoms), objective


def adapt_atoms(atoms: np.ndarray, image: np.ndarray, iterations: int, seed: int) -> np.ndarray:
    """Algorithm 2's update: go on learning atoms of zero mean from a recovered image. Grey ones see its brightness."""
    planes = image if atoms.shape[1] == len(image) else image.mean(axis=0, keepdims=True)
    patches = sample_patches([(planes, None)], atoms.shape[-1], _PATCHES, np.random.default_rng(seed))
    for done, step in enumerate(islice(_fit_atoms(patches, atoms, _ADAPTING_LAM), iterations), 1):
        atoms = step[0]
        report_progress(done / iterations)
    return atoms


def _fit_atoms(patches: np.ndarray, start: np.ndarray, lam: float) -> Iterator[tuple[np.ndarray, float]]:
    """Algorithm 3 on patches of zero mean. It runs with white at 1, the scale that its stopping rule is made for."""
    samples = patches.reshape(len(patches), -1) / np.float32(WHITE)
    for atoms, objective in iterate_bpg(samples, start.reshape(len(start), -1), lam / WHITE):
        yield atoms.reshape(start.shape), objective * WHITE**2


def sample_patches(examples: Sequence[Example], size: int, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """About `wanted` random patches with no lost pixel, less their means: (count, channels, size, size).

    Each image gives an equal share, or all that it has, and only one image is in memory at a time.
    """
    share = math.ceil(wanted / len(examples))
    found = []
    for planes, known in examples:
        if min(planes.shape[1:]) < size:
            continue
        windows = sliding_window_view(planes, (size, size), axis=(1, 2))
        broken = np.zeros(planes.shape[1:], bool) if known is None else any_in_patch(~known, size)
        corners = np.flatnonzero(~broken[: windows.shape[1], : windows.shape[2]])
        needed = 16 * min(share, len(corners)) * len(examples) * len(planes) * size**2  # With their copies.
        require_memory(needed, f"patches of size {size}", "lower the size or the atoms")
        chosen = rng.choice(corners, min(share, len(corners)), replace=False)
        rows, columns = np.divmod(chosen, windows.shape[2])
        found.append(np.moveaxis(windows[:, rows, columns], 0, 1))
    if not sum(map(len, found)):
        raise InputError(
            f"the images hold no whole {size}×{size} patch of known pixels; use a smaller size, or method lobcod"
        )
    patches = np.concatenate(found, dtype=np.float32)
    return patches - patches.mean(axis=(2, 3), keepdims=True)


def add_constants(atoms: np.ndarray) -> np.ndarray:
    channels, size = atoms.shape[1:3]
    constants = np.broadcast_to(np.eye(channels)[:, :, None, None] / size, (channels, *atoms.shape[1:]))
    return np.concatenate([constants, atoms], dtype=np.float32)


def remove_constants(atoms: np.ndarray) -> np.ndarray:
    """Take each channel's mean out of each atom, and drop the atoms that were nothing else.

    The constants cost nothing in the model, so this leaves its solution as it is.
    """
    centred = atoms - atoms.mean(axis=(2, 3), keepdims=True)
    varying = np.square(centred).sum(axis=(1, 2, 3)) > 1e-8 * np.square(atoms).sum(axis=(1, 2, 3))
    return centred[varying].astype(np.float32)


def overcomplete_dct(size: int = 8) -> np.ndarray:
    """The 4 · size² products of two cosines, as in K-SVD's paper. The first is the constant."""
    waves = np.cos(np.outer(np.arange(2 * size), np.arange(size)) * np.pi / (2 * size))
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return np.einsum("ai,bj->abij", waves, waves).reshape(-1, 1, size, size).astype(np.float32)
