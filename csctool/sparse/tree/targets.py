"""The paper's two families of target atoms, each with its pyramid of frequency tilings (section 4.1.2).

Atoms are real, even and of unit norm, so a tile stands for itself and its mirror image through the zero frequency.
"""

import math

import numpy as np

from csctool.sparse.tree.layout import Pyramid


def curvelet_pyramid(levels: int) -> Pyramid:
    """Each tiling splits its parent's low-pass tile into a smaller one and a ring, and every other ring's wedges."""
    pyramid = [np.zeros(1, int)]
    for level in range(2, levels + 1):
        parents, first_above = [np.zeros(1 + _count_wedges(0), int)], 1
        for ring in range(1, level - 1):
            wedges, wedges_above = _count_wedges(ring), _count_wedges(ring - 1)
            parents.append(first_above + np.arange(wedges) * wedges_above // wedges)
            first_above += wedges_above
        pyramid.append(np.concatenate(parents))
    return pyramid


def curvelet_atoms(levels: int) -> np.ndarray:
    """The low-pass atom, then each ring's wedges from the innermost ring out.

    The windows are those of the discrete curvelet transform of Candès, Demanet, Donoho and Ying (2006): concentric
    squares, wedges of equal slope, and squares that sum to one.
    """
    size = 2 ** (levels + 3) + 1
    # The outermost ring runs past the Nyquist frequency and is folded back, so two periods are laid out.
    frequency = np.arange(-size, size) / size
    down, across = frequency[:, None], frequency[None, :]

    def low_pass(level: int) -> np.ndarray:
        edge = _fall(np.abs(frequency) * 3 * 2 ** (levels - level) - 1)
        return np.outer(edge, edge)

    def atom(window: np.ndarray) -> np.ndarray:
        folded = np.sqrt((window**2).reshape(2, size, 2, size).sum(axis=(0, 2)))
        return np.fft.fftshift(np.fft.ifft2(folded).real)

    flat = np.abs(across) >= np.abs(down)
    slope = np.where(flat, down, across) / np.where(flat, np.where(across == 0, 1, across), down)
    turn = np.where(flat, 1 + slope, 3 - slope) / 4  # From 0 to 1 over half a circle.
    atoms = [atom(low_pass(1))]
    for ring in range(levels - 1):
        band = np.sqrt(np.maximum(low_pass(ring + 2) ** 2 - low_pass(ring + 1) ** 2, 0))
        count = _count_wedges(ring)
        for wedge in range(count):
            away = np.abs((turn - (wedge + 0.5) / count + 0.5) % 1 - 0.5)
            atoms.append(atom(band * _fall(away * count)))
    return _normalise(np.stack(atoms))


def packet_pyramid(levels: int) -> Pyramid:
    """Each tiling cuts its parent's squares in nine."""
    pyramid = [np.zeros(1, int)]
    for level in range(1, levels):
        rows, columns = np.rint(_list_packet_tiles(3**level) / 3).astype(int)
        pyramid.append(np.abs(rows * 3 ** (level - 1) + columns))
    return pyramid


def packet_atoms(levels: int) -> np.ndarray:
    """The inverse Fourier transform of each square tile, apodised by a Hann window."""
    side = 3 ** (levels - 1)
    half_width = math.ceil(5 * side / 3)  # This gives the effective support that the paper reports.
    offsets = np.arange(1 - half_width, half_width)
    envelope = np.sinc(offsets / side) * np.cos(np.pi / 2 * offsets / half_width) ** 2
    rows, columns = _list_packet_tiles(side)[:, :, None, None]
    waves = np.cos(2 * np.pi / side * (rows * offsets[:, None] + columns * offsets))
    return _normalise(waves * np.outer(envelope, envelope))


def _count_wedges(ring: int) -> int:
    """8, 16, 16, 32, 32, ... from the innermost ring out."""
    return 8 * 2 ** ((ring + 1) // 2)


def _list_packet_tiles(side: int) -> np.ndarray:
    """The (row, column) of each square, counted from the centre: the half with row * side + column >= 0, in order."""
    rows, columns = np.divmod(np.arange((side * side + 1) // 2) + side // 2, side)
    return np.stack([rows, columns - side // 2])


def _fall(position: np.ndarray) -> np.ndarray:
    """Smoothly from 1 at 0 to 0 at 1, with fall(x)² + fall(1 − x)² = 1."""
    x = np.clip(position, 1e-9, 1 - 1e-9)
    falling, rising = (np.exp(1 + 1 / np.expm1(1 - 1 / side)) for side in (x, 1 - x))
    return falling / np.hypot(falling, rising)


def _normalise(atoms: np.ndarray) -> np.ndarray:
    return atoms / np.linalg.norm(atoms, axis=(1, 2), keepdims=True)
