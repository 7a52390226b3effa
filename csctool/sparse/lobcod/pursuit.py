"""Local block coordinate descent: the pursuit of Zisselman, Sulam and Elad."""

import math
from collections.abc import Iterator
from itertools import chain, count, islice

import numpy as np

from csctool.runtime.simd import LANES, round_up
from csctool.sparse.lobcod import kernels
from csctool.sparse.lobcod.stripes import Band, Round, cut_bands, run_rounds
from csctool.sparse.packing import interleave, list_offsets, pad_rows

FALL = 0.5  # Of λ, from round to round of a cold start.
DEEP = 0.01  # Below this share of the first level, λ is too weak to clear out what a hurried level leaves behind.
FEWEST_SWEEPS, MOST_SWEEPS = 8, 40  # They grow as the support settles, and screening has less to find.
PRECISION = 2e-6  # The least violation that float32 resolves, as a share of the signal's peak.
ROUNDS_AT_ONCE = 16
PATIENCE, CRAWL = 4, 1e-3  # So many times may such rounds lower the objective by less than this share of the tolerance.


class LobcodPursuit:
    """Minimises ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁ (Algorithms 1 and 2; Equation 15 with a mask).

    A needle holds the maps' values at one position, and is updated against its own patch of the residual. Each round
    screens every needle for its best filter, admits those that lower the objective, and sweeps over the non-zeros.
    """

    def __init__(self, signal: np.ndarray, filters: np.ndarray, known: np.ndarray | None = None) -> None:
        channels, height, width = signal.shape
        self._filter_shape = _, _, rows, columns = filters.shape
        self._map_shape = height + rows - 1, width + columns - 1
        # Needles past the end of a row, and one spare row, see nothing but padding.
        self._stride = round_up(width + columns - 1 + round_up(columns) - 1)
        self._shape = channels, height + 2 * rows - 1, self._stride
        self._frame = np.s_[:, rows - 1 : rows - 1 + height, columns - 1 : columns - 1 + width]
        self._taps, self._chunks = (list_offsets(self._shape, filters.shape, every) for every in (1, LANES))
        self._bands = cut_bands(self._map_shape[0], rows, self._stride)
        self._level = math.inf  # The λ of the last round.
        self._solves = 0
        self._pack(filters)
        self.retarget(signal, known)

    @property
    def is_warm(self) -> bool:
        return self._level < math.inf

    @property
    def lost_share(self) -> float:
        return 1 - float(self._known[self._frame].mean())

    def solve(self, lam: float, tolerance: float, max_rounds: int | None = None) -> None:
        """Stop once no optimality condition is violated by more than tolerance · lam, or after `max_rounds`.

        It also stops where float32 can come no nearer, or the objective has all but ceased to fall.
        """
        lam, floor = float(lam), PRECISION * self._peak * self._norm
        slack = max(float(tolerance) * lam, floor)
        finish = (Round(lam, slack, min(sweeps, MOST_SWEEPS)) for sweeps in count(FEWEST_SWEEPS, 4))
        plan = islice(chain(self._approach(max(lam, floor), max_rounds), finish), max_rounds)
        for band in self._bands:
            band.settled_at = None
        self._solves += 1
        lowest, stalls, least_gain = math.inf, 0, max(CRAWL * tolerance, 1e-8)
        while stalls < PATIENCE and (rounds := list(islice(plan, ROUNDS_AT_ONCE))):
            run_rounds(self._bands, rounds, self._solves, self._improve)
            self._level = rounds[-1].lam
            if len(rounds) < ROUNDS_AT_ONCE or all(band.settled_at == lam for band in self._bands):
                return
            self._refresh()
            objective = self.objective(lam)
            lowest, stalls = (objective, 0) if objective < lowest * (1 - least_gain) else (lowest, stalls + 1)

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

    def reconstruction(self) -> np.ndarray:
        """Σ filter ∗ map, at lost pixels too."""
        planes = np.zeros(self._shape, np.float32)
        kernels.synthesise(planes, np.ones_like(planes), self._filters, self._chunks, self._code(), 1.0)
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
        penalty = sum(np.abs(band.code["value"]).sum(dtype=float) for band in self._bands)
        return float(np.square(self._residual).sum(dtype=float) / 2 + lam * penalty)

    def gradient(self) -> np.ndarray:
        """Of the objective in the filters (Equations 13 and 16), in their shape."""
        gradient = np.zeros_like(self._filters)
        for band in self._bands:
            kernels.add_gradient(gradient, self._residual, self._chunks, band.code)
        return gradient.reshape(*self._filter_shape[:3], -1)[..., : self._filter_shape[3]]

    def usage(self) -> np.ndarray:
        """‖map‖² of each filter."""
        code = self._code()
        return np.bincount(code["filter"], np.square(code["value"]), len(self._filters))

    def _code(self) -> np.ndarray:
        # NumPy copies bytes many times as fast as records.
        return np.concatenate([band.code.view(np.uint8) for band in self._bands]).view(kernels.ENTRY)

    def _pack(self, filters: np.ndarray) -> None:
        self._filters, self._groups = pad_rows(filters), interleave(filters, kernels.GROUP)
        flat = np.ascontiguousarray(filters, np.float32).reshape(len(filters), -1)
        self._norm = math.sqrt(np.square(flat).sum(axis=1).max()) or 1.0

    def _refresh(self) -> None:
        """Compute the residual anew, which also clears the rounding errors that updates leave in it."""
        self._residual = self._signal.copy()
        for band in self._bands:
            if len(band.code):
                kernels.synthesise(self._residual, self._known, self._filters, self._chunks, band.code, -1.0)

    def _approach(self, lam: float, max_rounds: int | None) -> Iterator[Round]:
        """Rounds at falling levels that lead to `lam`. The code stays sparse on the way, which makes them cheap."""
        highest = self._peak * self._norm / FALL
        start = min(self._level, highest)
        steps = round(math.log(lam / start, FALL)) if start > lam else 0
        steps = steps if max_rounds is None else min(steps, max_rounds // 2 + 1)
        for level in (start * (lam / start) ** (step / steps) for step in range(1, steps)):
            if max_rounds is None and level < DEEP * highest:
                yield from [Round(level, 0.3 * level, MOST_SWEEPS)] * ROUNDS_AT_ONCE
            else:
                yield Round(level, 0.0, FEWEST_SWEEPS)

    def _improve(self, stripe: list[Band], this_round: Round) -> bool:
        upper, lower = stripe[0], stripe[-1]
        changed, *codes = kernels.improve(
            (self._residual, self._known, self._filters, self._chunks),
            (self._groups, self._taps, self._norm),
            (upper.start, upper.stop, lower.stop),
            (upper.code, lower.code if lower is not upper else lower.code[:0]),
            *this_round,
        )
        for band, code in zip(stripe, codes, strict=False):
            band.code = code
        return changed
