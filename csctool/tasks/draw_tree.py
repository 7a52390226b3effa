"""A picture of how well a tree fits its target."""

import math
from bisect import bisect_left

import numpy as np

from csctool.dictionary import Dictionary
from csctool.tree.measures import unreachable_share
from csctool.tree.objective import centred

_PANEL = 64  # The least side of a panel, in pixels.
_PANEL_GAP, _ATOM_GAP = 2, 12
_HIDDEN_SHARE = 0.002  # Of the target's energy, which may be cropped away with its faint tails.


def draw_tree(dictionary: Dictionary) -> np.ndarray:
    """A uint8 sheet with four panels for each atom: the target, its spectrum, the fitted atom, and its spectrum.

    An atom and its fit share their grey scales. Spectra are magnitudes, with the zero frequency in the centre.
    """
    assert dictionary.tree is not None
    fitted, target = dictionary.atoms.reshape(*dictionary.atoms.shape[:3], -1).mean(axis=3), dictionary.tree.target
    reach = fitted.shape[1] // 2
    if target.any():
        reaches = range(reach, target.shape[1] // 2)
        reach += bisect_left(reaches, True, key=lambda shown: unreachable_share(target, shown) <= _HIDDEN_SHARE)
    zoom = -(-_PANEL // (2 * reach + 1))
    side = zoom * (2 * reach + 1)

    pairs = np.stack([centred(atoms, 2 * reach + 1) for atoms in (target, fitted)], axis=1).astype(float)
    spectra = np.abs(np.fft.fftshift(np.fft.fft2(pairs, (side, side)), axes=(2, 3)))
    pictures = (0.5 + 0.5 * _peak_at_one(pairs)).repeat(zoom, axis=2).repeat(zoom, axis=3)
    panels = np.stack([pictures, _peak_at_one(spectra)], axis=2).reshape(len(pairs), 4, side, side)

    height, width = side + _ATOM_GAP, 4 * side + 3 * _PANEL_GAP + _ATOM_GAP
    columns = max(1, round(math.sqrt(len(panels) / 3)))
    sheet = np.full((-(-len(panels) // columns) * height + _ATOM_GAP, columns * width + _ATOM_GAP), 255, np.uint8)
    for atom, panel in np.ndindex(len(panels), 4):
        top = _ATOM_GAP + atom // columns * height
        left = _ATOM_GAP + atom % columns * width + panel * (side + _PANEL_GAP)
        sheet[top : top + side, left : left + side] = np.rint(255 * panels[atom, panel])
    return sheet


def _peak_at_one(pairs: np.ndarray) -> np.ndarray:
    return pairs / np.maximum(np.abs(pairs).max(axis=(1, 2, 3), keepdims=True), np.finfo(float).tiny)
