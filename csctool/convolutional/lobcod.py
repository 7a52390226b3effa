"""Local block coordinate descent: the pursuit of Zisselman, Sulam and Elad."""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from csctool.convolutional import lobcod_kernels as kernels
from csctool.parallel import run_each, serial_blas
from csctool.simd import LANES, padded

STRIPE_ROWS = 22
SWEEPS = 8  # Over the non-zeros, after each screening.
RELAXATION = 1.5
FALL = 0.5  # Of λ, from round to round of a cold start.
START = 1.0
PRECISION = 2e-6  # The least violation that float32 resolves, as a share of the signal's peak.
ROUNDS_BETWEEN_REFRESHES = 16


@dataclass(eq=False)
class _Stripe:
    """Some whole rows of needles, and their non-zeros."""

    first: int
    needles: int
    code: np.ndarray = field(default_factory=lambda: np.empty(0, kernels.ENTRY))
    settled: bool = False


class LobcodPursuit:
    """Minimises ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ (Algorithms 1 and 2; Equation 15 with a mask).

    A needle holds the maps' values at one position, and is updated against its own patch of the residual. Each round
    screens every needle for its best filter, admits those that lower the objective, and sweeps over the non-zeros.
    Stripes of needles stand for the paper's layers: the even ones share no pixel, nor do the odd ones.
    """

    def __init__(self, signal: np.ndarray, filters: np.ndarray, known: np.ndarray | None = None) -> None:
        channels, height, width = signal.shape
        self._filter_shape = _, _, rows, columns = filters.shape
        self._map_shape = height + rows - 1, width + columns - 1
        # Needles past the end of a row, and one spare row, see nothing but padding.
        self._stride = padded(width + columns - 1 + padded(columns) - 1)
        self._shape = channels, height + 2 * rows - 1, self._stride
        self._frame = np.s_[:, rows - 1 : rows - 1 + height, columns - 1 : columns - 1 + width]
        starts = (np.arange(channels)[:, None] * self._shape[1] + np.arange(rows)).reshape(-1, 1) * self._stride
        self._taps = (starts + np.arange(columns)).ravel()
        self._chunks = (starts + np.arange(0, columns, LANES)).ravel()
        self._stripes = [
            _Stripe(top * self._stride, (bottom - top) * self._stride)
            for top, bottom in pairwise(_stripe_edges(self._map_shape[0], rows))
        ]
        self._level = math.inf  # The λ of the last round.
        self._pack(filters)
        self.retarget(signal, known)

    @property
    def is_warm(self) -> bool:
        return self._level < math.inf

    def solve(self, lam: float, tolerance: float, max_rounds: int | None = None) -> None:
        """Stop once no optimality condition is violated by more than tolerance · lam, or after `max_rounds`."""
        floor = PRECISION * self._peak * self._norm
        approach = self._approach(max(lam, floor), max_rounds)
        rounds = 0
        with serial_blas():
            while rounds != max_rounds:
                level = approach[rounds] if rounds < len(approach) else float(lam)
                if rounds <= len(approach):
                    self._unsettle(self._stripes)
                self._round(level, max(tolerance * level, floor))
                self._level = level
                rounds += 1
                if level == lam and all(stripe.settled for stripe in self._stripes):
                    break
                if not rounds % ROUNDS_BETWEEN_REFRESHES:
                    self._refresh()

    def retarget(self, signal: np.ndarray, known: np.ndarray | None = None) -> None:
        """Keep the code, but fit another signal of the same shape where `known` is True (None: everywhere)."""
        self._known = np.zeros(self._shape, np.float32)
        self._known[self._frame] = 1 if known is None else known
        self._signal = np.zeros(self._shape, np.float32)
        np.copyto(self._signal[self._frame], signal, where=True if known is None else known)
        self._peak = float(max(self._signal.max(), -self._signal.min()))
        self._refresh()

    def refilter(self, filters: np.ndarray) -> None:
        """Keep the code, but use other filters of the same shape."""
        self._pack(filters)
        self._refresh()

    def reconstruction(self, needles: np.ndarray | None = None) -> np.ndarray:
        """Σ filter ∗ map, at lost pixels too; only from the map positions where `needles` is True, if given."""
        code = self._code()
        if needles is not None:
            code = code[needles[np.divmod(code["position"], self._stride)]]
        planes = np.zeros(self._shape, np.float32)
        kernels.synthesise(planes, np.ones_like(planes), self._filters, self._chunks, code, 1.0)
        return planes[self._frame].copy()

    def activity(self) -> np.ndarray:
        """Σ |map|: (height + rows − 1, width + columns − 1)."""
        code, (height, width) = self._code(), self._map_shape
        sums = np.bincount(code["position"], np.abs(code["value"]), height * self._stride)
        return sums.reshape(height, -1)[:, :width].astype(np.float32)

    def maps(self) -> np.ndarray:
        """(m, height + rows − 1, width + columns − 1); the reconstruction is their 'valid' convolution."""
        code = self._code()
        maps = np.zeros((len(self._filters), *self._map_shape), np.float32)
        maps[code["filter"], *np.divmod(code["position"], self._stride)] = code["value"]
        return maps

    def residual(self) -> np.ndarray:
        """known · (signal − Σ filter ∗ map)."""
        return self._residual[self._frame].copy()

    def objective(self, lam: float) -> float:
        penalty = sum(np.abs(stripe.code["value"]).sum(dtype=float) for stripe in self._stripes)
        return float(np.square(self._residual).sum(dtype=float) / 2 + lam * penalty)

    def gradient(self) -> np.ndarray:
        """Of the objective in the filters (Equations 13 and 16), in their shape."""
        gradient = np.zeros_like(self._filters)
        for stripe in self._stripes:
            kernels.add_gradient(gradient, self._residual, self._chunks, stripe.code)
        return gradient.reshape(*self._filter_shape[:3], -1)[..., : self._filter_shape[3]]

    def usage(self) -> np.ndarray:
        """‖map‖² of each filter."""
        code = self._code()
        return np.bincount(code["filter"], np.square(code["value"]), len(self._filters))

    def _code(self) -> np.ndarray:
        return _joined([stripe.code for stripe in self._stripes])

    def _pack(self, filters: np.ndarray) -> None:
        count, channels, rows, columns = filters.shape
        self._filters = np.zeros((count, channels, rows, padded(columns)), np.float32)
        self._filters[..., :columns] = filters
        flat = np.zeros((padded(count, kernels.GROUP), len(self._taps)), np.float32)
        flat[:count] = filters.reshape(count, -1)
        self._groups = flat.reshape(-1, kernels.GROUP, len(self._taps)).transpose(0, 2, 1).copy()
        self._norm = math.sqrt(np.square(flat).sum(axis=1).max()) or 1.0

    def _refresh(self) -> None:
        """Compute the residual anew, which also clears the rounding errors that updates leave in it."""
        self._residual = self._signal.copy()
        for stripe in self._stripes:
            if len(stripe.code):
                kernels.synthesise(self._residual, self._known, self._filters, self._chunks, stripe.code, -1.0)

    def _approach(self, lam: float, max_rounds: int | None) -> list[float]:
        """The falling levels that lead to `lam`. The code stays sparse on the way, which makes the rounds cheap."""
        start = min(self._level, START * self._peak * self._norm / FALL)
        if start <= lam:
            return []
        steps = max(1, round(math.log(lam / start, FALL)))
        steps = steps if max_rounds is None else min(steps, max_rounds // 2 + 1)
        return [start * (lam / start) ** (step / steps) for step in range(1, steps)]

    def _round(self, lam: float, slack: float) -> None:
        for parity in (0, 1):
            due = [index for index in range(parity, len(self._stripes), 2) if not self._stripes[index].settled]
            due.sort(key=lambda index: -len(self._stripes[index].code))  # The longest first, so threads end together.
            changed = run_each(partial(self._improve, lam, slack), [self._stripes[index] for index in due])
            for index, has_changed in zip(due, changed, strict=True):
                self._stripes[index].settled = True
                if has_changed:
                    self._unsettle(self._stripes[max(index - 1, 0) : index + 2])

    @staticmethod
    def _unsettle(stripes: list[_Stripe]) -> None:
        for stripe in stripes:
            stripe.settled = False

    def _improve(self, lam: float, slack: float, stripe: _Stripe) -> bool:
        """One round on a stripe. Return False, with nothing changed, if it is optimal to within `slack`."""
        model = self._residual, self._known, self._filters, self._chunks
        scores, choices, links = kernels.scratch(stripe.needles)
        least_norm = lam / self._norm
        kernels.screen(self._residual, self._groups, self._taps, stripe.first, least_norm, scores, choices, links)
        if not kernels.survey(*model, stripe.code, stripe.first, lam, scores, choices) > slack:
            return False
        count = len(stripe.code)
        code = np.empty(count + stripe.needles, kernels.ENTRY)
        code[:count].view(np.uint8)[:] = stripe.code.view(np.uint8)
        count = kernels.admit(*model, code, count, stripe.first, lam, scores, choices, links)
        count = kernels.sweep(*model, code[:count], lam, SWEEPS, RELAXATION)
        stripe.code = _joined([code[:count]])
        return True


def _joined(codes: list[np.ndarray]) -> np.ndarray:
    # NumPy copies bytes many times as fast as records.
    return np.concatenate([code.view(np.uint8) for code in codes]).view(kernels.ENTRY)


def _stripe_edges(height: int, rows: int) -> list[int]:
    """Stripes at least a filter high; where there are several, a multiple of four, which two threads share evenly."""
    count = height // max(STRIPE_ROWS - 1, rows)
    count = max(1, count if count < 4 else count - count % 4)
    return [height * index // count for index in range(count + 1)]
