"""Dictionary learning by block proximal gradient: Algorithm 3 of Xu and Yin.

It minimises ½‖samples − codes · atoms‖² + lam · ‖codes‖₁ over the codes and over atoms of norm at most 1.
The codes are stored sparsely, which leaves one dense matrix product an iteration.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from csctool.errors import check_whole
from csctool.runtime.compiled import compiled, inner
from csctool.runtime.memory import require_memory
from csctool.runtime.parallel import run_each, serial_blas, thread_count
from csctool.runtime.simd import LANES, fma, load, splat, store
from csctool.sparse.packing import pad_rows

TOLERANCE = 1e-5  # The paper stops after three iterations in a row that change the objective by less.
_SAFEGUARD = 0.9999  # Equation 13.
_PIECE = 2048  # Samples in one thread's job.
_BLOCK = 256  # Samples whose gradients are made and used together, while they are in the cache.
_PIECES_AT_ONCE = 16  # At most. Each holds a Gram matrix until it is added.
_MOST_ATOMS = 2**16  # What a place can tell apart.


class _Codes(NamedTuple):
    """Of one block, as compressed rows: sample i has the slots from starts[i] to starts[i + 1], whose places rise."""

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray

    @classmethod
    def zeros(cls, samples: int, slots: int = 0) -> "_Codes":
        return cls(np.zeros(samples + 1, np.uint32), np.empty(slots, np.uint16), np.empty(slots, np.float32))


class _Iterate(NamedTuple):
    atoms: np.ndarray
    codes: list[_Codes]
    gram: np.ndarray  # codesᵀ · codes
    cross: np.ndarray  # codesᵀ · samples
    atom_bound: float  # Equation 12: the Lipschitz constants of the two steps that led here.
    code_bound: float
    objective: float


def iterate_bpg(samples: np.ndarray, atoms: np.ndarray, lam: float) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the atoms and the objective after each iteration, from codes of zeros, until the paper's rule stops it."""
    length = samples.shape[1]
    solver = _Solver(pad_rows(samples), pad_rows(atoms), lam)
    quiet, pace = 0, 1.0
    while quiet < 3:
        last_pace, pace = pace, (1 + math.sqrt(1 + 4 * pace**2)) / 2
        before = solver.current.objective
        solver.advance((last_pace - 1) / pace)
        after = solver.current.objective
        quiet = quiet + 1 if abs(before - after) <= TOLERANCE * (1 + before) else 0
        yield solver.current.atoms[:, :length], after


class _Solver:
    def __init__(self, samples: np.ndarray, atoms: np.ndarray, lam: float) -> None:
        self.samples, self.lam = samples, lam
        self.energy = float(np.square(samples, dtype=np.float64).sum()) / 2
        check_whole("the number of atoms", len(atoms), most=_MOST_ATOMS)
        self.at_once = min(thread_count() * (1 if len(atoms) > 512 else _PIECES_AT_ONCE), _PIECES_AT_ONCE)
        require_memory((56 + 4 * self.at_once) * len(atoms) ** 2, f"{len(atoms)} atoms", "learn fewer")
        gram, cross = np.zeros((len(atoms), len(atoms))), np.zeros(atoms.shape)
        codes = [_Codes.zeros(len(samples[top : top + _BLOCK])) for top in range(0, len(samples), _BLOCK)]
        self.previous = self.current = _Iterate(atoms, codes, gram, cross, 0.0, 0.0, self.energy)

    @serial_blas()
    def advance(self, momentum: float) -> None:
        following = self._attempt(momentum)
        if following.objective > self.current.objective:
            del following
            following = self._attempt(0.0)
        self.previous, self.current = self.current, following

    def _attempt(self, momentum: float) -> _Iterate:
        """Equations 11a and 11b."""
        current = self.current
        atoms, atom_bound = current.atoms, _find_top_eigenvalue(current.gram)
        if atom_bound:
            share = _choose_extrapolation(momentum, current.atom_bound, atom_bound)
            atoms = atoms + share * (atoms - self.previous.atoms)
            atoms = atoms - (current.gram @ atoms - current.cross) / atom_bound
            atoms = (atoms / np.maximum(1, np.linalg.norm(atoms, axis=1, keepdims=True))).astype(np.float32)

        code_bound = _find_top_eigenvalue(atoms.T @ atoms) or 1.0
        weight = np.float32(_choose_extrapolation(momentum, current.code_bound, code_bound))
        step, tops = partial(self._step_codes, atoms, code_bound, weight), range(0, len(self.samples), _PIECE)
        codes: list[_Codes] = []
        gram, cross, size = np.zeros_like(current.gram), np.zeros_like(current.cross), 0.0
        for first in range(0, len(tops), self.at_once):
            for blocks, *shares in run_each(step, tops[first : first + self.at_once]):
                codes += blocks
                gram += shares[0]
                cross, size = cross + shares[1], size + shares[2]
            to_come = 6 * sum(len(block.values) for block in codes) * (len(current.codes) / len(codes) - 1)
            require_memory(to_come, f"the codes on {len(atoms)} atoms", "learn fewer, or raise lambda")
        gram += np.tril(gram, -1).T
        misfit = self.energy + np.vdot(atoms, gram @ atoms / 2 - cross)
        return _Iterate(atoms, codes, gram, cross, atom_bound, code_bound, float(misfit + self.lam * size))

    def _step_codes(self, atoms: np.ndarray, bound: float, weight: np.float32, first: int) -> tuple[Any, ...]:
        """One piece's new codes, and its share of the lower half of `gram`, of `cross` and of ‖codes‖₁."""
        lower, cross, size = np.zeros((len(atoms), len(atoms)), np.float32), np.zeros_like(atoms), 0.0
        columns, blocks = np.ascontiguousarray(atoms.T / np.float32(bound)), []
        room = _Codes.zeros(_BLOCK, _BLOCK * len(atoms) + 1)  # `_shrink` writes one slot ahead.
        for top in range(first, min(first + _PIECE, len(self.samples)), _BLOCK):
            samples = self.samples[top : top + _BLOCK]
            previous, current = self.previous.codes[top // _BLOCK], self.current.codes[top // _BLOCK]
            residuals = samples.copy()
            _subtract_fit(*current, 1 + weight, atoms, residuals)
            _subtract_fit(*previous, -weight, atoms, residuals)
            moved = residuals @ columns
            _add_codes(*current, 1 + weight, moved)
            _add_codes(*previous, -weight, moved)
            _shrink(moved, np.float32(self.lam / bound), *room)
            starts = room.starts[: len(samples) + 1].copy()
            blocks.append(_Codes(starts, room.places[: starts[-1]].copy(), room.values[: starts[-1]].copy()))
            size += _add_moments(*blocks[-1], samples, lower, cross)
        return blocks, lower, cross, size


def _choose_extrapolation(momentum: float, last_bound: float, bound: float) -> float:
    return _SAFEGUARD * min(momentum, math.sqrt(last_bound / bound))


def _find_top_eigenvalue(symmetric: np.ndarray) -> float:
    return float(np.linalg.eigvalsh(symmetric)[-1])


@inner
def _add_row(source: np.ndarray, source_row: int, factor: np.float32, target: np.ndarray, target_row: int) -> None:
    width = source.shape[1]
    for at in range(0, width, LANES):
        term = load(source, source_row * width + at)
        store(target, target_row * width + at, fma(splat(factor), term, load(target, target_row * width + at)))


@compiled
def _subtract_fit(
    starts: np.ndarray, places: np.ndarray, values: np.ndarray, factor: np.float32, atoms: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(starts) - 1):
        for slot in range(starts[row], starts[row + 1]):
            _add_row(atoms, places[slot], -factor * values[slot], out, row)


@compiled
def _add_codes(starts: np.ndarray, places: np.ndarray, values: np.ndarray, factor: np.float32, out: np.ndarray) -> None:
    for row in range(len(starts) - 1):
        for slot in range(starts[row], starts[row + 1]):
            out[row, places[slot]] += factor * values[slot]


@compiled
def _shrink(
    dense: np.ndarray, threshold: np.float32, starts: np.ndarray, places: np.ndarray, values: np.ndarray
) -> None:
    count = np.uint64(0)
    for row in range(len(dense)):
        for atom in range(dense.shape[1]):
            places[count] = atom
            count += np.uint64(abs(dense[row, atom]) > threshold)
        starts[row + 1] = count
        for slot in range(starts[row], starts[row + 1]):
            value = dense[row, places[slot]]
            values[slot] = value - math.copysign(threshold, value)


@compiled
def _add_moments(
    starts: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    samples: np.ndarray,
    lower: np.ndarray,
    cross: np.ndarray,
) -> float:
    size = 0.0
    for row in range(len(starts) - 1):
        for slot in range(starts[row], starts[row + 1]):
            atom, value = places[slot], values[slot]
            size += abs(value)
            _add_row(samples, row, value, cross, atom)
            for other in range(starts[row], np.uint32(slot + 1)):
                lower[atom, places[other]] += value * values[other]
    return size
