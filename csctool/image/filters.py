"""Smoothing, resizing and mixing of float32 planes, vectorised by hand."""

import math
from functools import cache
from typing import Any

import numpy as np

from csctool.runtime.compiled import compiled, inner
from csctool.runtime.simd import LANES, fma, load, round_up, splat, splat_at, store

_BLOCK = 4 * LANES


def smooth(plane: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur that repeats the plane's edge."""
    plane = np.ascontiguousarray(plane, np.float32)
    taps = _make_taps(sigma)
    result = np.empty_like(plane)
    line = np.zeros(round_up(plane.shape[1], _BLOCK) + len(taps), np.float32)
    _convolve(plane, taps, line, np.empty_like(line), result)
    return result


def shrink(plane: np.ndarray, factor: int) -> np.ndarray:
    """The means of blocks of `factor` × `factor` pixels. The last blocks may be smaller."""
    result = np.zeros([-(-side // factor) for side in plane.shape], np.float32)
    _average_blocks(np.ascontiguousarray(plane, np.float32), factor, np.empty(plane.shape[1], np.float32), result)
    return result


def halve(planes: np.ndarray) -> np.ndarray:
    """The means of 2×2 blocks of the last two axes."""
    pairs = planes[..., ::2, :] + planes[..., 1::2, :]
    return (pairs[..., ::2] + pairs[..., 1::2]) / 4


def enlarge(small: np.ndarray, factor: int, rows: slice, columns: slice) -> np.ndarray:
    """A part of the plane that `small` was shrunk from, interpolated linearly."""
    above, below, down = _find_neighbours(rows.start, rows.stop, factor, small.shape[0])
    left, right, across = _find_neighbours(columns.start, columns.stop, factor, small.shape[1])
    needed = small[above[0] : below[-1] + 1]
    wide = needed.take(left, axis=1) * (1 - across) + needed.take(right, axis=1) * across
    return wide[above - above[0]] * (1 - down[:, None]) + wide[below - above[0]] * down[:, None]


def mix_channels(pixels: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """(height, width, channels) of any type as planes, one for each row of `mixing`."""
    planes = np.empty((len(mixing), *pixels.shape[:2]), np.float32)
    samples = pixels.astype(np.float32, order="C").reshape(-1)
    _mix(samples, mixing.astype(np.float32), planes.reshape(len(mixing), -1))
    return planes


@cache
def _make_taps(sigma: float) -> np.ndarray:
    reach = math.ceil(2.5 * sigma)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def _find_neighbours(start: int, stop: int, factor: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    places = np.clip((np.arange(start, stop) + 0.5) / factor - 0.5, 0, count - 1)
    before = places.astype(np.intp)
    return before, np.minimum(before + 1, count - 1), (places - before).astype(np.float32)


@compiled
def _convolve(plane: np.ndarray, taps: np.ndarray, line: np.ndarray, done: np.ndarray, result: np.ndarray) -> None:
    height, width = plane.shape
    radius = len(taps) // 2
    whole = width - width % _BLOCK
    for row in range(height):
        for column in range(0, whole, _BLOCK):
            a = b = c = d = splat(0)
            for tap in range(len(taps)):
                weight, at = splat_at(taps, tap), min(max(row + tap - radius, 0), height - 1) * width + column
                a, b = fma(weight, load(plane, at), a), fma(weight, load(plane, at + LANES), b)
                c, d = fma(weight, load(plane, at + 2 * LANES), c), fma(weight, load(plane, at + 3 * LANES), d)
            _store_block(line, radius + column, a, b, c, d)
        for column in range(whole, width):
            value = np.float32(0)
            for tap in range(len(taps)):
                value += taps[tap] * plane[min(max(row + tap - radius, 0), height - 1), column]
            line[radius + column] = value
        for column in range(radius):
            line[column], line[radius + width + column] = line[radius], line[radius + width - 1]
        for column in range(0, width, _BLOCK):
            a = b = c = d = splat(0)
            for tap in range(len(taps)):
                weight, at = splat_at(taps, tap), column + tap
                a, b = fma(weight, load(line, at), a), fma(weight, load(line, at + LANES), b)
                c, d = fma(weight, load(line, at + 2 * LANES), c), fma(weight, load(line, at + 3 * LANES), d)
            _store_block(done, column, a, b, c, d)
        for column in range(width):
            result[row, column] = done[column]


@inner
def _store_block(array: np.ndarray, at: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(array, at, a)
    store(array, at + LANES, b)
    store(array, at + 2 * LANES, c)
    store(array, at + 3 * LANES, d)


@compiled
def _average_blocks(plane: np.ndarray, factor: int, line: np.ndarray, result: np.ndarray) -> None:
    height, width = plane.shape
    for row in range(result.shape[0]):
        top, bottom = row * factor, min((row + 1) * factor, height)
        for column in range(width):
            line[column] = 0
        for source in range(top, bottom):
            for column in range(width):
                line[column] += plane[source, column]
        for column in range(result.shape[1]):
            left, right = column * factor, min((column + 1) * factor, width)
            value = np.float32(0)
            for source in range(left, right):
                value += line[source]
            result[row, column] = value / np.float32((bottom - top) * (right - left))


@compiled
def _mix(samples: np.ndarray, mixing: np.ndarray, planes: np.ndarray) -> None:
    count, channels = mixing.shape
    for row in range(count):
        plane = planes[row]
        if channels == 3:  # A fixed stride lets the compiler vectorise.
            red, green, blue = mixing[row, 0], mixing[row, 1], mixing[row, 2]
            for at in range(len(plane)):
                plane[at] = red * samples[3 * at] + green * samples[3 * at + 1] + blue * samples[3 * at + 2]
            continue
        for at in range(len(plane)):
            value = np.float32(0)
            for channel in range(channels):
                value += mixing[row, channel] * samples[channels * at + channel]
            plane[at] = value
