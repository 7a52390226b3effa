"""Compressed measurements of an image, and the checks on their stored form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from csctool.errors import InputError
from csctool.image.scale import Scale
from csctool.operators.base import Operator
from csctool.operators.sensing import Circulant, Fourier, Matrix

FURTHER_KEYS = {"circulant": ("kernel", "indices"), "fourier": ("indices",), "matrix": ("matrix",)}
MOST_PIXELS = 2**24  # Every measurement mixes the whole image, so it cannot be cut into tiles.


@dataclass(frozen=True, eq=False)
class Measurements:
    operator: str
    shape: tuple[int, ...]  # (height, width) or (height, width, channels)
    values: np.ndarray  # (channels, count)
    noise: float | None
    arrays: dict[str, np.ndarray]  # The operator's further keys.


def build_operator(name: str, shape: tuple[int, int], arrays: Mapping[str, np.ndarray]) -> Operator:
    """The operator that a file's `operator` and further keys stand for."""
    if name == "circulant":
        return Circulant(arrays["kernel"], arrays["indices"])
    return Fourier(shape, arrays["indices"]) if name == "fourier" else Matrix(arrays["matrix"], shape)


def to_unit_gain(measurements: Measurements) -> tuple[Operator, np.ndarray, float, Scale]:
    """The operator and its data on the working scale, both divided by a gain so that the methods' rules hold.

    The scale is that of an image from 0 to 1, unless the data clearly has other units.
    """
    arrays, values, gain = dict(measurements.arrays), measurements.values.astype(complex), 1.0
    for key in arrays.keys() & {"kernel", "matrix"}:
        largest = float(np.abs(arrays[key]).max())
        gain = largest * math.sqrt(np.mean(np.square(np.abs(arrays[key]) / largest, dtype=float)) * values.shape[1])
        arrays[key] = arrays[key] / gain
    peak = float(np.abs(values).max()) / gain or 1.0
    if not 1e-25 < peak < 1e25:
        raise InputError(f"the values are far too {'large' if peak > 1 else 'small'} for float32; scale them")
    operator = build_operator(measurements.operator, (measurements.shape[0], measurements.shape[1]), arrays)
    real = "matrix" in arrays and not np.iscomplexobj(arrays["matrix"])

    def convert(factor: float) -> np.ndarray:
        return (values.real * factor).astype(np.float32) if real else (values * factor).astype(np.complex64)

    sketch = operator.zero_fill if isinstance(operator, Fourier) else operator.first_guess
    scale = Scale.of_image(np.array([np.abs(sketch(convert(1 / gain / peak))).max() * peak], np.float32))
    return operator, convert(scale.factor / gain), gain, scale


def parse_measurements(mapping: Mapping[str, Any]) -> Measurements:
    """Check a mapping with the keys of a measurements file, such as `numpy.load` returns."""
    if not isinstance(mapping, Mapping):
        raise InputError("the measurements must be a mapping, such as numpy.load gives for a .npz file")
    _require(mapping, "operator", "shape", "values")
    if "format" in mapping and np.ravel(mapping["format"]).tolist() != [1]:
        raise InputError(f"the measurements are in format {mapping['format']}; this version of csctool reads format 1")
    operator = _parse_operator(mapping["operator"])
    _require(mapping, *FURTHER_KEYS[operator])
    shape = _parse_shape(mapping)
    pixels = shape[0] * shape[1]
    if operator == "matrix":
        arrays = {"matrix": _parse_sensing(mapping, "matrix")}
        if arrays["matrix"].shape[1:] != (pixels,):
            raise InputError(
                f"'matrix' has shape {arrays['matrix'].shape}; an image of {shape} needs (count, {pixels})"
            )
        count = len(arrays["matrix"])
    else:
        arrays = {"indices": _parse_indices(mapping, pixels)}
        count = len(arrays["indices"])
    if operator == "circulant":
        arrays["kernel"] = _parse_sensing(mapping, "kernel")
        if arrays["kernel"].shape != shape[:2]:
            raise InputError(f"'kernel' has shape {arrays['kernel'].shape}; it must have the image's, {shape[:2]}")
    values = _parse_numbers(mapping, "values")
    expected = (*shape[2:], count)
    if values.squeeze().shape != tuple(length for length in expected if length != 1):
        raise InputError(f"'values' has shape {values.shape}, but {count} measurements of {shape} make {expected}")
    return Measurements(operator, shape, values.reshape(-1, count), _parse_noise(mapping), arrays)


def _require(mapping: Mapping[str, Any], *keys: str) -> None:
    if missing := [repr(key) for key in keys if key not in mapping]:
        raise InputError(f"the measurements lack the key {', '.join(missing)}")


def _parse_operator(stored: Any) -> str:
    names = [name.decode(errors="replace") if isinstance(name, bytes) else name for name in np.ravel(stored).tolist()]
    if len(names) != 1 or names[0] not in tuple(FURTHER_KEYS):
        raise InputError(f"'operator' is {str(stored)[:40]!r}; it must be one of {', '.join(FURTHER_KEYS)}")
    return names[0]


def _parse_numbers(mapping: Mapping[str, Any], key: str) -> np.ndarray:
    array = np.asarray(mapping[key])
    if array.dtype.kind not in "buifc" or not array.size:
        raise InputError(f"'{key}' holds no numbers")
    if not np.isfinite(array).all():
        raise InputError(f"'{key}' holds NaN or infinity")
    return array


def _parse_sensing(mapping: Mapping[str, Any], key: str) -> np.ndarray:
    array = _parse_numbers(mapping, key)
    if not array.any():
        raise InputError(f"'{key}' is all zero, so it measures nothing")
    return array


def _parse_integers(mapping: Mapping[str, Any], key: str) -> np.ndarray:
    array = _parse_numbers(mapping, key)
    if array.dtype.kind not in "uif" or array.squeeze().ndim > 1 or (array % 1).any():
        raise InputError(f"'{key}' must be a list of whole numbers")
    return array.ravel()


def _parse_shape(mapping: Mapping[str, Any]) -> tuple[int, ...]:
    sides = _parse_integers(mapping, "shape")
    if len(sides) not in (2, 3) or sides.min() < 1:
        raise InputError(f"'shape' is {sides}; expected (height, width) or (height, width, channels)")
    shape = tuple(int(side) for side in sides)
    if shape[0] * shape[1] > MOST_PIXELS or math.prod(shape) > 4 * MOST_PIXELS:
        raise InputError(f"'shape' is {shape}; the most that can be recovered is 4096×4096 pixels in four channels")
    return shape


def _parse_indices(mapping: Mapping[str, Any], pixels: int) -> np.ndarray:
    indices = _parse_integers(mapping, "indices")
    if indices.min() < 0 or int(indices.max()) >= pixels:
        raise InputError(f"'indices' run from {indices.min()} to {indices.max()}, out of the range 0 to {pixels - 1}")
    return indices.astype(np.intp)


def _parse_noise(mapping: Mapping[str, Any]) -> float | None:
    if mapping.get("noise") is None:
        return None
    noise = _parse_numbers(mapping, "noise")
    if noise.size != 1 or noise.dtype.kind == "c" or noise.item() < 0:
        raise InputError("'noise' must be one number, 0 or more")
    return float(noise.item())
