"""Filters on a periodic grid: the two products that each iteration of a Fourier solver needs.

Both banks compute the same thing. Small filters are quicker in space, where the maps' zeros cost nothing; large ones
go through the FFT, whose cost does not depend on their size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csctool.image.boxes import split_evenly
from csctool.image.spectra import from_spectrum, to_spectrum
from csctool.runtime.parallel import run_each
from csctool.runtime.simd import LANES, round_up
from csctool.sparse.fourier import kernels
from csctool.sparse.packing import interleave, list_offsets, pad_rows

Grid = tuple[int, int]

TAPS_PER_TRANSFORM = 350  # For each pixel, a pair of FFTs takes as long as this many taps in space,
TAPS_PER_CHANNEL = 50  # and the products of one channel's spectra as long as this many.
STRIPE_ROWS = 16
FILTERS_PER_BLOCK = 4


class Step(NamedTuple):
    """state ← maps + keep · multipliers + correlation, while the threshold goes from `before` to `after`."""

    before: float
    keep: float
    after: float


class Test(NamedTuple):
    """Whether the maps under `threshold` meet the optimality conditions for `lam` to within `slack`."""

    threshold: float
    lam: float
    slack: float


def _singles(numbers: tuple[float, ...]) -> tuple[np.float32, ...]:
    return tuple(map(np.float32, numbers))


@dataclass(frozen=True, eq=False)
class Code:
    """The non-zeros of some maps, as a linear map from filters to an image on the grid."""

    grid: Grid
    which: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, state: np.ndarray, threshold: float) -> "Code":
        limit = np.float32(threshold)
        found = np.flatnonzero((state > limit) | (state < -limit))
        values = state.ravel()[found]
        which, rows, columns = (np.ascontiguousarray(index) for index in np.unravel_index(found, state.shape))
        return cls(state.shape[1:], which, rows, columns, values - np.copysign(limit, values))

    def only(self, chosen: np.ndarray) -> "Code":
        return Code(self.grid, self.which[chosen], self.rows[chosen], self.columns[chosen], self.values[chosen])

    def maps(self, count: int, shape: Grid) -> np.ndarray:
        maps = np.zeros((count, *shape), np.float32)
        maps[self.which, self.rows, self.columns] = self.values
        return maps

    def convolve(self, filters: np.ndarray) -> np.ndarray:
        canvas = np.zeros(_canvas_shape(self.grid, filters.shape), np.float32)
        kernels.stamp_code(
            canvas, list_offsets(canvas.shape, filters.shape, LANES), pad_rows(filters), *self._entries(canvas)
        )
        return _fold(canvas, self.grid)

    def correlate(self, image: np.ndarray, filter_shape: tuple[int, ...]) -> np.ndarray:
        """The adjoint of `convolve`."""
        canvas = _unfold(image, filter_shape)
        packed = pad_rows(np.zeros(filter_shape, np.float32))
        kernels.gather_code(canvas, list_offsets(canvas.shape, filter_shape, LANES), packed, *self._entries(canvas))
        return packed[..., : filter_shape[3]]

    def _entries(self, canvas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.which, self.rows * canvas.shape[2] + self.columns, self.values


class DirectBank:
    def __init__(self, filters: np.ndarray, grid: Grid) -> None:
        self._shape, self._grid = filters.shape, grid
        self._packed = pad_rows(filters)
        self._canvas_shape = _canvas_shape(grid, filters.shape)
        self._taps = list_offsets(self._canvas_shape, filters.shape, 1)
        self._groups = interleave(filters, kernels.GROUP)
        count = round_up(-(-grid[0] // STRIPE_ROWS), 2) if grid[0] > STRIPE_ROWS else 1
        self._stripes = [(span.start, span.stop) for span in split_evenly(grid[0], count)]
        self._stripe_shape = _canvas_shape((-(-grid[0] // count), grid[1]), filters.shape)
        self._chunks = list_offsets(self._stripe_shape, filters.shape, LANES)
        self._suspect = self._stripes[0]

    def advance(self, state: np.ndarray, image: np.ndarray, step: Step) -> np.ndarray:
        """Take the step with the correlation of `image`; return Σ filter ∗ map of the new maps."""
        correlation = _unfold(image, self._shape), self._taps, self._groups, _singles(step)

        def advance_stripe(stripe: tuple[int, int]) -> np.ndarray:
            part = np.zeros(self._stripe_shape, np.float32)
            top, bottom = stripe
            kernels.advance_stripe(state, top, bottom, *correlation, part, self._chunks, self._packed, self._rows())
            return part

        canvas = np.zeros(self._canvas_shape, np.float32)
        for (top, _), part in zip(self._stripes, run_each(advance_stripe, self._stripes), strict=True):
            canvas[:, top : top + part.shape[1]] += part
        return _fold(canvas, self._grid)

    def violates(self, state: np.ndarray, residual: np.ndarray, test: Test) -> bool:
        correlation = _unfold(residual, self._shape), self._taps, self._groups, _singles(test)

        def stripe_violates(stripe: tuple[int, int]) -> bool:
            return kernels.stripe_violates(state, stripe[0], stripe[1], *correlation, self._rows())

        # The stripe that failed last time mostly fails again, which makes the test nearly free until it passes.
        if stripe_violates(self._suspect):
            return True
        failed = run_each(stripe_violates, self._stripes)
        self._suspect = self._stripes[int(np.argmax(failed))]
        return any(failed)

    def _rows(self) -> np.ndarray:
        return np.empty((kernels.GROUP, round_up(self._grid[1], kernels.SPAN)), np.float32)


class SpectralBank:
    def __init__(self, filters: np.ndarray, grid: Grid) -> None:
        self._grid = grid
        self._spectra = np.fft.rfft2(filters, grid)
        self._blocks = [slice(first, first + FILTERS_PER_BLOCK) for first in range(0, len(filters), FILTERS_PER_BLOCK)]

    def advance(self, state: np.ndarray, image: np.ndarray, step: Step) -> np.ndarray:
        """Take the step with the correlation of `image`; return Σ filter ∗ map of the new maps."""
        conjugate = to_spectrum(image).conj()

        def advance_block(block: slice) -> np.ndarray:
            maps = self._correlation(conjugate, block)
            kernels.advance_flat(state[block].ravel(), maps.ravel(), _singles(step))
            return (self._spectra[block] * to_spectrum(maps)[:, None]).sum(axis=0)

        return from_spectrum(np.sum(run_each(advance_block, self._blocks), axis=0), self._grid)

    def violates(self, state: np.ndarray, residual: np.ndarray, test: Test) -> bool:
        conjugate = to_spectrum(residual).conj()
        return any(
            kernels.flat_violates(state[block].ravel(), self._correlation(conjugate, block).ravel(), _singles(test))
            for block in self._blocks
        )

    def _correlation(self, conjugate: np.ndarray, block: slice) -> np.ndarray:
        return np.ascontiguousarray(from_spectrum((self._spectra[block] * conjugate).sum(axis=1).conj(), self._grid))


def choose_bank(filters: np.ndarray, grid: Grid) -> DirectBank | SpectralBank:
    return SpectralBank(filters, grid) if is_spectral(filters.shape) else DirectBank(filters, grid)


def is_spectral(filter_shape: tuple[int, ...]) -> bool:
    """Whether filters of this shape are quicker through the FFT."""
    _, channels, rows, columns = filter_shape
    return channels * rows * columns > TAPS_PER_TRANSFORM + TAPS_PER_CHANNEL * channels


def _canvas_shape(grid: Grid, filter_shape: tuple[int, ...]) -> tuple[int, int, int]:
    _, channels, rows, columns = filter_shape
    return channels, grid[0] + rows - 1, round_up(grid[1], kernels.SPAN) + round_up(columns)


def _unfold(image: np.ndarray, filter_shape: tuple[int, ...]) -> np.ndarray:
    """The periodic image on a canvas. Filters are never larger than the grid."""
    _, height, width = image.shape
    below, beside = filter_shape[2] - 1, filter_shape[3] - 1
    canvas = np.zeros(_canvas_shape((height, width), filter_shape), np.float32)
    canvas[:, :height, :width] = image
    canvas[:, :height, width : width + beside] = image[:, :, :beside]
    canvas[:, height:] = canvas[:, :below]
    return canvas


def _fold(canvas: np.ndarray, grid: Grid) -> np.ndarray:
    """The adjoint of `_unfold`. It overwrites the canvas."""
    height, width = grid
    canvas[:, : canvas.shape[1] - height] += canvas[:, height:]
    beside = min(width, canvas.shape[2] - width)
    canvas[:, :height, :beside] += canvas[:, :height, width : width + beside]
    return canvas[:, :height, :width].copy()
