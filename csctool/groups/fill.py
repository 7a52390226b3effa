"""One pass of conditional means."""

import numpy as np

from csctool.compiled import compiled, inner
from csctool.groups.blocks import block_product, factorise, transpose, upper_gram
from csctool.groups.canvas import add_patch, add_up, read_patch, taper, with_slack
from csctool.simd import LANES, fma, load, padded, root, splat, splat_at, store, total, larger


def fill(image, lost, groups, distances, size, targets, ridge, smooth=0.02, length=3.0, white=1e-3, local=100.0, loo=0.0,
         spread=0.3, gamma=1.0, soft=1.0, qpow=0.0, dc=0.0, nu=1.0, cw=1.0, wpow=1.0, keep=0.0):
    image, lostf, weights = with_slack(image), with_slack(lost[None]), taper(size, spread)
    wide = padded(size * size)
    y, x = np.divmod(np.arange(size * size), size)
    r = np.hypot(y[:, None] - y, x[:, None] - x)
    shapes = np.zeros((3, wide, wide), np.float32)
    n = size * size
    shapes[0, :n, :n] = keep + (1 - keep) * np.exp(-0.5 * (r / local) ** 2)
    shapes[1, :n, :n] = smooth * np.exp(-((r / length) ** nu)) + dc
    shapes[1] += white * np.eye(wide)
    shapes[2] = ridge * np.eye(wide)
    shares = (distances + soft * distances[:, -1:] + 1e-3) ** np.float32(-wpow)
    shares /= shares.sum(1, keepdims=True)
    both = np.concatenate([groups, groups[:, :1]], 1)
    order = {g: i for i, g in enumerate(groups[:, 0][::1])} if False else None
    from csctool.groups.canvas import bands, blank
    from csctool.parallel import run_each
    channels, _, width = image.shape
    def run_band(band):
        top, bottom = int(groups[band].min()) // width, int(groups[band].max()) // width + size
        sums = blank((channels + 1, bottom - top, width))
        _fill(image, lostf, groups[band], shares[band], weights, shapes, targets, sums, top * width, loo, gamma, qpow, cw)
        return top, sums
    whole = np.zeros((channels + 1, *image.shape[1:]), np.float32)
    for top, sums in run_each(run_band, bands(len(groups))):
        whole[:, top : top + sums.shape[1]] += sums
    return np.where(lost & (whole[-1] > 0), whole[:-1] / np.maximum(whole[-1], 1e-30), image), whole[-1]


@inner
def _dot(a, i, b, j, count):
    s0 = s1 = splat(0.0)
    for k in range(0, (count - 1) * LANES, 2 * LANES):
        s0 = fma(load(a, i + k), load(b, j + k), s0)
        s1 = fma(load(a, i + k + LANES), load(b, j + k + LANES), s1)
    if count & 1:
        s0 = fma(load(a, i + (count - 1) * LANES), load(b, j + (count - 1) * LANES), s0)
    return s0 + s1


@compiled
def _fill(image, lost, groups, shares, weights, shapes, targets, sums, first, loo, gamma, qpow, cw):
    channels, height, width = image.shape
    size, count = len(weights), groups.shape[1]
    length, wide = size * size, shapes.shape[1]
    step = wide + LANES
    centred = 0
    scaled = centred + channels * count * step
    gram = scaled + channels * count * step
    inverse = gram + wide * step
    known = inverse + wide * step
    turned = known + LANES * step
    masks = turned + wide * step
    mean = masks + LANES * step
    work = np.zeros(mean + channels * step, np.float32)
    tri = np.zeros((length + 1) * (length + 1) * LANES, np.float32)
    rhs = np.zeros((channels + 2) * length * LANES, np.float32)
    small = np.zeros(4 * LANES, np.float32)
    holes = np.zeros((LANES, wide + 1), np.uint32)
    offsets = np.empty(length, np.uint32)
    tapers = np.empty(length, np.float32)
    for pixel in range(length):
        offsets[pixel] = pixel // size * width + pixel % size
        tapers[pixel] = weights[pixel // size, pixel % size]
    counts, members = np.zeros(LANES, np.intp), np.zeros(LANES, np.intp)
    flat, out = lost.reshape(-1), sums.reshape(-1)
    plane = sums.shape[1] * sums.shape[2]
    u = np.uintp
    for number in range(len(groups)):
        group, share = groups[number], shares[number]
        for channel in range(channels):
            base = centred + channel * count * step
            for member in range(count):
                read_patch(image, group[member] + channel * height * width, size, work, base + member * step)
                store(work, base + member * step + length, splat(0.0))
            for column in range(0, wide, LANES):
                average = splat(0.0)
                for member in range(count):
                    average = fma(load(work, base + member * step + column), splat_at(share, member), average)
                store(work, mean + channel * step + column, average)
            for member in range(count):
                factor = splat(np.sqrt(share[member] * (cw if channel else 1.0)))
                for column in range(0, wide, LANES):
                    value = load(work, base + member * step + column) - load(work, mean + channel * step + column)
                    store(work, base + member * step + column, value)
                    store(work, base + scaled + member * step + column, value * factor)
        upper_gram(work, step, gram, scaled, channels * count, wide)
        trace = 0.0
        for row in range(length):
            trace += work[gram + row * step + row] / length
        for row in range(wide):
            for column in range(row // LANES * LANES, wide, LANES):
                at = row * wide + column
                prior = fma(load(shapes, wide * wide + at), splat(trace), load(shapes, 2 * wide * wide + at))
                store(work, gram + row * step + column, fma(load(work, gram + row * step + column), load(shapes, at), prior))
        factorise(work, step, gram, inverse, wide, shapes[2, 0, 0])
        for row in range(0, wide, LANES):
            for column in range(row, wide, LANES):
                block_product(work, step, gram + row * step + column, inverse + column * step + row, inverse + column * step + column, wide - column, 1.0, 0.0)
                if column > row:
                    transpose(work, step, gram + row * step + column, gram + column * step + row, LANES, LANES)
        member = 0
        for _ in range(0, targets, LANES):
            lanes = most = 0
            while lanes < LANES and member < count:
                found = u(0)
                for pixel in range(length):
                    holes[u(lanes), found] = pixel
                    found += u(flat[u(group[member]) + offsets[pixel]] > 0)
                if found:
                    counts[lanes], members[lanes] = found, member
                    most = max(most, np.intp(found))
                    lanes += 1
                member += 1
            if not lanes:
                break
            stride = most * LANES
            for row in range(most):
                for column in range(row):
                    store(tri, row * stride + column * LANES, splat(0.0))
                store(tri, row * stride + row * LANES, splat(1.0))
            for lane in range(lanes):
                hole = holes[lane]
                for row in range(counts[lane]):
                    source, to = u(gram + hole[row] * step), u(row * stride + lane)
                    for column in range(row + 1):
                        tri[to + u(column * LANES)] = work[source + hole[u(column)]]
            for column in range(most):
                line = column * stride
                pivot = load(tri, line + column * LANES)
                pivot = splat(1.0) / root(larger(pivot - _dot(tri, line, tri, line, column), pivot * splat(1e-6)))
                store(tri, line + column * LANES, pivot)
                for row in range(column + 1, most):
                    at = row * stride + column * LANES
                    store(tri, at, (load(tri, at) - _dot(tri, row * stride, tri, line, column)) * pivot)
            for channel in range(channels):
                b = channel * stride
                for lane in range(lanes):
                    for column in range(0, wide, LANES):
                        store(work, known + lane * step + column, load(work, centred + (channel * count + members[lane]) * step + column))
                    for row in range(counts[lane]):
                        work[u(known + lane * step) + holes[lane, row]] = 0
                transpose(work, step, known, turned, LANES, wide)
                for row in range(0, wide, LANES):
                    block_product(work, step, turned + LANES + row * step, gram + row, turned, length, -1.0, 0.0)
                q = splat(0.0)
                for row in range(length):
                    q = q - load(work, turned + row * step) * load(work, turned + LANES + row * step)
                for row in range(most):
                    store(rhs, b + row * LANES, splat(0.0))
                for lane in range(lanes):
                    for row in range(counts[lane]):
                        rhs[u(b + row * LANES + lane)] = work[u(turned + LANES + lane + holes[lane, row] * step)]
                for row in range(most):
                    value = (load(rhs, b + row * LANES) - _dot(tri, row * stride, rhs, b, row)) * load(tri, row * stride + row * LANES)
                    store(rhs, b + row * LANES, value)
                    q = q - value * value
                for row in range(most - 1, -1, -1):
                    value = load(rhs, b + row * LANES) * load(tri, row * stride + row * LANES)
                    store(rhs, b + row * LANES, value)
                    for column in range(row):
                        store(rhs, b + column * LANES, load(rhs, b + column * LANES) - value * load(tri, row * stride + column * LANES))
                if channel == 0:
                    store(small, 0, q)
            var = channels * stride
            temp = var + stride
            for column in range(most):
                value = load(tri, column * stride + column * LANES)
                store(rhs, temp + column * LANES, value)
                squares = value * value
                if gamma:
                    for row in range(column + 1, most):
                        value = _dot(tri, row * stride + column * LANES, rhs, temp + column * LANES, row - column) * load(tri, row * stride + row * LANES) * splat(-1.0)
                        store(rhs, temp + row * LANES, value)
                        squares = fma(value, value, squares)
                weight = splat(1.0) / squares
                if gamma == 0:
                    weight = splat(1.0)
                elif gamma == 0.5:
                    weight = root(weight)
                elif gamma == 2:
                    weight = weight * weight
                store(rhs, var + column * LANES, weight)
            for lane in range(lanes):
                q1 = max(small[lane], 0.0)
                h = np.float32(min(loo * q1 * share[members[lane]], 0.6))
                scale = np.float32((share[members[lane]] / share[0]) ** qpow)
                for row in range(counts[lane]):
                    pixel = holes[lane, row]
                    weight = rhs[var + row * LANES + lane] * tapers[pixel] * scale
                    at = u(group[members[lane]] - first) + offsets[pixel]
                    out[at + u(channels * plane)] += weight
                    for channel in range(channels):
                        own = work[u(centred + (channel * count + members[lane]) * step) + pixel]
                        value = (rhs[u(channel * stride + row * LANES + lane)] - h * own) / (np.float32(1) - h)
                        out[at + u(channel * plane)] += weight * (value + work[u(mean + channel * step) + pixel])
