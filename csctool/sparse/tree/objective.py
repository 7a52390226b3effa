"""The misfit Φ = Σ ‖atom − target‖² of a tree, and the pieces of its derivatives.

This is Equation 9 when the codes keep the atoms apart. It is computed on the spectra of the smallest grid that holds
the reachable support: nothing wraps round there, and convolutions are products.
"""

from dataclasses import dataclass

import numpy as np

from csctool.image.spectra import to_power
from csctool.sparse.tree.layout import Kernels, Layout


def resize_centred(atoms: np.ndarray, size: int) -> np.ndarray:
    """Square atoms, cropped or padded to `size` about their centre, which is at index size // 2."""
    before = size // 2 - atoms.shape[1] // 2
    if size <= atoms.shape[1]:
        return atoms[:, -before : size - before, -before : size - before]
    margins = (before, size - atoms.shape[1] - before)
    return np.pad(atoms, ((0, 0), margins, margins))


@dataclass(frozen=True, eq=False)
class Point:
    """Kernels, with what every use of them needs. Each list has an entry for each layer."""

    kernels: Kernels
    spectra: list[np.ndarray]
    above: list[np.ndarray]  # The product of the spectra from the root to the edge, without its own (Equation 19).
    nre: float  # Φ over the target's energy (Equation 29).


@dataclass(frozen=True, eq=False)
class Below:
    """All that an edge needs to know of the atoms under it; it takes the place of Equation 20's B and the residual."""

    power: np.ndarray  # Σ |path to the leaf|²
    match: np.ndarray  # Σ conj(path to the leaf) · target


class Objective:
    def __init__(self, layout: Layout, target: np.ndarray) -> None:
        self.layers = layout.layers
        self._size = 2 * layout.reach + 1
        reachable = resize_centred(target[layout.atoms].astype(np.float64), self._size)
        self._target = np.fft.rfft2(np.fft.ifftshift(reachable, axes=(1, 2)))
        self.energy = float(np.square(target, dtype=np.float64).sum())
        self._unreachable = max(0.0, self.energy - float(np.square(reachable).sum()))
        # Half the spectrum is kept, so all its columns but the first count twice.
        self._weights = np.r_[1, np.full(layout.reach, 2)] / self._size**2
        self._roots = np.exp(2j * np.pi * np.arange(self._size) / self._size)

    def at(self, kernels: Kernels, spectra: list[np.ndarray] | None = None) -> Point:
        spectra = spectra or [self.spectra(depth, layer) for depth, layer in enumerate(kernels)]
        above, product = [], np.ones_like(self._target[:1])
        for layer, spectrum in zip(self.layers, spectra, strict=True):
            above.append(product[layer.parents])
            product = above[-1] * spectrum
        misfit = float((to_power(product - self._target) @ self._weights).sum())
        return Point(kernels, spectra, above, (misfit + self._unreachable) / self.energy)

    def spectra(self, depth: int, kernels: np.ndarray) -> np.ndarray:
        waves = self._waves(-self.layers[depth].taps)
        return waves.T @ (kernels @ waves[:, : len(self._weights)])

    def below_leaves(self) -> Below:
        return Below(np.ones((len(self._target), 1, 1)), self._target)

    def climb(self, depth: int, spectra: np.ndarray, below: Below) -> Below:
        """From what lies below the edges at `depth`, what lies below their parents."""
        add = self.layers[depth].sum_siblings
        return Below(add(to_power(spectra) * below.power), add(spectra.conj() * below.match))

    def slope(self, depth: int, point: Point, below: Below) -> np.ndarray:
        """Half the gradient of Φ in a layer's kernels, as (edges, s²) (Equation 18)."""
        above = point.above[depth]
        residual = above * point.spectra[depth] * below.power - below.match
        return self._sample(above.conj() * residual, self.layers[depth].taps).reshape(len(above), -1)

    def gram(self, depth: int, other_depth: int, cross_spectra: np.ndarray) -> np.ndarray:
        """Inner products between the shifts of two filters by two layers' taps, as (edges, s², s²)."""
        differences = self.layers[depth].taps[:, None] - self.layers[other_depth].taps
        lags, where = np.unique(differences, return_inverse=True)
        pairs = where[:, None, :, None] * len(lags) + where[None, :, None, :]
        correlations = self._sample(cross_spectra, lags).reshape(len(cross_spectra), -1)
        return correlations[:, pairs.reshape(differences.size, differences.size)]

    def _sample(self, spectra: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The inverse transform at offsets × offsets only."""
        waves = self._waves(offsets)
        return (waves @ spectra @ (waves[:, : len(self._weights)] * self._weights).T).real

    def _waves(self, offsets: np.ndarray) -> np.ndarray:
        return self._roots[np.outer(offsets, np.arange(self._size)) % self._size]
