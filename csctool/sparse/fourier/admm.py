"""The masked splitting of Heide, Heidrich and Wetzstein: its pursuit, and its filter learning."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from csctool.errors import InputError
from csctool.image.spectra import from_spectrum, to_spectrum
from csctool.runtime.parallel import run_each, thread_count
from csctool.sparse.fourier.banks import Grid
from csctool.sparse.fourier.learning import alternate, hold_in_memory, map_energies
from csctool.sparse.fourier.pursuit import (
    RELAXATION,
    FourierPursuit,
    apply_spectral_matrix,
    choose_grid,
    estimate_pursuit_bytes,
)
from csctool.sparse.training_data import Example

# The ρ of the split-off image. The data term has curvature 1 or 0, whatever the signal; lost pixels want a loose hold.
DATA_PENALTY, MASKED_DATA_PENALTY = 0.4, 0.08

FILTER_ITERATIONS = 8
FILTER_PENALTY = 0.5  # A filter's ρ, as a share of its maps' energy.
FILTER_DATA_PENALTY = 0.5
FILTER_RELAXATION = 1.6
FREQUENCIES_PER_BLOCK = 512
FILTER_GRIDS_HELD = 8


class AdmmPursuit(FourierPursuit):
    """Minimises ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ by Algorithm 1.

    The image D z and the maps z are split off, so that the mask and the filters never meet in one step. The system
    for z is solved by Woodbury's formula (Equation 11), with the inverse kept from one iteration to the next.
    """

    _image: np.ndarray | None = None  # The split-off image plus its scaled multiplier.

    @cached_property
    def _data_penalty(self) -> float:
        return DATA_PENALTY if self.known[self._frame].mean() > 0.8 else MASKED_DATA_PENALTY

    def _shift(self) -> float:
        return self._penalty / self._data_penalty

    def _solve_dual(self, offset: np.ndarray) -> None:
        if self._image is None:
            self._image = self.signal.copy()
        fitted = self._image + self.known * (self.signal - self._image) / (1 + self._data_penalty)
        target = 2 * fitted - self._image - offset
        self._dual = apply_spectral_matrix(self._inverse, target)
        self._response = target - self._shift() * self._dual
        self._image += RELAXATION * (offset + self._response - fitted)


def learn_filters(
    examples: Sequence[Example],
    filters: np.ndarray,
    lam: float,
    iterations: int,
    rng: np.random.Generator,
    *,
    circular: bool = False,
) -> Iterator[tuple[np.ndarray, float]]:
    """Minimise Σ ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ with ‖filter‖ ≤ 1, by Algorithm 2."""
    held = hold_in_memory(examples, filters.shape, circular, partial(estimate_bytes, filters.shape, circular))
    shapes = [signal.shape for signal, _ in held]
    if circular and len(set(shapes)) > 1:
        raise InputError("with circular boundaries the admm method needs images of one size; use method dual")
    grid = _choose_grid(filters.shape, circular, shapes)
    pursuits = [AdmmPursuit(signal, filters, known, circular=circular, grid=grid) for signal, known in held]
    yield from alternate(pursuits, FilterStep(pursuits, filters), filters, lam, iterations, rng)


def estimate_bytes(filter_shape: tuple[int, ...], circular: bool, shapes: list[tuple[int, ...]]) -> int:
    grid = _choose_grid(filter_shape, circular, shapes)
    images, (count, channels, _, _) = len(shapes), filter_shape
    grids = images * count + min(images, count) ** 2 + FILTER_GRIDS_HELD * (count + images) * channels
    grids += 2 * count * min(images, thread_count())  # Maps on their way through the FFT.
    return images * estimate_pursuit_bytes(grid, filter_shape) + 4 * math.prod(grid) * grids


def _choose_grid(filter_shape: tuple[int, ...], circular: bool, shapes: list[tuple[int, ...]]) -> Grid:
    return choose_grid(tuple(map(max, zip(*shapes, strict=True))), filter_shape, circular)


class FilterStep:
    """Algorithm 1 for the filters, with the images Z d and the constrained filters split off."""

    def __init__(self, pursuits: Sequence[AdmmPursuit], filters: np.ndarray) -> None:
        self._pursuits, self._grid = pursuits, pursuits[0].grid
        self._signals = np.stack([pursuit.signal for pursuit in pursuits])
        self._known = np.stack([pursuit.known for pursuit in pursuits])
        self._images = self._signals.copy()  # The split-off images plus their scaled multipliers.
        self._multipliers = np.zeros((*filters.shape[:2], *self._grid), np.float32)  # Of the filters; not scaled.

    def __call__(self, filters: np.ndarray) -> np.ndarray:
        energies = map_energies(self._pursuits, len(filters))
        if not energies.any():
            return filters
        penalties = (FILTER_PENALTY * np.maximum(energies, 1e-3 * energies.mean())).astype(np.float32)[
            :, None, None, None
        ]
        # With each filter in units of `scales`, the system is Zᴴ Z + I.
        scales = np.sqrt(penalties / FILTER_DATA_PENALTY)
        blocks = run_each(_Block, self._map_spectra(scales.ravel()))
        support = np.s_[..., : filters.shape[2], : filters.shape[3]]
        multipliers = self._multipliers / penalties
        for _ in range(FILTER_ITERATIONS):
            fitted = self._images + self._known * (self._signals - self._images) / (1 + FILTER_DATA_PENALTY)
            wanted = -multipliers
            wanted[support] += filters
            images, free = self._nearest(blocks, 2 * fitted - self._images, wanted * scales)
            self._images += FILTER_RELAXATION * (images - fitted)
            multipliers += free * (FILTER_RELAXATION / scales)
            loose = multipliers[support] + (1 - FILTER_RELAXATION) * filters
            filters = loose / np.maximum(1, np.sqrt(np.square(loose).sum(axis=(1, 2, 3), keepdims=True)))
            multipliers[support] = loose - filters
        self._multipliers = multipliers * penalties
        return filters

    def _map_spectra(self, scales: np.ndarray) -> list[np.ndarray]:
        """Z, in blocks of (frequencies, images, filters)."""
        height, width = self._grid
        spectra = np.empty((height * (width // 2 + 1), len(self._pursuits), len(scales)), np.complex64)

        def fill(image: int) -> None:
            maps = self._pursuits[image].code().maps(len(scales), self._grid)
            maps *= (math.sqrt(height * width) / scales)[:, None, None]
            spectra[:, image] = to_spectrum(maps).reshape(len(scales), -1).T

        run_each(fill, range(len(self._pursuits)))
        return _in_blocks(spectra)

    def _nearest(self, blocks: list["_Block"], images: np.ndarray, filters: np.ndarray) -> list[np.ndarray]:
        """The pair (Z d, d) nearest to (images, filters): Equation 10."""
        targets = [_in_blocks(_by_frequency(planes)) for planes in (images, filters)]
        solved = run_each(lambda job: job[0].nearest(*job[1:]), zip(blocks, *targets, strict=True))
        return [_from_frequencies(np.concatenate(parts), self._grid) for parts in zip(*solved, strict=True)]


class _Block:
    """Some frequencies' systems, factorised once for a whole filter step; by Woodbury where that is smaller."""

    def __init__(self, maps: np.ndarray) -> None:
        self._maps = maps
        self._by_woodbury = maps.shape[2] > maps.shape[1]
        adjoint = maps.conj().swapaxes(1, 2)
        gram = maps @ adjoint if self._by_woodbury else adjoint @ maps
        self._inverse = np.linalg.inv(gram + np.eye(gram.shape[1], dtype=np.float32))

    def nearest(self, images: np.ndarray, filters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._by_woodbury:
            misfit = self._inverse @ (images - self._maps @ filters)
            return images - misfit, filters + self._adjoint(misfit)
        filters = self._inverse @ (filters + self._adjoint(images))
        return self._maps @ filters, filters

    def _adjoint(self, images: np.ndarray) -> np.ndarray:
        return (self._maps.swapaxes(1, 2) @ images.conj()).conj()


def _in_blocks(spectra: np.ndarray) -> list[np.ndarray]:
    return np.array_split(spectra, range(FREQUENCIES_PER_BLOCK, len(spectra), FREQUENCIES_PER_BLOCK))


def _by_frequency(planes: np.ndarray) -> np.ndarray:
    """(count, channels, *grid) as (frequencies, count, channels)."""
    spectra = np.concatenate(run_each(to_spectrum, np.array_split(planes, min(4, len(planes)))))
    return np.ascontiguousarray(spectra.reshape(*planes.shape[:2], -1).transpose(2, 0, 1))


def _from_frequencies(spectra: np.ndarray, grid: Grid) -> np.ndarray:
    spectra = np.ascontiguousarray(spectra.transpose(1, 2, 0)).reshape(*spectra.shape[1:], grid[0], -1)
    return np.concatenate(run_each(partial(from_spectrum, shape=grid), np.array_split(spectra, min(4, len(spectra)))))
