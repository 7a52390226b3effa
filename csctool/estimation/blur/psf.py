"""What makes an array a kernel, and the kernels that have a name, such as gaussian:1.6."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csctool.errors import InputError, warn

_LONGEST_SIDE = 2001


class Blur(NamedTuple):
    """What was found in an image that came with no kernel."""

    kind: str  # "none", "gaussian", "disk" or "shake".
    kernel: np.ndarray
    is_doubtful: bool = False

    @property
    def size(self) -> int:
        """The longer side of the box round all but the faintest taps. A weakened kernel has one far above the rest."""
        bright = np.sort(self.kernel, axis=None)[-2:].min()
        return int(np.ptp(np.argwhere(self.kernel > bright / 50), axis=0).max()) + 1


NO_BLUR = Blur("none", np.ones((1, 1)))


def check_kernel(kernel: np.ndarray, image_shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return `kernel` as a 2-D array that sums to 1, or say why it cannot be used. A 1-D one is a row."""
    kernel = np.atleast_2d(kernel)
    if kernel.dtype.kind not in "buif" or kernel.ndim != 2 or not kernel.size:
        raise InputError(f"the kernel must be a 2-D array of real numbers, not {kernel.dtype} of shape {kernel.shape}")
    kernel = kernel.astype(np.float64)
    if not np.isfinite(kernel).all():
        raise InputError("the kernel holds NaN or infinity; every weight must be a number")
    kernel /= np.abs(kernel).max() or 1
    if abs(kernel.sum()) <= 1e-4 * np.abs(kernel).sum():
        raise InputError("the kernel sums to zero, so it is no blur; give the image of a single point of light")
    if image_shape is not None and (kernel.shape[0] > image_shape[0] or kernel.shape[1] > image_shape[1]):
        sizes = [f"{shape[1]}×{shape[0]}" for shape in (kernel.shape, image_shape)]
        raise InputError(f"the kernel ({sizes[0]}) is larger than the image ({sizes[1]}); crop it to the blur")
    return kernel / kernel.sum()


def remove_background(kernel: np.ndarray) -> np.ndarray:
    """Take a checked kernel off a level floor, such as the camera's offset under a measured bead.

    The floor would count as a blur as wide as the array. A kernel's own wings go on falling, so they are left.
    """
    if min(kernel.shape) < 7:
        return kernel
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    distance = np.hypot(*(np.indices(kernel.shape) - np.reshape(peak, (2, 1, 1))))
    outskirts = kernel.ravel()[np.argsort(distance, axis=None, kind="stable")][-int(0.3 * kernel.size) :]
    floor, (near, far) = np.median(outskirts), map(np.median, np.array_split(outskirts, 2))
    grain, height = 1.48 * np.median(np.abs(outskirts - floor)), kernel.max() - floor
    is_level = abs(near - far) < 0.15 * abs(floor) and grain < abs(floor)
    if not (is_level and abs(floor) * kernel.size > 0.01 and height > max(10 * grain, 0.05 * abs(floor))):
        return kernel
    from scipy import ndimage

    # Far from the bead only noise is left, and there is enough of it to outweigh the bead.
    islands, _ = ndimage.label(kernel - floor > 2 * grain + 1e-9 * height, np.ones((3, 3)))
    lit = np.isin(islands, [islands[peak], *islands[kernel - floor > 5 * grain + 1e-9 * height]])
    bead = (kernel - floor) * ndimage.binary_dilation(lit)
    warn(f"the kernel lies on a background of {floor / kernel.max():.2%} of its peak, which is taken off")
    return bead.clip(0) / bead.clip(0).sum()


def make_named_kernel(text: str) -> np.ndarray:
    name, _, rest = text.lower().partition(":")
    if name not in NAMED_KERNELS:
        raise InputError(f"{text!r} is no file or known kernel; try box:9, gaussian:1.6, disk:4 or motion:10,45")
    build, usage, count = NAMED_KERNELS[name]
    try:
        numbers = [float(part) for part in rest.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)) or numbers[0] <= 0:
        raise InputError(f"{text!r} should be {usage}")
    kernel = build(*numbers)
    return kernel / kernel.sum()


def _list_offsets(side: float) -> np.ndarray:
    """The distances of `side` taps from their middle."""
    if side > _LONGEST_SIDE:
        raise InputError(f"the kernel would be over {_LONGEST_SIDE} pixels wide")
    if side < 1 or side % 1:
        raise InputError("a kernel's size is a whole number of pixels, from 1")
    return np.arange(side) - (side - 1) / 2


def _choose_side(radius: float) -> int:
    return 2 * math.ceil(min(radius, _LONGEST_SIDE)) + 1


def _draw_box(side: float) -> np.ndarray:
    return np.ones((len(_list_offsets(side)),) * 2)


def _draw_gaussian(sigma: float) -> np.ndarray:
    taps = np.exp(-0.5 * (_list_offsets(_choose_side(4 * sigma - 0.5)) / sigma) ** 2)
    return np.outer(taps, taps)


def _draw_disk(radius: float) -> np.ndarray:
    """Each pixel's share of the disk: exact down a column, sampled 64 times across it."""
    radius = max(radius, 0.5)
    offsets = _list_offsets(_choose_side(radius - 0.5))
    area = np.zeros((len(offsets),) * 2)
    for shift in (np.arange(64) - 31.5) / 64:
        reach = np.sqrt(np.maximum(radius**2 - (offsets + shift) ** 2, 0))
        area += np.maximum(np.minimum(offsets[:, None] + 0.5, reach) - np.maximum(offsets[:, None] - 0.5, -reach), 0)
    return area + area.T


def _draw_motion(length: float, degrees: float) -> np.ndarray:
    """A line one pixel thick, at an angle anticlockwise from the horizontal."""
    half = max(length - 1, 0) / 2
    right = _list_offsets(_choose_side(half + 1))
    up = -right[:, None]
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    beyond_end = np.maximum(np.abs(right * cos + up * sin) - half, 0)
    line = np.maximum(1 - np.hypot(up * cos - right * sin, beyond_end), 0).round(12)
    return line[line.any(axis=1)][:, line.any(axis=0)]


NAMED_KERNELS: dict[str, tuple[Callable[..., np.ndarray], str, int]] = {
    "box": (_draw_box, "box:SIZE, such as box:9", 1),
    "gaussian": (_draw_gaussian, "gaussian:SIGMA, such as gaussian:1.6", 1),
    "disk": (_draw_disk, "disk:RADIUS, such as disk:4", 1),
    "motion": (_draw_motion, "motion:LENGTH,DEGREES, such as motion:10,45", 2),
}
