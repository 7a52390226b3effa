"""Resampling. A transform is a 3 × 3 matrix that takes (row, column, 1) of the result to its place in the source."""

from functools import cache
from itertools import product

import numpy as np

from csctool.image.filters import mix_channels
from csctool.runtime.compiled import compiled
from csctool.runtime.simd import LANES, fma, load, splat, splat_at, total

_TAPS = LANES
_BEFORE = _TAPS // 2 - 1
_PHASES = 512


def transform_points(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where (n, 2) points of the result lie in the source."""
    moved = points @ transform[:, :2].T + transform[:, 2]
    return moved[:, :2] / moved[:, 2:]


def measure_move(transform: np.ndarray, shape: tuple[int, ...]) -> float:
    points = _list_corners(slice(0, shape[0]), slice(0, shape[1]))
    return float(np.hypot(*(transform_points(transform, points) - points).T).max())


def magnify(transform: np.ndarray, factor: float) -> np.ndarray:
    """The same transform for planes that are `factor` times as large."""
    zoom = np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1]])
    return zoom @ transform @ np.linalg.inv(zoom)


def warp(
    image: np.ndarray, mixing: np.ndarray, transform: np.ndarray, rows: slice, columns: slice
) -> tuple[np.ndarray, np.ndarray]:
    """A part of a (height, width, channels) image of any type, resampled, as planes from `mix_channels`.

    Also returns where that part lies within the image. Beyond it, the image's edge is repeated.
    """
    height, width = image.shape[:2]
    planes = np.empty((len(mixing), rows.stop - rows.start, columns.stop - columns.start), np.float32)
    inside = np.empty(planes.shape[1:], bool)
    places = np.clip(transform_points(transform, _list_corners(rows, columns)), 0, (height - 1, width - 1)).astype(int)
    low, high = places.min(axis=0) - _TAPS // 2, places.max(axis=0) + _TAPS // 2 + 2
    from_corner = transform @ [[1, 0, rows.start], [0, 1, columns.start], [0, 0, 1]]
    source = _cut_window(image, mixing, low, high)
    _resample(source, low[0], low[1], height, width, from_corner, _tabulate_kernels(), planes, inside)
    return planes, inside


def warp_plane(plane: np.ndarray, transform: np.ndarray, rows: slice | None = None) -> tuple[np.ndarray, np.ndarray]:
    planes, inside = warp(
        plane[..., None], np.eye(1), transform, rows or slice(0, len(plane)), slice(0, plane.shape[1])
    )
    return planes[0], inside


def _list_corners(rows: slice, columns: slice) -> np.ndarray:
    return np.array(list(product((rows.start, rows.stop - 1), (columns.start, columns.stop - 1))), float)


def _cut_window(image: np.ndarray, mixing: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    start, stop = np.maximum(low, 0), np.minimum(high, image.shape[:2])
    window = mix_channels(image[start[0] : stop[0], start[1] : stop[1]], mixing)
    missing = np.transpose([start - low, high - stop])
    return np.pad(window, [(0, 0), *missing], "edge") if missing.any() else window


@cache
def _tabulate_kernels() -> np.ndarray:
    """A Kaiser-windowed sinc for each fraction of a pixel. Shorter kernels visibly soften the sharpest frames."""
    offsets = np.arange(_TAPS) - _BEFORE - np.linspace(0, 1, _PHASES + 1)[:, None]
    kernels = np.sinc(offsets) * np.i0(3.0 * np.sqrt(1 - (2 * offsets / _TAPS) ** 2))
    return (kernels / kernels.sum(axis=1, keepdims=True)).astype(np.float32)


@compiled
def _resample(
    source: np.ndarray,
    source_top: int,
    source_left: int,
    height: int,
    width: int,
    transform: np.ndarray,
    kernels: np.ndarray,
    planes: np.ndarray,
    inside: np.ndarray,
) -> None:
    channels, source_height, stride = source.shape
    count = planes.shape[2]
    starts = np.empty((3, count), np.int32)
    for row in range(planes.shape[1]):
        y0 = transform[0, 0] * row + transform[0, 2]
        x0 = transform[1, 0] * row + transform[1, 2]
        z0 = transform[2, 0] * row + transform[2, 2]
        dy, dx, dz = transform[0, 1], transform[1, 1], transform[2, 1]
        within = inside[row]
        for step in range(count):
            nearness = 1 / (z0 + dz * step)
            y, x = (y0 + dy * step) * nearness, (x0 + dx * step) * nearness
            within[step] = (y >= -0.5) & (y <= height - 0.5) & (x >= -0.5) & (x <= width - 0.5)
            y, x = min(max(y, 0.0), height - 1.0), min(max(x, 0.0), width - 1.0)
            whole_y, whole_x = np.floor(y), np.floor(x)
            starts[0, step] = np.int32((whole_y - _BEFORE - source_top) * stride + whole_x - _BEFORE - source_left)
            starts[1, step] = np.int32((y - whole_y) * _PHASES + 0.5) * _TAPS
            starts[2, step] = np.int32((x - whole_x) * _PHASES + 0.5) * _TAPS
        size = source_height * stride
        for channel in range(0, channels - 2, 3):  # Three at once share their weights.
            for step in range(count):
                at, down = channel * size + starts[0, step], starts[1, step]
                first = second = third = splat(0)
                for tap in range(_TAPS):
                    weight, line = splat_at(kernels, down + tap), at + tap * stride
                    first = fma(weight, load(source, line), first)
                    second = fma(weight, load(source, line + size), second)
                    third = fma(weight, load(source, line + 2 * size), third)
                across = load(kernels, starts[2, step])
                planes[channel, row, step] = total(first * across)
                planes[channel + 1, row, step] = total(second * across)
                planes[channel + 2, row, step] = total(third * across)
        for channel in range(channels - channels % 3, channels):
            result = planes[channel, row]
            for step in range(count):
                at, down = channel * size + starts[0, step], starts[1, step]
                sums = splat(0)
                for tap in range(_TAPS):
                    sums = fma(splat_at(kernels, down + tap), load(source, at + tap * stride), sums)
                result[step] = total(sums * load(kernels, starts[2, step]))
