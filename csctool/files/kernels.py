"""Blur kernels, from a name such as gaussian:1.6, or from an image, text, .npy, .npz or .mat file."""

import math
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from csctool.errors import InputError, InputWarning
from csctool.files.arrays import holds_arrays, only_array, read_arrays
from csctool.files.codecs import recognise
from csctool.files.conversion import to_rgb
from csctool.files.faults import about, first_bytes
from csctool.files.folders import IMAGE_SUFFIXES
from csctool.files.images import read_image
from csctool.tasks.deblur import checked_kernel

KERNEL_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".npz", ".mat", *IMAGE_SUFFIXES)
_LONGEST_SIDE = 2001


def is_kernel_name(text: str) -> bool:
    """Whether `text` is meant as a name, rightly spelled or not. An existing file comes first."""
    return bool(re.fullmatch(r"[A-Za-z]{2,}:[^/\\]*", text) or text.lower() in _NAMED) and not Path(text).exists()


def named_kernel(text: str) -> np.ndarray:
    name, _, rest = text.lower().partition(":")
    if name not in _NAMED:
        raise InputError(f"{text!r} is no file or known kernel; try box:9, gaussian:1.6, disk:4 or motion:10,45")
    build, usage, count = _NAMED[name]
    try:
        numbers = [float(part) for part in rest.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)) or numbers[0] <= 0:
        raise InputError(f"{text!r} should be {usage}")
    kernel = build(*numbers)
    return kernel / kernel.sum()


def read_kernel(path: Path) -> np.ndarray:
    """The kernel in a file, scaled to sum 1."""
    with about(path):
        if holds_arrays(path):
            kernel = np.atleast_2d(only_array(read_arrays(path), ("kernel", "psf", "k", "h", "f"))).astype(float)
            kernel = kernel if kernel.ndim == 2 else kernel.squeeze()
        elif recognise(start := first_bytes(path)) and b"\0" in start:  # A title in a text file may begin with "BM".
            kernel = _from_image(path)
        else:
            from csctool.files.text_grids import read_grid

            kernel = read_grid(path)
        return checked_kernel(kernel)


def _from_image(path: Path) -> np.ndarray:
    picture = to_rgb(read_image(path))
    kernel = np.atleast_3d(picture.pixels).mean(axis=2, dtype=float)
    if picture.alpha is not None:
        kernel *= picture.alpha
    border = np.concatenate([kernel[0], kernel[-1], kernel[:, 0], kernel[:, -1]])
    if min(kernel.shape) > 4 and np.ptp(kernel) > 0 and np.median(border) > kernel.max() / 50:
        message = "the kernel's background is not black, so it counts as blur too; it should be bright on black"
        warnings.warn(message, InputWarning, stacklevel=2)
    return kernel


def _offsets(side: float) -> np.ndarray:
    """The distances of `side` taps from their middle."""
    if side > _LONGEST_SIDE:
        raise InputError(f"the kernel would be over {_LONGEST_SIDE} pixels wide")
    if side < 1 or side % 1:
        raise InputError("a kernel's size is a whole number of pixels, from 1")
    return np.arange(side) - (side - 1) / 2


def _odd_side(radius: float) -> int:
    return 2 * math.ceil(min(radius, _LONGEST_SIDE)) + 1


def _box(side: float) -> np.ndarray:
    return np.ones((len(_offsets(side)),) * 2)


def _gaussian(sigma: float) -> np.ndarray:
    taps = np.exp(-0.5 * (_offsets(_odd_side(4 * sigma - 0.5)) / sigma) ** 2)
    return np.outer(taps, taps)


def _disk(radius: float) -> np.ndarray:
    """Each pixel's share of the disk: exact down a column, sampled 64 times across it."""
    radius = max(radius, 0.5)
    offsets = _offsets(_odd_side(radius - 0.5))
    area = np.zeros((len(offsets),) * 2)
    for shift in (np.arange(64) - 31.5) / 64:
        reach = np.sqrt(np.maximum(radius**2 - (offsets + shift) ** 2, 0))
        area += np.maximum(np.minimum(offsets[:, None] + 0.5, reach) - np.maximum(offsets[:, None] - 0.5, -reach), 0)
    return area + area.T


def _motion(length: float, degrees: float) -> np.ndarray:
    """A line one pixel thick, at an angle anticlockwise from the horizontal."""
    half = max(length - 1, 0) / 2
    right = _offsets(_odd_side(half + 1))
    up = -right[:, None]
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    beyond_end = np.maximum(np.abs(right * cos + up * sin) - half, 0)
    line = np.maximum(1 - np.hypot(up * cos - right * sin, beyond_end), 0).round(12)
    return line[line.any(axis=1)][:, line.any(axis=0)]


_NAMED: dict[str, tuple[Callable[..., np.ndarray], str, int]] = {
    "box": (_box, "box:SIZE, such as box:9", 1),
    "gaussian": (_gaussian, "gaussian:SIGMA, such as gaussian:1.6", 1),
    "disk": (_disk, "disk:RADIUS, such as disk:4", 1),
    "motion": (_motion, "motion:LENGTH,DEGREES, such as motion:10,45", 2),
}
