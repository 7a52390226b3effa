"""One pass of group shrinkage."""

import numpy as np

from csctool.compiled import compiled, inner
from csctool.groups.blocks import block_product, factorise, solve_forward, transpose, upper_gram
from csctool.groups.canvas import add_patch, add_up, read_patch, taper, with_slack
from csctool.simd import LANES, fma, load, splat, store, total


def shrink(noisy, pilot, groups, size, variances, pixelwise=False, spread=0.5, power=1.0, dc=0.0):
    noisy, pilot, weights = with_slack(noisy), with_slack(pilot), taper(size, spread)
    variances = np.ascontiguousarray(np.broadcast_to(np.float32(variances), noisy.shape[1:])).ravel().copy()
    sums = add_up(
        lambda some, sums, first: _shrink(noisy, pilot, some, weights, variances, pixelwise, sums, first, power, dc),
        groups, noisy.shape, size,
    )
    return sums[:-1] / sums[-1]


@inner
def _gather(image, group, size, work, step, matrix, mean, dc, levels):
    channels, height, width = image.shape
    length = channels * size * size
    for member in range(len(group)):
        for channel in range(channels):
            read_patch(image, group[member] + channel * height * width, size, work, matrix + member * step + channel * size * size)
        store(work, matrix + member * step + length, splat(0.0))
    for column in range(0, length, LANES):
        sums = splat(0.0)
        for member in range(len(group)):
            sums = sums + load(work, matrix + member * step + column)
        sums = sums * splat(1 / len(group))
        store(work, mean + column, sums)
        for member in range(len(group)):
            store(work, matrix + member * step + column, load(work, matrix + member * step + column) - sums)


@compiled
def _shrink(noisy, pilot, groups, weights, variances, pixelwise, sums, first, power, dc):
    channels, size, count = len(noisy), len(weights), groups.shape[1]
    length = channels * size * size
    wide = (length + LANES - 1) // LANES * LANES
    side = max(wide, count)
    step = side + LANES
    area = side * step
    model, data, turned, gram, inverse, mean = 0, area, 2 * area, 3 * area, 4 * area, 5 * area
    ones, leverage = mean + step, mean + 2 * step
    work = np.zeros(5 * area + 3 * step, np.float32)
    for column in range(step):
        work[ones + column] = 1
    plane = sums.shape[1] * sums.shape[2]
    for number in range(len(groups)):
        group = groups[number]
        _gather(pilot, group, size, work, step, model, mean, dc, 0)
        _gather(noisy, group, size, work, step, data, mean, dc, 0)
        variance = 0.0
        for member in range(count):
            variance += variances[group[member]] / count
        if pixelwise:
            transpose(work, step, data, turned, count, wide)
            samples, rows, order, target, columns = model, count, wide, turned, count
        else:
            transpose(work, step, model, turned, count, wide)
            samples, rows, order, target, columns = turned, length, count, data, wide
        upper_gram(work, step, gram, samples, rows, order)
        trace = 0.0
        for row in range(order):
            trace += work[gram + row * step + row]
        ridge = rows * variance + 1e-6 * trace + 1e-6
        for row in range(order):
            work[gram + row * step + row] += ridge
        factorise(work, step, gram, inverse, order, ridge)
        solve_forward(work, step, gram, target, model, order, columns)
        for row in range(0, order, LANES):
            for column in range(0, columns, LANES):
                block_product(work, step, target + row * step + column, inverse + row * step + row, model + row * step + column, order - row, -ridge, 1.0)
        freedom = 0.0
        for column in range(0, order, LANES):
            squares = splat(0.0)
            for row in range(column, order):
                values = load(work, inverse + row * step + column)
                squares = fma(values, values, squares)
            squares = fma(squares, splat(-ridge), splat(1.0))
            store(work, leverage + column, squares)
            freedom += total(squares)
        if pixelwise:
            transpose(work, step, turned, data, wide, count)
        for member in range(count):
            row = data + member * step
            for column in range(0, wide, LANES):
                store(work, row + column, load(work, row + column) + load(work, mean + column))
        for member in range(count):
            row = data + member * step
            weight = 1 / ((freedom / count if pixelwise else work[leverage + member]) + 1 / count)
            if power != 1:
                weight = weight**power
            at = group[member] - first
            for channel in range(channels):
                add_patch(sums, at + channel * plane, weights, weight, work, row + channel * size * size)
            add_patch(sums, at + channels * plane, weights, weight, work, ones)
