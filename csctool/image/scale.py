"""Between callers' arrays and the solvers' planes: float32, (channels, height, width), white at 255."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from csctool.errors import InputError

WHITE = 255.0
MOST_LEVEL = 1e9  # A noise or a λ that is larger flattens the image no more, and would overflow single precision.
_ROWS_AT_ONCE = 256
_OUTSHONE = 1 / 20  # Of white.


@dataclass(frozen=True)
class Scale:
    """How one image's values stand to the solvers' 0-255, the working scale. All units are converted here."""

    white: float  # The value that becomes 255.
    dtype: np.dtype

    @classmethod
    def of_type(cls, dtype: np.dtype) -> "Scale":
        return cls(full_range(dtype), dtype)

    @classmethod
    def of_image(cls, image: np.ndarray, lost: np.ndarray | None = None) -> "Scale":
        """The type's own, unless the data clearly has another range.

        The solvers' rules assume that a picture spans its range, which 12-bit data in 16 bits does not.
        """
        if image.dtype == np.uint8:
            return cls.of_type(image.dtype)
        known = True if lost is None else (~lost if image.ndim == 2 else ~lost[..., None])
        peak = max(float(image.max(where=known, initial=0)), -float(image.min(where=known, initial=0)))
        if image.dtype.kind == "u":
            return cls(float(2 ** max(8, int(peak).bit_length()) - 1), image.dtype)
        return cls(1.0 if peak == 0 or 0.25 < peak < 3 else 2.0 ** math.ceil(math.log2(peak)), image.dtype)

    def without_lights(self, image: np.ndarray) -> "Scale":
        """The scale of the scene, if a few lights far outshine it. Those then lie above white."""
        if image.dtype == np.uint8 or min(image.shape[:2]) < 16:
            return self
        rows = image[:: max(len(image) // 200, 1)].astype(float) / self.white
        dark, bright, brightest = np.quantile(rows, (0.1, 0.9, 0.98))
        level, grain = max(bright, -dark), np.median(np.abs(np.diff(rows, axis=1)))
        if bright - dark <= 8 * grain:  # Bare sky or a backdrop: any larger object is the scene, and noise stays small.
            level = max(level, brightest, 100 * grain) if grain > 1e-5 else 1
        if not 0 < level < _OUTSHONE:
            return self
        white = self.white * 2.0 ** math.ceil(math.log2(1.2 * max(level, 1e-6)))
        return Scale(max(white, WHITE) if image.dtype.kind == "u" else white, self.dtype)

    @property
    def factor(self) -> float:
        """From the image's values to working ones."""
        return WHITE / self.white

    def for_type(self, dtype: np.dtype) -> "Scale":
        """The scale of the same shades in another type."""
        return Scale(self.white / full_range(self.dtype) * full_range(dtype), dtype)

    def to_working(self, value: float | None, in_levels: bool = False) -> float | None:
        """An option, which is in the image's own units or else in 8-bit levels: 255ths of its type's range."""
        factor = (full_range(self.dtype) if in_levels else WHITE) / self.white
        return None if value is None else min(float(value) * factor, MOST_LEVEL)

    def to_levels(self, value: float) -> float:
        """A working value in 8-bit levels, as reports give it."""
        return float(value) * (self.white / full_range(self.dtype))

    def to_planes(self, image: np.ndarray) -> np.ndarray:
        channels_first = image[None] if image.ndim == 2 else np.moveaxis(image, 2, 0)
        return np.multiply(channels_first, np.float64(self.factor), out=np.empty(channels_first.shape, np.float32))

    def from_planes(self, planes: np.ndarray, ndim: int) -> np.ndarray:
        """The inverse of `to_planes`. Integers are rounded and clipped; floats are not."""
        channels_last = planes[0] if ndim == 2 else np.moveaxis(planes, 0, 2)
        image = np.multiply(channels_last, self.white / WHITE, dtype=np.result_type(self.dtype, np.float32))
        if self.dtype.kind == "u":
            image = np.clip(np.rint(image), 0, full_range(self.dtype))
        return np.ascontiguousarray(image, self.dtype)


def full_range(dtype: np.dtype) -> float:
    """The value of white in arrays of this type."""
    return float(np.iinfo(dtype).max) if dtype.kind == "u" else 1.0


def check_image(image: np.ndarray, lost: np.ndarray | None = None) -> np.ndarray:
    """Return `image` as an array, or say why it is no image. Pixels that are `lost` may hold anything."""
    image = np.asarray(image)
    if image.dtype.kind != "f" and not (image.dtype.kind == "u" and image.dtype.itemsize <= 2):
        raise InputError(f"the image is of type {image.dtype}; use uint8, uint16, or floats from 0 to 1")
    if image.ndim not in (2, 3) or not image.size:
        raise InputError(f"the image has shape {image.shape}; expected (height, width) or (height, width, channels)")
    if lost is not None and lost.shape != image.shape[:2]:
        raise InputError(f"the mask has shape {lost.shape}, but the image has {image.shape[:2]}; they must match")
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        broken = ~np.isfinite(image).reshape(*image.shape[:2], -1).all(axis=2)
        if count := np.count_nonzero(broken if lost is None else broken & ~lost):
            remedy = "fill them first with inpaint" if lost is None else "add them to the mask"
            raise InputError(f"{count} pixels are NaN or infinite; {remedy}")
    return image


def to_depth(array: np.ndarray, dtype: Any) -> np.ndarray:
    """The same shades in another type, rounded and clipped if that is an integer one."""
    dtype = np.dtype(dtype)
    if array.dtype == dtype:
        return array
    white = full_range(dtype)
    result = np.empty(array.shape, dtype)
    for top in range(0, len(array), _ROWS_AT_ONCE):
        band = np.multiply(array[top : top + _ROWS_AT_ONCE], white / full_range(array.dtype), dtype=float)
        result[top : top + _ROWS_AT_ONCE] = np.nan_to_num(band).round().clip(0, white) if dtype.kind == "u" else band
    return result
