"""Pictures of dictionaries."""

import math
from bisect import bisect_left

import numpy as np

from csctool.dictionary import Dictionary
from csctool.sparse.tree.measures import measure_unreachable
from csctool.sparse.tree.objective import resize_centred

_PANEL = 48  # The least side of an atom's picture, in pixels.
_GAP = 4
_CONTRAST = 112  # Short of white, so that a constant atom stands out from the sheet.
_GLYPH = 15
_CURVE_HEIGHT, _CURVE_WIDTH = 64, 128
_SMOOTHING = 4  # Lines are drawn this many times too large, and then reduced.

_TREE_PANEL = 64  # The least side of a panel, in pixels.
_PANEL_GAP, _ATOM_GAP = 2, 12
_HIDDEN_SHARE = 0.002  # Of the target's energy, which may be cropped away with its faint tails.


def draw_dictionary(dictionary: Dictionary) -> np.ndarray:
    """A uint8 sheet of the atoms in reading order, each scaled to its own peak. Zero is mid-grey."""
    if dictionary.tree:
        return draw_tree(dictionary)
    atoms = dictionary.atoms.astype(float)
    atoms /= np.maximum(np.abs(atoms).max(axis=tuple(range(1, atoms.ndim)), keepdims=True), np.finfo(float).tiny)
    if atoms.ndim == 2:
        return _arrange(np.stack([_draw_curve(atom) for atom in atoms]))
    if dictionary.meta.get("features") == "hog" and atoms.ndim == 4:
        return _arrange(_draw_glyphs(atoms))
    zoom = math.ceil(_PANEL / atoms.shape[1])
    if atoms.shape[3:] in ((), (3,)):
        return _arrange(_shade(atoms, zoom))
    channels_first = np.moveaxis(atoms, 3, 1)
    return _arrange(np.stack([_arrange(_shade(atom, math.ceil(zoom / 2)), gap=1) for atom in channels_first]), 2 * _GAP)


def _shade(atoms: np.ndarray, zoom: int) -> np.ndarray:
    return np.rint(128 + _CONTRAST * atoms).astype(np.uint8).repeat(zoom, axis=1).repeat(zoom, axis=2)


def _arrange(panels: np.ndarray, gap: int = _GAP) -> np.ndarray:
    count, height, width = panels.shape[:3]
    columns = min(count, math.ceil(math.sqrt(count * height / width)))
    down, across = height + gap, width + gap
    sheet = np.full((math.ceil(count / columns) * down + gap, columns * across + gap, *panels.shape[3:]), 255, np.uint8)
    for number, panel in enumerate(panels):
        top, left = gap + number // columns * down, gap + number % columns * across
        sheet[top : top + height, left : left + width] = panel
    return sheet


def _draw_curve(atom: np.ndarray) -> np.ndarray:
    from PIL import Image, ImageDraw

    height, width = _CURVE_HEIGHT * _SMOOTHING, _CURVE_WIDTH * _SMOOTHING
    canvas = Image.new("L", (width, height), 235)
    pen = ImageDraw.Draw(canvas)
    pen.line([0, height / 2, width, height / 2], 180, _SMOOTHING)
    values = np.repeat(atom, 2) if len(atom) == 1 else atom
    points = np.column_stack([np.linspace(0.03, 0.97, len(values)) * width, (0.5 - 0.45 * values) * height])
    pen.line(points.ravel().tolist(), 0, 2 * _SMOOTHING, joint="curve")
    return np.asarray(canvas.reduce(_SMOOTHING))


def _draw_glyphs(atoms: np.ndarray) -> np.ndarray:
    """A stroke for each cell and orientation, along its edge: light if positive, dark if negative."""
    count, rows, columns, orientations = atoms.shape
    angles = (np.arange(orientations)[:, None, None] + 0.5) * np.pi / orientations
    down, right = np.mgrid[:_GLYPH, :_GLYPH] - _GLYPH // 2
    along_gradient = right * np.cos(angles) + down * np.sin(angles)
    strokes = np.maximum(1 - np.abs(along_gradient), 0) * (np.hypot(down, right) < _GLYPH / 2)
    strokes /= np.maximum(strokes.sum(axis=0), 1)
    drawn = np.einsum("mrco,oyx->mrycx", atoms, strokes).reshape(count, rows * _GLYPH, columns * _GLYPH)
    return _shade(np.clip(1.5 * drawn, -1, 1), 1)


def draw_tree(dictionary: Dictionary) -> np.ndarray:
    """A uint8 sheet with four panels for each atom: the target, its spectrum, the fitted atom, and its spectrum.

    An atom and its fit share their grey scales. Spectra are magnitudes, with the zero frequency in the centre.
    """
    assert dictionary.tree is not None
    fitted, target = dictionary.atoms.reshape(*dictionary.atoms.shape[:3], -1).mean(axis=3), dictionary.tree.target
    reach = fitted.shape[1] // 2
    if target.any():
        reaches = range(reach, target.shape[1] // 2)
        reach += bisect_left(reaches, True, key=lambda shown: measure_unreachable(target, shown) <= _HIDDEN_SHARE)
    zoom = -(-_TREE_PANEL // (2 * reach + 1))
    side = zoom * (2 * reach + 1)

    pairs = np.stack([resize_centred(atoms, 2 * reach + 1) for atoms in (target, fitted)], axis=1).astype(float)
    spectra = np.abs(np.fft.fftshift(np.fft.fft2(pairs, (side, side)), axes=(2, 3)))
    pictures = (0.5 + 0.5 * _normalise_peaks(pairs)).repeat(zoom, axis=2).repeat(zoom, axis=3)
    panels = np.stack([pictures, _normalise_peaks(spectra)], axis=2).reshape(len(pairs), 4, side, side)

    height, width = side + _ATOM_GAP, 4 * side + 3 * _PANEL_GAP + _ATOM_GAP
    columns = max(1, round(math.sqrt(len(panels) / 3)))
    sheet = np.full((-(-len(panels) // columns) * height + _ATOM_GAP, columns * width + _ATOM_GAP), 255, np.uint8)
    for atom, panel in np.ndindex(len(panels), 4):
        top = _ATOM_GAP + atom // columns * height
        left = _ATOM_GAP + atom % columns * width + panel * (side + _PANEL_GAP)
        sheet[top : top + side, left : left + side] = np.rint(255 * panels[atom, panel])
    return sheet


def _normalise_peaks(pairs: np.ndarray) -> np.ndarray:
    return pairs / np.maximum(np.abs(pairs).max(axis=(1, 2, 3), keepdims=True), np.finfo(float).tiny)
