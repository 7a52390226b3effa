"""The coder's convolution with gradients: by csctool's Winograd kernels on a CPU, and by PyTorch's elsewhere."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from csctool.priors.unrolled import winograd
from csctool.priors.unrolled.winograd import FILTER_TRANSFORM, PANEL, POINTS, find_corner, transform_tile
from csctool.runtime.compiled import compiled, inner
from csctool.runtime.simd import HAS_WIDE_REGISTERS, allocate, fma, load_wide, splat_wide, splat_wide_at, store

_BLOCK = 32  # Tiles.
_INPUTS = 8 if HAS_WIDE_REGISTERS else 4  # Of one small product.


def convolve_plainly(
    maps: Tensor,
    filters: Tensor,
    *,
    base: Tensor | None = None,
    thresholds: Tensor | None = None,
    levels: Tensor | None = None,
    floor: float = -np.inf,
) -> Tensor:
    """As `winograd.convolve`, with filters of (3, 3, inputs, outputs)."""
    out = torch.conv2d(maps.permute(0, 3, 1, 2), filters.permute(3, 2, 0, 1), padding=1).permute(0, 2, 3, 1)
    if base is not None:
        out = out + base
    if thresholds is not None and levels is not None:
        out = out - thresholds[:, None, None] * levels[..., None]
    return out.relu() if floor == 0 else out


def convolve_quickly(
    maps: Tensor,
    filters: Tensor,
    *,
    base: Tensor | None = None,
    thresholds: Tensor | None = None,
    levels: Tensor | None = None,
    floor: float = -np.inf,
) -> Tensor:
    """The same values and gradients as `convolve_plainly`."""
    return _Convolution.apply(maps, filters, base, thresholds, levels, floor)


def _array(tensor: Tensor | None) -> np.ndarray:
    return winograd.NOTHING if tensor is None else tensor.detach().numpy()


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, *arguments: Any) -> Tensor:
        maps, filters, base, thresholds, levels, floor = arguments
        extras = {"base": _array(base), "thresholds": _array(thresholds), "levels": _array(levels)}
        transformed = winograd.transform_filters(_array(filters))
        out = torch.from_numpy(winograd.convolve(_array(maps), transformed, floor=floor, **extras))
        context.save_for_backward(maps, filters, levels, out if floor == 0 else None)
        return out

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        maps, filters, levels, code = context.saved_tensors
        slope = slopes[0].contiguous() if code is None else torch.ops.aten.threshold_backward(slopes[0], code, 0)
        by_maps = by_thresholds = None
        if context.needs_input_grad[0]:
            adjoint = winograd.transform_filters(_array(filters)[::-1, ::-1].swapaxes(2, 3))
            by_maps = torch.from_numpy(winograd.convolve(_array(slope), adjoint))
        if levels is not None:
            by_thresholds = -(levels.flatten(1)[:, None] @ slope.flatten(1, 2))[:, 0]
        by_filters = torch.from_numpy(_correlate(_array(maps), _array(slope)))
        return by_maps, by_filters, slope if context.needs_input_grad[2] else None, by_thresholds, None, None


def _correlate(maps: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The gradient by the filters: at each of the 36 points, a product over all tiles."""
    images, rows, columns, inputs = maps.shape
    outputs = slope.shape[3]
    pitch = _BLOCK * (inputs + outputs) + PANEL
    sums, work, spare = (
        allocate(POINTS, inputs * outputs),
        allocate(POINTS * pitch),
        allocate(POINTS * (inputs + outputs)),
    )
    sums[:] = 0
    _sum_products(maps.ravel(), slope.ravel(), sums, work, spare, images, rows, columns, inputs, outputs, pitch)
    return (FILTER_TRANSFORM.T @ sums).reshape(3, 3, inputs, outputs)


@inner
def _spread_line(source: Any, at: int, step: int, target: Any, to: int, pitch: int) -> None:
    """The adjoint of the inverse transform: six values from four."""
    y0, y1, y2, y3 = (
        load_wide(source, at),
        load_wide(source, at + step),
        load_wide(source, at + 2 * step),
        load_wide(source, at + 3 * step),
    )
    even, odd = y0 + y2, y1 + y3
    wide_even, wide_odd = fma(splat_wide(4.0), y2, y0), fma(splat_wide(8.0), y3, y1 + y1)
    store(target, to, y0)
    store(target, to + pitch, even + odd)
    store(target, to + 2 * pitch, even - odd)
    store(target, to + 3 * pitch, wide_even + wide_odd)
    store(target, to + 4 * pitch, wide_even - wide_odd)
    store(target, to + 5 * pitch, y3)


@inner
def _add_four(sums: Any, work: Any, at: int, slope: Any) -> tuple[Any, Any, Any, Any]:
    return (
        fma(splat_wide_at(work, at), slope, sums[0]),
        fma(splat_wide_at(work, at + 1), slope, sums[1]),
        fma(splat_wide_at(work, at + 2), slope, sums[2]),
        fma(splat_wide_at(work, at + 3), slope, sums[3]),
    )


@inner
def _add_product(work: Any, left: int, inputs: int, right: int, outputs: int, count: int, sums: Any, to: int) -> None:
    """_INPUTS inputs by one panel of outputs, over `count` tiles."""
    zero = splat_wide(0.0)
    upper = lower = zero, zero, zero, zero
    for t in range(count):
        slope = load_wide(work, right + t * outputs)
        upper = _add_four(upper, work, left + t * inputs, slope)
        if _INPUTS > 4:
            lower = _add_four(lower, work, left + t * inputs + 4, slope)
    both = upper + lower
    for k in range(_INPUTS):
        store(sums, to + k * outputs, load_wide(sums, to + k * outputs) + both[k])


@compiled
def _sum_products(
    maps: Any,
    slope: Any,
    sums: Any,
    work: Any,
    spare: Any,
    images: int,
    rows: int,
    columns: int,
    inputs: int,
    outputs: int,
    pitch: int,
) -> None:
    tiles, slopes = images * rows * columns // 16, _BLOCK * inputs
    for start in range(0, tiles, _BLOCK):
        count = min(_BLOCK, tiles - start)
        for t in range(count):
            transform_tile(maps, start + t, rows, columns, inputs, spare, work, t * inputs, pitch)
            corner = find_corner(start + t, columns)
            for c in range(0, 4 * outputs, PANEL):
                _spread_line(slope, corner * outputs + c, columns * outputs, spare, c, 4 * outputs)
            for i in range(6):
                for c in range(0, outputs, PANEL):
                    _spread_line(
                        spare, 4 * i * outputs + c, outputs, work, 6 * i * pitch + slopes + t * outputs + c, pitch
                    )
        for point in range(POINTS):
            for k in range(0, inputs, _INPUTS):
                for c in range(0, outputs, PANEL):
                    left, right = point * pitch + k, point * pitch + slopes + c
                    _add_product(work, left, inputs, right, outputs, count, sums, (point * inputs + k) * outputs + c)
