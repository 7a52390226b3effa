"""Takes clipped highlights out of a blurred photograph, since no linear model explains them and they would ring.

After Whyte, Sivic and Zisserman, Deblurring Shaken and Partially Saturated Images. Richardson-Lucy, which keeps light
positive and so finds bright points well, estimates what is far brighter than white. That light is subtracted, the
data that it swamps is not trusted, and the prior is left with a scene of ordinary brightness.
"""

from typing import NamedTuple

import numpy as np

from csctool.image.boxes import separate_boxes
from csctool.image.scale import WHITE
from csctool.operators.blur import OpenBlur
from csctool.runtime.parallel import run_each

ROUNDS = 50
BRIGHT = 400.0  # Light above this is taken out. Richardson-Lucy overshoots white paper by less.
GLARING = 500.0  # Light above this is known too roughly to trust the data that it spills into...
SPILL = 1.0  # ...by this many levels.
OVER = WHITE + 2  # A clipped pixel that should be no brighter than this is near enough to trust, as on white paper.


class Highlights(NamedTuple):
    data: np.ndarray  # Without the excess's blur.
    trusted: np.ndarray
    lights: np.ndarray  # Where the sharp scene is white.


def has_highlights(planes: np.ndarray, noise: float) -> bool:
    return bool(_keep_solid(_find_white(planes, noise)).any())


def find_clipped(pixels: np.ndarray, white: float) -> np.ndarray:
    """Where most channels of (height, width, channels) are at `white`, over at least two by two pixels."""
    count = np.zeros(pixels.shape[:2], np.uint16)
    for channel in range(pixels.shape[2]):
        count += pixels[..., channel] >= int(0.985 * white)
    return np.pad(_keep_solid(count > pixels.shape[2] // 2), (0, 1))


def remove_highlights(planes: np.ndarray, kernel: np.ndarray, noise: float) -> Highlights:
    result = Highlights(planes.copy(), np.ones(planes.shape, bool), np.zeros(planes.shape, bool))

    def treat(part: tuple[slice, slice, slice]) -> None:
        for whole, piece in zip(result, _separate(planes[part], kernel, noise), strict=True):
            whole[part] = piece

    parts = [
        (slice(channel, channel + 1), *box)
        for channel, solid in enumerate(_keep_solid(_find_white(planes, noise)))
        for box in separate_boxes(np.pad(solid, (0, 1)), 2 * max(kernel.shape))
    ]
    run_each(treat, parts)
    return result


def _find_white(planes: np.ndarray, noise: float) -> np.ndarray:
    return planes >= WHITE - min(5 * noise, 20)  # JPEG leaves white uneven.


def _keep_solid(white: np.ndarray) -> np.ndarray:
    """Where two by two pixels are white. Noise alone clips single ones, and does no harm by it."""
    return white[..., 1:, 1:] & white[..., 1:, :-1] & white[..., :-1, 1:] & white[..., :-1, :-1]


def _separate(data: np.ndarray, kernel: np.ndarray, noise: float) -> Highlights:
    blur = OpenBlur(kernel, data.shape[1:])
    clipped = _find_white(data, noise)
    scene = _richardson_lucy(blur, data, clipped)
    expected = blur.forward(scene)
    scene *= blur.adjoint(clipped.astype(np.float32)) > 0.2  # Overshoots elsewhere are no highlights.
    excess = np.maximum(scene - BRIGHT, 0)
    over = clipped & (expected > OVER)
    swamped = blur.forward(np.maximum(scene - GLARING, 0)) > SPILL
    return Highlights(
        np.where(over, expected, data) - blur.forward(excess), ~over & ~swamped, excess[:, *blur.frame] > 0
    )


def _richardson_lucy(blur: OpenBlur, data: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """With momentum. A clipped pixel only asks for more light, never for less."""
    lifted = data + 1  # A zero could never grow.
    least_ratio = clipped.astype(np.float32)
    scene = ahead = blur.first_guess(lifted)
    for number in range(ROUNDS):
        ratio = np.maximum(lifted / np.maximum(blur.forward(ahead), 0.5), least_ratio)
        better = np.clip(ahead * np.maximum(1 + blur.adjoint(ratio - 1), 0.01), 1e-3, 1e3 * WHITE)
        scene, ahead = better, better * np.clip(better / scene, 0.5, 2) ** (number / (number + 3))
    return scene - 1
