"""One pass of denoising: each group is shrunk towards the few directions that its pilot estimate spans."""

import numpy as np

from csctool.priors.groups.linalg import add_ridge, factorise, solve_forward, strip_product, transpose, upper_gram
from csctool.priors.groups.patches import add_patch, add_slack, average, centre, make_taper, read_group
from csctool.runtime.ahead import compile_ahead
from csctool.runtime.compiled import compiled, inner
from csctool.runtime.simd import LANES, fma, load, round_up, splat, store, total

SIGNATURE = "float32:3 float32:3 int32:2 float32:2 float64 boolean float32:3 int64 float32:1 float32:1 int64"


def expect_filtering() -> None:
    compile_ahead(_filter_groups, SIGNATURE)


def wiener_filter(
    noisy: np.ndarray, pilot: np.ndarray, groups: np.ndarray, size: int, variance: float, by_pixel: bool = False
) -> np.ndarray:
    """Wiener-filter each group of `noisy`, and average the patches where they overlap.

    With X the centred pilot patches, one to a row, the filter is G(G + variance · I)⁻¹. G is XXᵀ / pixels, which mixes
    patches; or, `by_pixel`, XᵀX / patches, which mixes pixels. The channels form one patch. A pixel
    in no patch keeps the pilot's value.
    """
    noisy, pilot, weights = add_slack(noisy), add_slack(pilot), make_taper(size)

    def kernel(band: slice, sums: np.ndarray, first: int) -> None:
        step = max(round_up(len(noisy) * size * size), groups.shape[1]) + LANES
        work = np.zeros(5 * step * step + 3 * step, np.float32)  # Made here, since that shortens compiling.
        shares = np.full(groups.shape[1], 1 / groups.shape[1], np.float32)
        _filter_groups(noisy, pilot, groups[band], weights, float(variance), by_pixel, sums, first, shares, work, step)

    return average(kernel, groups, size, pilot)


@compiled
def _filter_groups(
    noisy: np.ndarray,
    pilot: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    variance: float,
    by_pixel: bool,
    sums: np.ndarray,
    first: int,
    shares: np.ndarray,
    work: np.ndarray,
    step: int,
) -> None:
    channels, size, count = len(noisy), len(weights), groups.shape[1]
    pixels = channels * size * size
    wide = (pixels + LANES - 1) // LANES * LANES
    area = step * step
    model, data, turned, gram, inverse, mean = 0, area, 2 * area, 3 * area, 4 * area, 5 * area
    ones, leverages = mean + step, mean + 2 * step
    for column in range(step):
        work[ones + column] = 1
    if by_pixel:
        samples, rows, side, target, columns = model, count, wide, turned, count
    else:
        samples, rows, side, target, columns = turned, pixels, count, data, wide
    plane = sums.shape[1] * sums.shape[2]

    for number in range(len(groups)):
        group = groups[number]
        for image, matrix in ((pilot, model), (noisy, data)):
            read_group(image, group, 0, channels, size, work, step, matrix)
            centre(work, step, matrix, shares, wide, mean)
        transpose(work, step, data if by_pixel else model, turned, count, wide)
        upper_gram(work, step, gram, samples, rows, side)
        ridge = add_ridge(work, step, gram, side, rows * variance)
        factorise(work, step, gram, inverse, side, ridge)
        solve_forward(work, step, gram, target, model, side, columns)
        for row in range(0, side, LANES):
            at = row * step
            strip_product(work, step, target + at, inverse + at + row, model + at, side - row, columns, -ridge, 1.0)
        freedom = _write_leverages(work, step, inverse, side, ridge, leverages)
        if by_pixel:
            transpose(work, step, turned, data, wide, count)
        for row in range(data, data + count * step, step):
            for column in range(0, wide, LANES):
                store(work, row + column, load(work, row + column) + load(work, mean + column))
        for member in range(count):
            # The less noise a patch has kept, the more it counts.
            weight = 1 / ((freedom / count if by_pixel else max(work[leverages + member], 0)) + 1 / count)
            at = group[member] - first
            for channel in range(channels + 1):
                source = data + member * step + channel * size * size if channel < channels else ones
                add_patch(sums, at + channel * plane, weights, weight, work, source)


@inner
def _write_leverages(work: np.ndarray, step: int, inverse: int, side: int, ridge: float, out: int) -> float:
    """Write the filter's diagonal to `out`, and return its sum."""
    freedom = 0.0
    for column in range(0, side, LANES):
        squares = splat(0.0)
        for at in range(inverse + column * step + column, inverse + side * step, step):
            squares = fma(load(work, at), load(work, at), squares)
        store(work, out + column, fma(squares, splat(-ridge), splat(1.0)))
        freedom += total(load(work, out + column))
    return max(freedom, 0.0)
