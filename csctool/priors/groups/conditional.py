"""One pass of inpainting: a patch's lost pixels become their mean, given its known ones, under its group's Gaussian."""

from typing import NamedTuple

import numpy as np

from csctool.priors.groups.linalg import (
    block_product,
    eliminate,
    invert,
    row_product,
    system_size,
    transpose,
    upper_gram,
)
from csctool.priors.groups.patches import add_slack, average, centre, make_taper, read_group
from csctool.runtime.ahead import compile_ahead
from csctool.runtime.compiled import compiled, inner
from csctool.runtime.simd import LANES, fma, load, root, round_up, splat, store

_ZERO, _ONE = np.float32(0), np.float32(1)  # Plain numbers would widen the sums to float64.
_MOST_LEVERAGE = np.float32(0.5)  # Undoing more than this would let a round overshoot.

_SMOOTH_LENGTH = 3.0  # Pixels.
SIGNATURE = """float32:3 boolean:1 int32:2 float32:2 float32:3 int64 int64 float32:1 int64
    uint32:1 float32:1 float32:1 float32:1 uint32:2 int64:1 float32:2 float32:1 float32:1"""


class CovarianceModel(NamedTuple):
    """How a group's patches are weighted, and what makes up for their being fewer than a patch has pixels."""

    size: int  # Of a patch.
    evenness: float  # Small: the nearest patches count most. Large: all count alike.
    reach: float  # Sample covariances fade over this many pixels, since far ones are mostly chance.
    smooth: float  # This share of the group's variance is added as a smooth field,
    white: float  # and this share as white noise,
    ridge: float  # and this variance too.


def expect_filling() -> None:
    compile_ahead(_fill, SIGNATURE)


def fill(
    image: np.ndarray,
    lost: np.ndarray,
    groups: np.ndarray,
    distances: np.ndarray,
    model: CovarianceModel,
    targets: int,
) -> np.ndarray:
    """Estimate the `lost` pixels anew, from the nearest `targets` damaged patches of each group.

    The channels share one covariance, so each is more samples for the others.
    """
    image, lost, terms = add_slack(image), np.ascontiguousarray(lost).ravel(), make_covariance_terms(model)

    def kernel(band: slice, sums: np.ndarray, first: int) -> None:
        shares = 1 / (distances[band] + np.float32(model.evenness) * distances[band, -1:])
        shares[:, 0] = shares[:, 1]  # A patch's distance from itself says nothing.
        shares /= shares.sum(axis=1, keepdims=True)
        arrays = _allocate(image.shape, model.size, groups.shape[1])
        _fill(image, lost, groups[band], shares, terms, model.size, targets, sums.reshape(-1), first, *arrays)

    return average(kernel, groups, model.size, image)


def _allocate(shape: tuple[int, ...], size: int, count: int) -> tuple[np.ndarray, ...]:
    """The last arguments of `_fill`. It would take a second longer to compile if it made them itself."""
    channels, wide = shape[0], round_up(size * size)
    rows = channels * (count + 1) + wide + 1 + max(channels * count, wide) + LANES
    return (
        (np.arange(size)[:, None] * shape[2] + np.arange(size)).astype(np.uint32).ravel(),
        make_taper(size)[:, :size].flatten(),
        np.zeros(rows * (wide + LANES), np.float32),
        np.zeros(system_size.py_func(size * size, channels), np.float32),  # type: ignore[attr-defined]
        np.zeros((wide + 1, LANES), np.uint32),
        np.zeros(LANES, np.int64),
        np.zeros((channels, LANES), np.float32),
        *np.zeros((2, LANES), np.float32),
    )


@compiled
def _fill(
    image: np.ndarray,
    lost: np.ndarray,
    groups: np.ndarray,
    shares: np.ndarray,
    terms: np.ndarray,
    size: int,
    targets: int,
    out: np.ndarray,
    first: int,
    offsets: np.ndarray,
    bell: np.ndarray,
    work: np.ndarray,
    system: np.ndarray,
    holes: np.ndarray,
    members: np.ndarray,
    values: np.ndarray,  # For each lane: one lost pixel's channels,
    certainty: np.ndarray,  # how sure they are,
    mahalanobis: np.ndarray,  # and its patch's squared distance.
) -> None:
    channels, count, wide = len(image), groups.shape[1], terms.shape[1]
    pixels, step = size * size, wide + LANES
    # In `work`: the centred patches, channel after channel; their means; the precision, with a row of zeros; scratch.
    mean = channels * count * step
    precision = mean + channels * step
    scratch = precision + (wide + 1) * step
    plane = len(out) // (channels + 1)

    for number in range(len(groups)):
        group, share = groups[number], shares[number]
        for channel in range(channels):
            read_group(image, group, channel, 1, size, work, step, channel * count * step)
            centre(work, step, channel * count * step, share, wide, mean + channel * step)
        write_covariance(work, step, precision, scratch, share, channels, pixels, terms)
        invert(work, step, precision, scratch, wide, terms[2, 0, 0])
        candidate = int(np.intp(0))  # A literal would have the helper compiled twice.
        for _ in range(0, targets, LANES):
            candidate, lanes, side = _list_damaged(lost, group, candidate, offsets, holes, members)
            if not lanes:
                break
            _pick(work, step, precision, holes, side, system)
            for channel in range(channels - 1, -1, -1):  # Brightness comes last, so the distance is its own.
                _pull(work, step, channel * count * step, members, holes, side, precision, scratch, pixels, mahalanobis)
                _pick_pulls(work, step, scratch + LANES * step + LANES, holes, side, pixels, system, side + channel)
            eliminate(system, side, channels)
            store(mahalanobis, 0, load(mahalanobis, 0) - row_product(system, side, side, side, 0, side))
            for row in range(side):
                line = side + channels + row
                for channel in range(channels):
                    store(values, channel * LANES, row_product(system, side, line, side + channel, row, side))
                store(certainty, 0, splat(1.0) / root(row_product(system, side, line, line, row, side)))
                for lane in range(lanes):
                    pixel, member = holes[row, lane], members[lane]
                    if pixel >= pixels:
                        continue
                    # The patch is among its group's samples, which holds it to its last estimate. Leave it out.
                    leverage = min(share[member] * (_ONE + max(mahalanobis[lane], _ZERO)), _MOST_LEVERAGE)
                    at, weight = np.uintp(group[member] - first + offsets[pixel]), certainty[lane] * bell[pixel]
                    out[at + np.uintp(channels * plane)] += weight
                    for channel in range(channels):
                        last = work[np.uintp((channel * count + member) * step + pixel)]
                        value = (values[channel, lane] - leverage * last) / (_ONE - leverage)
                        value += work[np.uintp(mean + channel * step + pixel)]
                        out[at + np.uintp(channel * plane)] += weight * value


@inner
def _list_damaged(
    lost: np.ndarray, group: np.ndarray, candidate: int, offsets: np.ndarray, holes: np.ndarray, members: np.ndarray
) -> tuple[int, int, int]:
    """List the lost pixels of up to 8 more members, padded with the index of the precision's row of zeros.

    Returns the next member to try, how many were found, and the most pixels that one of them has lost.
    """
    lanes = side = 0
    padding = len(holes) - 1
    for row in range(len(holes)):
        for lane in range(LANES):
            holes[row, lane] = padding
    while lanes < LANES and candidate < len(group):
        count = np.uintp(0)
        for pixel in range(len(offsets)):
            holes[count, np.uintp(lanes)] = pixel
            count += np.uintp(lost[np.uintp(group[candidate]) + offsets[pixel]])
        holes[count, lanes] = padding
        if count:
            members[lanes] = candidate
            side = max(side, int(np.intp(count)))
            lanes += 1
        candidate += 1
    return candidate, lanes, side


@inner
def _pick(work: np.ndarray, step: int, precision: int, holes: np.ndarray, side: int, system: np.ndarray) -> None:
    """Each lane's matrix is the precision among its lost pixels."""
    for row in range(side):
        for column in range(row + 1):
            for lane in range(LANES):
                entry = np.uintp(precision + holes[np.uintp(row), lane] * step + holes[np.uintp(column), lane])
                system[np.uintp((row * side + column) * LANES + lane)] = work[entry]


@inner
def _pull(
    work: np.ndarray,
    step: int,
    patches: int,
    members: np.ndarray,
    holes: np.ndarray,
    side: int,
    precision: int,
    scratch: int,
    pixels: int,
    mahalanobis: np.ndarray,
) -> None:
    """Write −precision · (each member's known pixels) to the second block column of `scratch`, from row 8 on.

    Their energy under the precision goes to `mahalanobis`.
    """
    wide, known = step - LANES, scratch + LANES * step
    for lane in range(LANES):
        for column in range(0, wide, LANES):
            store(work, scratch + lane * step + column, load(work, patches + members[lane] * step + column))
    for row in range(side):
        for lane in range(LANES):
            work[np.uintp(scratch + lane * step + holes[np.uintp(row), lane])] = 0
    transpose(work, step, scratch, known, LANES, wide)
    for row in range(0, wide, LANES):
        block_product(work, step, known + row * step + LANES, precision + row, known, pixels, splat(-1.0), 0.0)
    energy = splat(0.0)
    for at in range(known, known + pixels * step, step):
        energy = energy - load(work, at) * load(work, at + LANES)
    store(mahalanobis, 0, energy)


@inner
def _pick_pulls(
    work: np.ndarray, step: int, pulls: int, holes: np.ndarray, side: int, pixels: int, system: np.ndarray, row: int
) -> None:
    """Each lane's right-hand side is the pull on its lost pixels."""
    for column in range(side):
        for lane in range(LANES):
            hole = holes[column, lane]
            pull = work[np.uintp(pulls + hole * step + lane)] if hole < pixels else _ZERO
            system[np.uintp((row * side + column) * LANES + lane)] = pull


def make_covariance_terms(model: CovarianceModel) -> np.ndarray:
    """Three matrices: covariance = sample covariance ∘ first + its mean variance · second + third."""
    pixels = model.size**2
    rows, columns = np.divmod(np.arange(pixels), model.size)
    apart = np.hypot(rows[:, None] - rows, columns[:, None] - columns)
    terms = np.zeros((3, round_up(pixels), round_up(pixels)), np.float32)
    terms[0, :pixels, :pixels] = np.exp(-0.5 * (apart / model.reach) ** 2)
    terms[1, :pixels, :pixels] = model.smooth * np.exp(-apart / _SMOOTH_LENGTH) + model.white * np.eye(pixels)
    np.fill_diagonal(terms[2], model.ridge)
    return terms


@inner
def write_covariance(
    work: np.ndarray,
    step: int,
    out: int,
    scratch: int,
    share: np.ndarray,
    channels: int,
    pixels: int,
    terms: np.ndarray,
) -> None:
    """Write to `out` the upper blocks of the covariance of the centred patches at the start of `work`."""
    wide, count = terms.shape[1], len(share)
    for member in range(count):
        scale = splat(np.sqrt(share[member]))
        for row in range(member, channels * count, count):
            for at in range(row * step, row * step + wide, LANES):
                store(work, scratch + at, load(work, at) * scale)
    upper_gram(work, step, out, scratch, channels * count, wide)
    trace = np.float32(0)
    for row in range(pixels):
        trace += work[np.uintp(out + row * step + row)]
    variance = splat(trace / pixels)
    for row in range(wide):
        for column in range(row // LANES * LANES, wide, LANES):
            at, to = row * wide + column, out + row * step + column
            added = fma(load(terms, wide * wide + at), variance, load(terms, 2 * wide * wide + at))
            store(work, to, fma(load(work, to), load(terms, at), added))
