"""The fused element-wise steps of the Fourier solvers, and their convolutions with small filters.

A `state` is maps + scaled multipliers, (m, height, width); shrinking it by the threshold gives the maps. A `canvas` is
an image that goes on past its right and lower edges, so that no index wraps; `taps` and `chunks` are offsets in it.
"""

import numpy as np

from csctool.runtime.compiled import compiled, inner
from csctool.runtime.simd import LANES, fma, larger, load, magnitude, splat, splat_at, store, total
from csctool.sparse.packing import add_patch_to_filter

GROUP = 4  # Filters that are correlated together.
SPAN = 3 * LANES  # Pixels that are correlated together: twelve sums, which stay in registers.


@inner
def _shrink(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@inner
def _add_products(sums: tuple, pixels: tuple, weight: float) -> tuple:
    return fma(pixels[0], weight, sums[0]), fma(pixels[1], weight, sums[1]), fma(pixels[2], weight, sums[2])


@inner
def _store_span(rows: np.ndarray, offset: int, sums: tuple) -> None:
    store(rows, offset, sums[0])
    store(rows, offset + LANES, sums[1])
    store(rows, offset + 2 * LANES, sums[2])


@inner
def _correlate_row(rows: np.ndarray, canvas: np.ndarray, taps: np.ndarray, group: np.ndarray, row: int) -> None:
    """Fill `rows` with one row of the canvas's correlation with each filter of a group (taps, GROUP)."""
    width = rows.shape[1]
    zero = splat(0.0)
    for column in range(0, width, SPAN):
        first = second = third = fourth = (zero, zero, zero)
        corner = row * canvas.shape[2] + column
        for tap in range(len(taps)):
            at = corner + taps[tap]
            pixels = load(canvas, at), load(canvas, at + LANES), load(canvas, at + 2 * LANES)
            first = _add_products(first, pixels, splat_at(group, GROUP * tap))
            second = _add_products(second, pixels, splat_at(group, GROUP * tap + 1))
            third = _add_products(third, pixels, splat_at(group, GROUP * tap + 2))
            fourth = _add_products(fourth, pixels, splat_at(group, GROUP * tap + 3))
        _store_span(rows, column, first)
        _store_span(rows, column + width, second)
        _store_span(rows, column + 2 * width, third)
        _store_span(rows, column + 3 * width, fourth)


@inner
def _advance_row(state: np.ndarray, row: np.ndarray, before: float, keep: float, after: float) -> None:
    """state ← maps + keep · multipliers + row; then row ← the new maps. The threshold goes from `before` to `after`."""
    for column in range(len(state)):
        multiplier = min(max(state[column], -before), before)
        value = state[column] - multiplier + keep * multiplier + row[column]
        state[column] = value
        row[column] = _shrink(value, after)


@inner
def _row_violates(state: np.ndarray, row: np.ndarray, threshold: float, lam: float, slack: float) -> bool:
    """`row` is the residual's correlation: it must be ±lam on the maps' support and within ±lam elsewhere."""
    found = False
    for column in range(len(state)):
        low = lam if state[column] > threshold else -lam
        high = -lam if state[column] < -threshold else lam
        found |= (row[column] < low - slack) | (row[column] > high + slack)
    return found


@inner
def _stamp(canvas: np.ndarray, chunks: np.ndarray, filters: np.ndarray, which: int, at: int, value: float) -> None:
    weight = splat(value)
    for chunk in range(len(chunks)):
        part = load(filters, (which * len(chunks) + chunk) * LANES)
        store(canvas, at + chunks[chunk], fma(part, weight, load(canvas, at + chunks[chunk])))


@compiled
def advance_stripe(
    state: np.ndarray,
    top: int,
    bottom: int,
    canvas: np.ndarray,
    taps: np.ndarray,
    groups: np.ndarray,
    step: tuple,
    synthesis: np.ndarray,
    chunks: np.ndarray,
    filters: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Correlate, update, shrink and synthesise in one pass over some rows. `synthesis` starts at row `top`."""
    count, _, width = state.shape
    for which in range(0, count, GROUP):
        for row in range(top, bottom):
            _correlate_row(rows, canvas, taps, groups[which // GROUP], row)
            for member in range(min(GROUP, count - which)):
                _advance_row(state[which + member, row], rows[member], step[0], step[1], step[2])
                for start in range(0, width, SPAN):
                    at = member * rows.shape[1] + start
                    peaks = larger(magnitude(load(rows, at)), magnitude(load(rows, at + LANES)))
                    if total(larger(peaks, magnitude(load(rows, at + 2 * LANES)))) == 0:
                        continue
                    for column in range(start, min(start + SPAN, width)):
                        if rows[member, column] != 0:
                            corner = (row - top) * synthesis.shape[2] + column
                            _stamp(synthesis, chunks, filters, which + member, corner, rows[member, column])


@compiled
def stripe_violates(
    state: np.ndarray,
    top: int,
    bottom: int,
    canvas: np.ndarray,
    taps: np.ndarray,
    groups: np.ndarray,
    test: tuple,
    rows: np.ndarray,
) -> bool:
    for which in range(0, len(state), GROUP):
        for row in range(top, bottom):
            _correlate_row(rows, canvas, taps, groups[which // GROUP], row)
            for member in range(min(GROUP, len(state) - which)):
                if _row_violates(state[which + member, row], rows[member], test[0], test[1], test[2]):
                    return True
    return False


@compiled
def advance_flat(state: np.ndarray, correlation: np.ndarray, step: tuple) -> None:
    _advance_row(state, correlation, step[0], step[1], step[2])


@compiled
def flat_violates(state: np.ndarray, correlation: np.ndarray, test: tuple) -> bool:
    return _row_violates(state, correlation, test[0], test[1], test[2])


@compiled
def stamp_code(
    canvas: np.ndarray, chunks: np.ndarray, filters: np.ndarray, which: np.ndarray, at: np.ndarray, values: np.ndarray
) -> None:
    """Add Σ filter ∗ map to the canvas, given the maps' non-zeros."""
    for entry in range(len(values)):
        _stamp(canvas, chunks, filters, which[entry], at[entry], values[entry])


@compiled
def gather_code(
    canvas: np.ndarray, chunks: np.ndarray, filters: np.ndarray, which: np.ndarray, at: np.ndarray, values: np.ndarray
) -> None:
    """Add the canvas's correlation with each map to its filter: the adjoint of `stamp_code` in the filters."""
    for entry in range(len(values)):
        add_patch_to_filter(filters, which[entry], canvas, chunks, at[entry], values[entry])
