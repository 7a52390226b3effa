"""Takes stars and other small, bright lights out of a blurred image, since a prior for scenes leaves rings round them.

They are deconvolved apart, by Richardson-Lucy over their own surroundings. That adds light and never takes it away, so
it cannot dig a ring.
"""

from typing import NamedTuple

import numpy as np

from csctool.image.boxes import Box, pad_box
from csctool.image.scale import WHITE
from csctool.image.spectra import apply_response, to_response

ROUNDS = 40
STANDING_OUT = 8.0  # A light rises this many times higher than the image's usual contrast,
OVER_GROUND = 0.5  # and by this share of what lies under it: a fainter one's ring is slight.
COMPACT = 0.25  # Its peak is at least this share of what a point of its flux would have,
GLARING = 4 * WHITE  # unless it is as bright as this.
OUTSHINING = 1.5 * WHITE  # What is no brighter when sharp is paint or a glint, which the prior restores far better.


class Lights(NamedTuple):
    rest: np.ndarray  # The data without them.
    sharp: np.ndarray


def separate_lights(planes: np.ndarray, kernel: np.ndarray, noise: float) -> Lights | None:
    """None if there are none, which is quickly seen in most photographs."""
    if kernel.min() < -0.01 * kernel.max():
        return None
    kernel = kernel.clip(0) / kernel.clip(0).sum()
    width = int(np.ptp(np.argwhere(kernel > kernel.max() / 1000), axis=0).max()) + 1
    if width < 2 or min(planes.shape[1:]) < 2 * width:
        return None
    found = None
    for channel, plane in enumerate(planes):
        contrast, greatest = _measure_contrast(plane, width)
        contrast = max(contrast, 3 * noise)
        if greatest > min(STANDING_OUT * contrast, GLARING):
            for box, zone, ground in _find_lights(plane, kernel, width, contrast):
                source = (found.rest if found else planes)[channel][box]
                sharp, blurred = _deconvolve(np.where(zone, source - ground, 0), kernel, noise)
                if sharp.max() < OUTSHINING:
                    continue
                found = found or Lights(planes.copy(), np.zeros_like(planes))
                rest = found.rest[channel][box]
                found.sharp[channel][box] += sharp
                # What the fit leaves of a bright light can still dwarf the scene.
                left = np.clip(rest - blurred - ground, -contrast, contrast) / (1 + np.abs(blurred) / contrast)
                np.copyto(rest, ground + left, where=zone)
    return found


def _measure_contrast(plane: np.ndarray, width: int) -> tuple[float, float]:
    """The usual and the greatest range of values in blocks of the kernel's size."""
    side = max(width, 8)
    bands, starts = np.split(plane, range(side, len(plane), side)), range(0, plane.shape[1], side)
    # Down the columns, `reduceat` would take several times as long.
    high, low = (end.reduceat([end.reduce(band) for band in bands], starts, 1) for end in (np.maximum, np.minimum))
    return float(np.quantile(high - low, 0.6)), float((high - low).max())


def _find_lights(
    plane: np.ndarray, kernel: np.ndarray, width: int, contrast: float
) -> list[tuple[Box, np.ndarray, np.ndarray]]:
    """For each: a box round it, its pixels in that, and the level of the scene beneath."""
    from scipy import ndimage

    ground = ndimage.uniform_filter(ndimage.grey_opening(ndimage.uniform_filter(plane, 3), 2 * width + 1), width)
    ground += np.median(plane[::3, ::3] - ground[::3, ::3])  # An opening runs along the troughs.
    height = plane - ground
    islands, _ = ndimage.label(height > contrast, np.ones((3, 3)))
    lights = []
    for number, tight in enumerate(ndimage.find_objects(islands), 1):
        own = height[tight][islands[tight] == number]
        peak, least = own.max(), max(STANDING_OUT * contrast, OVER_GROUND * ground[tight].max())
        if peak > GLARING or (peak > least and peak > COMPACT * kernel.max() * own.sum()):
            box = pad_box(tight, width, plane.shape)
            core = (islands[box] == number) & (height[box] > (2 * contrast if peak > GLARING else contrast))
            lights.append((box, ndimage.binary_dilation(core, iterations=2), ground[box]))
    return lights


def _deconvolve(light: np.ndarray, kernel: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The sharp light, and its blur."""
    margins = [(side // 2, side // 2) for side in kernel.shape]
    data, seen = np.pad(light.clip(0).astype(float), margins), np.pad(np.ones(light.shape), margins)
    response = to_response(kernel, data.shape)
    cover, lift = np.maximum(apply_response(seen, response.conj()), 1e-3), max(noise, 1e-5 * data.max())
    scene = ahead = data + 1e-3 * lift * seen
    for number in range(ROUNDS):
        ratio = seen * (data + lift) / (apply_response(ahead, response).clip(0) + lift)
        better = ahead * apply_response(ratio, response.conj()).clip(0) / cover
        growth = np.clip(better / np.maximum(scene, 1e-30), 0.5, 2)
        scene, ahead = better, better * growth ** (number / (number + 3))
    frame = tuple(slice(before, before + side) for (before, _), side in zip(margins, light.shape, strict=True))
    return scene[frame], apply_response(scene, response)[frame]
