"""Products and Cholesky factors of small matrices. At these sizes, calling BLAS or LAPACK costs more than the sums.

Most functions work in 8×8 blocks held in registers. Their matrices lie in one flat float32 array, `work`, with rows
`step` apart. A matrix is named by its offset, and its sides are multiples of 8.

Those that take a `system` solve eight positive definite systems at once, one in each lane. It is a flat array of
vectors, in rows of `side` vectors: first the matrix's lower triangle, then one row for each right-hand side, then room
for the inverse of the matrix's factor.
"""

from typing import Any

import numpy as np

from csctool.runtime.compiled import inner, subroutine
from csctool.runtime.simd import (
    HAS_WIDE_REGISTERS,
    LANES,
    WIDE,
    fma,
    larger,
    load,
    load_like,
    root,
    splat,
    splat_at,
    splat_like,
    splat_wide,
    store,
    transpose_block,
    where_positive,
)

_ROWS = 4  # Eliminated together, so that their sums overlap in the processor.
_SIDE: Any = np.intp(LANES)  # Of a block. A literal would have `block_product` compiled twice.


@inner
def block_product(
    work: np.ndarray, step: int, out: int, left: int, right: int, rows: int, scale: Any, keep: float
) -> None:
    """out = keep · out + scale · leftᵀ · right, where `keep` is 0 or 1.

    `left` has 8 columns, and the others have one for each lane of the vector `scale`.
    """
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = scale - scale
    end = right + rows * step
    while right < end:  # LLVM would unroll a counted loop, and then with 16 registers keep a sum in memory.
        row = load_like(scale, work, right)
        s0 = fma(splat_like(row, work, left), row, s0)
        s1 = fma(splat_like(row, work, left + 1), row, s1)
        s2 = fma(splat_like(row, work, left + 2), row, s2)
        s3 = fma(splat_like(row, work, left + 3), row, s3)
        s4 = fma(splat_like(row, work, left + 4), row, s4)
        s5 = fma(splat_like(row, work, left + 5), row, s5)
        s6 = fma(splat_like(row, work, left + 6), row, s6)
        s7 = fma(splat_like(row, work, left + 7), row, s7)
        left += step
        right += step
    for sums in (s0, s1, s2, s3, s4, s5, s6, s7):
        store(work, out, fma(sums, scale, load_like(scale, work, out)) if keep else sums * scale)
        out += step


@subroutine
def strip_product(
    work: np.ndarray, step: int, out: int, left: int, right: int, rows: int, columns: int, scale: float, keep: float
) -> None:
    """The same, where `out` and `right` have more `columns`. Wide registers take two blocks at once."""
    paired = columns // WIDE * WIDE if HAS_WIDE_REGISTERS else 0
    if HAS_WIDE_REGISTERS:
        for column in range(0, paired, WIDE):
            block_product(work, step, out + column, left, right + column, rows, splat_wide(scale), keep)
    for column in range(paired, columns, LANES):
        block_product(work, step, out + column, left, right + column, rows, splat(scale), keep)


@inner
def transpose(work: np.ndarray, step: int, source: int, target: int, rows: int, columns: int) -> None:
    for row in range(0, rows, LANES):
        for column in range(0, columns, LANES):
            transpose_block(work, step, source + row * step + column, target + column * step + row)


@inner
def upper_gram(work: np.ndarray, step: int, out: int, matrix: int, rows: int, columns: int) -> None:
    """The blocks of matrixᵀ · matrix on and above the diagonal."""
    for row in range(0, columns, LANES):
        strip_product(work, step, out + row * step + row, matrix + row, matrix + row, rows, columns - row, 1.0, 0.0)


@inner
def add_ridge(work: np.ndarray, step: int, gram: int, side: int, ridge: float) -> float:
    """Add `ridge` to the diagonal, and as much more as float32 needs. Returns what was added."""
    diagonal = range(gram, gram + side * (step + 1), step + 1)
    ridge += 1e-6
    for at in diagonal:
        ridge += 1e-6 * work[np.uintp(at)]
    for at in diagonal:
        work[np.uintp(at)] += np.float32(ridge)
    return ridge


@subroutine
def factorise(work: np.ndarray, step: int, matrix: int, inverse: int, side: int, floor: float) -> None:
    """With matrix = UᵀU, given by its upper blocks, write the lower blocks of `inverse` = U⁻ᵀ.

    `matrix` is left as `solve_forward` needs it. No pivot is let under `floor`, so rounding cannot make one negative.
    """
    for row in range(0, side, LANES):
        corner = row * step + row
        strip_product(work, step, matrix + corner, matrix + row, matrix + row, row, side - row, -1.0, 1.0)
        _invert_root(work, step, matrix + corner, inverse + corner, floor)
        transpose_block(work, step, inverse + corner, matrix + corner)
        for column in range(0, side, LANES):
            block = (matrix if column > row else inverse) + row * step + column
            if column < row:
                above = column * step
                block_product(
                    work, step, block, matrix + above + row, inverse + above + column, row - column, splat(-1.0), 0.0
                )
            if column != row:
                block_product(work, step, block, matrix + corner, block, _SIDE, splat(1.0), 0.0)


@inner
def solve_forward(work: np.ndarray, step: int, factor: int, source: int, target: int, side: int, columns: int) -> None:
    """target = U⁻ᵀ · source, for the `factor` that `factorise` left."""
    for row in range(0, side, LANES):
        for line in range(row * step, (row + LANES) * step, step):
            for at in range(line, line + columns, LANES):
                store(work, target + at, load(work, source + at))
        strip = target + row * step
        strip_product(work, step, strip, factor + row, target, row, columns, -1.0, 1.0)
        strip_product(work, step, strip, factor + row * step + row, strip, _SIDE, columns, 1.0, 0.0)


@inner
def _invert_root(work: np.ndarray, step: int, block: int, inverse: int, floor: float) -> None:
    """Gaussian elimination of one diagonal block beside the identity."""
    for row in range(LANES):
        store(work, inverse + row * step, splat(0.0))
        work[np.uintp(inverse + row * step + row)] = 1.0
    for row in range(LANES):
        reciprocal = np.float32(1) / max(work[np.uintp(block + row * step + row)], np.float32(floor))
        values, inverses = load(work, block + row * step), load(work, inverse + row * step)
        for below in range(row + 1, LANES):
            share = splat_at(work, block + row * step + below) * splat(-reciprocal)
            store(work, block + below * step, fma(share, values, load(work, block + below * step)))
            store(work, inverse + below * step, fma(share, inverses, load(work, inverse + below * step)))
        store(work, inverse + row * step, inverses * splat(np.sqrt(reciprocal)))


@inner
def invert(work: np.ndarray, step: int, matrix: int, scratch: int, side: int, floor: float) -> None:
    """Replace a positive definite matrix, given by its upper blocks, with the whole of its inverse."""
    factorise(work, step, matrix, scratch, side, floor)
    for row in range(0, side, LANES):
        for column in range(row, side, LANES):
            block, below = matrix + row * step + column, scratch + column * step
            block_product(work, step, block, below + row, below + column, side - column, splat(1.0), 0.0)
            transpose_block(work, step, block, matrix + column * step + row)


@inner
def system_size(side: int, right_sides: int) -> int:
    return (2 * side + right_sides + _ROWS) * side * LANES


@inner
def eliminate(system: np.ndarray, side: int, right_sides: int) -> None:
    """With matrix = L·Lᵀ, turn each right-hand side b into L⁻¹b, and write the rows of L⁻ᵀ after them.

    A lane with a smaller system is padded with zeros, and its solution is too.
    """
    stride, inverse = side * LANES, side + right_sides
    for at in range(inverse * stride, system_size(side, right_sides), LANES):
        store(system, at, splat(0.0))
    for column in range(side):
        line, across = column * stride, column * LANES
        store(system, inverse * stride + line + across, splat(1.0))
        diagonal = load(system, line + across)
        pivot = larger(diagonal - row_product(system, side, column, column, 0, column), diagonal * splat(1e-6))
        scale = splat(1.0) / root(where_positive(diagonal, pivot, splat(1.0)))
        for row in range(column + 1, inverse + column + 1, _ROWS):
            r0, r1, r2, r3 = row * stride, (row + 1) * stride, (row + 2) * stride, (row + 3) * stride
            s0 = s1 = s2 = s3 = splat(0.0)
            for at in range(max(row - inverse, 0) * LANES, across, LANES):
                own = load(system, line + at)
                s0, s1 = fma(load(system, r0 + at), own, s0), fma(load(system, r1 + at), own, s1)
                s2, s3 = fma(load(system, r2 + at), own, s2), fma(load(system, r3 + at), own, s3)
            for start, sums in ((r0, s0), (r1, s1), (r2, s2), (r3, s3)):
                store(system, start + across, (load(system, start + across) - sums) * scale)


@inner
def row_product(system: np.ndarray, side: int, first: int, second: int, start: int, stop: int):  # type: ignore[no-untyped-def]
    """The inner product of two rows, from column `start` to `stop`; a vector, whose type has no Python name."""
    sums = splat(0.0)
    for column in range(start, stop):
        sums = fma(load(system, (first * side + column) * LANES), load(system, (second * side + column) * LANES), sums)
    return sums
