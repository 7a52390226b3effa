"""What the two Fourier pursuits share: the grid, the linear system, the shrinkage, ρ and the stopping rule."""

import math
from abc import ABC, abstractmethod

import numpy as np

from csctool.errors import warn
from csctool.image.spectra import apply_response, fast_length, from_spectrum, laplacian_spectrum, to_spectrum
from csctool.operators.solving import real_dot
from csctool.runtime.memory import require_memory
from csctool.runtime.parallel import run_each, serial_blas
from csctool.sparse.fourier.banks import Code, Grid, Step, Test, choose_bank, is_spectral

ITERATIONS_PER_ROUND = 4
MOST_ROUNDS = 5000
RELAXATION = 1.85
PRECISION = 1e-5  # The least violation that float32 resolves, as a share of the signal's peak.
PENALTY, PENALTY_POWER = 5.0, 0.6  # The first ρ, from λ over the signal's level. Fitted on photographs.
SMOOTHNESS = 0.2
BALANCE = 0.9  # ‖scaled multipliers‖ / ‖maps‖ at the best ρ; alike for photographs, noise and Gaussian bases.

IMAGES_HELD = 20  # For each channel of a pursuit: the signal, the dual, the fit, the canvases and so on.
SPECTRA_HELD = 5  # Of large filters: the old, the new, and the transform's workspace.
VALUES_PER_BLOCK = 2**17  # Bounds what is held in double precision, which matters with many channels.


def choose_grid(shape: tuple[int, ...], filter_shape: tuple[int, ...], circular: bool) -> Grid:
    """The period. With open boundaries it has room for every filter that touches the signal, and suits the FFT."""
    height, width = shape[-2:]
    if circular:
        return height, width
    return fast_length(height + filter_shape[2] - 1), fast_length(width + filter_shape[3] - 1)


def estimate_pursuit_bytes(grid: Grid, filter_shape: tuple[int, ...]) -> int:
    """Of one image's pursuit. The state is counted twice, for its non-zeros and their search."""
    count, channels, _, _ = filter_shape
    own_spectra = SPECTRA_HELD * count * channels if is_spectral(filter_shape) else 0
    return 4 * math.prod(grid) * (2 * count + own_spectra + IMAGES_HELD * channels + 3 * channels**2)


class FourierPursuit(ABC):
    """Minimises ½‖known · (signal − Σ filter ∗ map − base)‖² + lam · Σ‖map‖₁ + ½ SMOOTHNESS · ‖∇base‖².

    The base is there only with `low_frequency`. With D the filters and S the base's covariance, both solvers' linear
    systems come down to one for an image: (D Dᵀ + ρ S + shift) dual = target. The maps then move by Dᵀ dual and
    are shrunk. The base's mean is held near zero, loosely.
    """

    _gram: np.ndarray  # D Dᵀ + ρ S
    _inverse: np.ndarray  # Of the whole system.
    _pull: np.ndarray | None  # D multipliers. With None they restart as Dᵀ dual, which they are at the optimum.

    def __init__(
        self,
        signal: np.ndarray,
        filters: np.ndarray,
        known: np.ndarray | None = None,
        *,
        circular: bool = False,
        low_frequency: bool = False,
        grid: Grid | None = None,
    ) -> None:
        channels, height, width = signal.shape
        top, left = (0, 0) if circular else (filters.shape[2] - 1, filters.shape[3] - 1)
        self.grid = grid or choose_grid(signal.shape, filters.shape, circular)
        require_memory(
            estimate_pursuit_bytes(self.grid, filters.shape), "the maps", "use method lobcod, or fewer filters"
        )
        self._frame = np.s_[:, top : top + height, left : left + width]
        self._map_shape = top + height, left + width
        self._covariance = _base_covariance(self.grid) if low_frequency else None
        self._state = np.zeros((len(filters), *self.grid), np.float32)
        self._threshold = self._penalty = 0.0
        self._correction, self._rounds = 1.0, 0
        self._dual = np.zeros((channels, *self.grid), np.float32)
        self._response = np.zeros_like(self._dual)  # (D Dᵀ + ρ S) dual
        self._base = np.zeros_like(self._dual)
        self._fit = np.zeros_like(self._dual)  # D maps
        self._code: Code | None = None
        self._use(filters)
        self.retarget(signal, known)

    def solve(self, lam: float, tolerance: float, max_rounds: int | None = None) -> None:
        """Stop once no optimality condition is violated by more than tolerance · lam, or after `max_rounds`."""
        lam = min(lam, 1e30)  # It must fit in float32.
        floor = PRECISION * self._peak * self._norm
        slack = max(tolerance * lam, floor)
        with serial_blas():
            self._tune(max(lam, floor))
            for _ in range(MOST_ROUNDS if max_rounds is None else max_rounds):
                if self._rounds >= 4 and self._rounds.bit_count() == 1:
                    self._rebalance()
                self._rounds += 1
                for _ in range(ITERATIONS_PER_ROUND):
                    self._iterate(lam / self._penalty)
                if not self._bank.violates(self._state, self.residual(), Test(self._threshold, lam, slack)):
                    return
        if max_rounds is None:
            warn(f"the pursuit stopped short of tolerance {tolerance:g}; raise it, or use the lobcod method")

    def retarget(self, signal: np.ndarray, known: np.ndarray | None = None) -> None:
        """Keep the code, but fit another signal of the same shape where `known` is True (None: everywhere)."""
        self.known = np.zeros((1, *self.grid), np.float32)
        self.known[self._frame] = 1 if known is None else known
        self.signal = np.zeros_like(self._dual)
        np.copyto(self.signal[self._frame], signal, where=True if known is None else known)
        self._peak = float(np.abs(self.signal).max())
        self._spread = math.sqrt(np.square(self.signal, dtype=float).sum() / max(self.known.sum(dtype=float), 1))

    def refilter(self, filters: np.ndarray) -> None:
        """Keep the code, but use other filters of the same shape."""
        self._use(filters)
        self._fit = self.code().convolve(filters)

    def reconstruction(self) -> np.ndarray:
        """Σ filter ∗ map + base, at lost pixels too."""
        return self._fit[self._frame] + self._base[self._frame]

    def activity(self) -> np.ndarray:
        """Σ |map|: (height + rows − 1, width + columns − 1)."""
        code, activity = self._framed_code(), np.zeros(self._map_shape, np.float32)
        np.add.at(activity, (code.rows, code.columns), np.abs(code.values))
        return activity

    def maps(self) -> np.ndarray:
        """(m, height + rows − 1, width + columns − 1); the reconstruction is their 'valid' convolution."""
        return self._framed_code().maps(len(self._filters), self._map_shape)

    def code(self) -> Code:
        """The maps' non-zeros on the whole grid."""
        if self._code is None:
            self._code = Code.of(self._state, self._threshold)
        return self._code

    def residual(self) -> np.ndarray:
        """On the whole grid."""
        return self.known * (self.signal - self._fit - self._base)

    def objective(self, lam: float) -> float:
        """For a pursuit without a base."""
        misfit = np.square(self.residual()).sum(dtype=float)
        return float(misfit / 2 + lam * np.abs(self._framed_code().values).sum(dtype=float))

    @abstractmethod
    def _shift(self) -> float:
        """The multiple of the identity in the linear system."""

    @abstractmethod
    def _solve_dual(self, offset: np.ndarray) -> None:
        """Update the dual and its response, given D (maps − multipliers)."""

    def _iterate(self, threshold: float) -> None:
        before = self._dual
        if self._pull is None:
            self._response = apply_spectral_matrix(self._gram, before)
            self._pull = self._response - self._base_of(before)
            carried, keep = (1 - RELAXATION) * before, 0.0
        else:
            carried, keep = np.zeros_like(before), 1 - RELAXATION
        self._solve_dual(self._fit - self._pull)
        if self._covariance is not None:
            self._base = self._base_of(self._dual)
        # Tracking D state in the image spares a dense convolution: only the sparse maps are ever synthesised.
        moved = self._fit + (1 - RELAXATION) * self._pull + RELAXATION * (self._response - self._base)
        step = Step(self._threshold, keep, threshold)
        self._fit = self._bank.advance(self._state, RELAXATION * self._dual + carried, step)
        self._pull, self._threshold, self._code = moved - self._fit, threshold, None

    def _tune(self, lam: float) -> None:
        """Follow λ and the filters with ρ."""
        level = min(lam / (self._norm * self._spread), 10) if self._spread else 1.0
        penalty = self._correction * PENALTY * self._norm**2 * level**PENALTY_POWER
        if not 0.8 * self._penalty < penalty < 1.25 * self._penalty:
            self._rounds = 0
            self._set_penalty(penalty)
        elif self._factors_are_stale:
            self._set_penalty(self._penalty)

    def _rebalance(self) -> None:
        """Correct ρ by what the iterates show. It happens ever more rarely, so that they still converge."""
        maps = np.square(self.code().values).sum(dtype=float)
        multipliers = real_dot(self._dual, self._response - self._base)
        if maps > 0 and multipliers > 0:
            factor = min(max(math.sqrt(multipliers / maps) / BALANCE, 1 / 4), 4)
            if not 1 / 1.7 < factor < 1.7 and 0.01 < self._correction * factor < 100:
                self._correction *= factor
                self._set_penalty(self._penalty * factor)

    def _set_penalty(self, penalty: float) -> None:
        self._dual = self._dual * np.float32(self._penalty / penalty)
        self._penalty, self._pull, self._factors_are_stale = penalty, None, False
        ridge = None if self._covariance is None else penalty * self._covariance
        self._gram, self._inverse = factorise_system(self._filters, self.grid, ridge, self._shift())

    def _use(self, filters: np.ndarray) -> None:
        self._filters = filters
        self._bank = choose_bank(filters, self.grid)
        self._norm = math.sqrt(np.square(filters, dtype=float).sum() / len(filters)) or 1.0
        self._factors_are_stale = True
        self._pull = None

    def _base_of(self, dual: np.ndarray) -> np.ndarray:
        if self._covariance is None:
            return self._base
        return apply_response(dual, self._penalty * self._covariance)

    def _framed_code(self) -> Code:
        """Without the maps' values in the grid's padding, which touch no pixel of the signal."""
        code = self.code()
        return code.only((code.rows < self._map_shape[0]) & (code.columns < self._map_shape[1]))


def _base_covariance(grid: Grid) -> np.ndarray:
    """1 / (SMOOTHNESS · |∇|²) at each frequency; the constant is held as loosely as the slowest wave."""
    return 1 / SMOOTHNESS / np.maximum(laplacian_spectrum(grid), np.float32(2 * np.pi / max(grid)) ** 2)


def factorise_system(
    filters: np.ndarray, grid: Grid, ridge: np.ndarray | None, shift: float
) -> tuple[np.ndarray, np.ndarray]:
    """D Dᴴ + ridge, and the inverse of that + shift: a matrix at each frequency, as (column, row, *frequencies)."""
    channels, identity = filters.shape[1], np.eye(filters.shape[1])
    lags, across = _autocorrelate(filters, grid[1])
    gram = np.empty((channels, channels, grid[0], across.shape[1]), np.complex64)
    inverse, step = np.empty_like(gram), max(1, VALUES_PER_BLOCK // across[0].size)

    def fill(first: int) -> None:
        rows = slice(first, first + step)
        block = np.tensordot(np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(grid[0])[rows], lags)), across, 1)
        if ridge is not None:
            block += ridge[rows, :, None, None] * identity
        gram[:, :, rows] = block.transpose(3, 2, 0, 1)
        block += shift * identity
        inverse[:, :, rows] = (1 / block if channels == 1 else np.linalg.inv(block)).transpose(3, 2, 0, 1)

    run_each(fill, range(0, grid[0], step))
    return gram, inverse


def apply_spectral_matrix(matrices: np.ndarray, image: np.ndarray) -> np.ndarray:
    spectra = to_spectrum(image)
    product = matrices[0] * spectra[0]
    for column, channel in zip(matrices[1:], spectra[1:], strict=True):
        product += column * channel
    return from_spectrum(product, image.shape[1:])


def _autocorrelate(filters: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Summed over the filters, which spares their full spectra. Return the vertical lags, and each one's spectrum."""
    _, channels, rows, columns = filters.shape
    small = 2 * rows - 1, 2 * columns - 1
    spectra = np.moveaxis(np.fft.rfft2(filters.astype(float), small), (0, 1), (3, 2))
    down, across = (np.rint(np.fft.fftfreq(size) * size).astype(int) for size in small)
    placed = np.zeros((small[0], width, channels, channels))
    summed = np.fft.irfft2(spectra @ spectra.conj().swapaxes(2, 3), small, (0, 1))
    np.add.at(placed.swapaxes(0, 1), across % width, summed.swapaxes(0, 1))
    return down, np.fft.rfft(placed, axis=1)
