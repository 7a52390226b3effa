"""Damage made on purpose, for test inputs. Images keep their type, and `noise` is in 8-bit levels."""

import math
import string
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from csctool.errors import InputError
from csctool.image.scale import WHITE, Scale, check_image
from csctool.image.spectra import fast_length
from csctool.operators.blur import CircularBlur
from csctool.operators.measurements import MOST_PIXELS, build_operator

Generator = np.random.Generator

MOST_MATRIX_ENTRIES = 2**28
_DEFOCUS_STEP = 0.5  # Between the Gaussian widths that a depth map's blur is blended from.

USUAL_SHARES = {"random": 0.5, "scratches": 0.03, "text": 0.12, "holes": 0.05}


def add_noise(image: np.ndarray, noise: float, rng: Generator) -> np.ndarray:
    return _change_channels(image, lambda plane: plane, noise, rng)


def blur(image: np.ndarray, kernel: np.ndarray, circular: bool, noise: float, rng: Generator) -> np.ndarray:
    """Convolve, keeping the size. Unless the blur is `circular`, the scene outside is the image's mirror image."""
    height, width = image.shape[:2]
    top, left = (0, 0) if circular else kernel.shape
    shape = (height, width) if circular else (fast_length(height + 2 * top), fast_length(width + 2 * left))
    margins = (0, 0), (top, shape[0] - height - top), (left, shape[1] - width - left)
    operator = CircularBlur(kernel, shape)

    def blurred(plane: np.ndarray) -> np.ndarray:
        return operator.forward(np.pad(plane, margins, "symmetric"))[:, top : top + height, left : left + width]

    return _change_channels(image, blurred, noise, rng)


def sense(image: np.ndarray, name: str, rate: float, noise: float, rng: Generator) -> dict[str, Any]:
    """The keys of a measurements file, with `rate` measurements for each pixel."""
    shape = height, width = check_image(image).shape[:2]
    pixels = height * width
    if pixels > MOST_PIXELS:
        raise InputError("the most that can be recovered is 4096×4096 pixels; crop or reduce the image")
    count = max(1, round(rate * pixels))
    if name == "circulant":
        kernel = rng.standard_normal((height, 2 * width), np.float32).view(np.complex64) / np.float32(2 * count) ** 0.5
        arrays = {"kernel": kernel, "indices": np.sort(rng.choice(pixels, count, replace=False))}
    elif name == "fourier":
        arrays = {"indices": _choose_frequencies(height, width, count, rng)}
    else:
        if count * pixels > MOST_MATRIX_ENTRIES:
            raise InputError(
                f"its matrix would take {count * pixels * 4 / 1e9:.1f} GB; crop it, or use another operator"
            )
        arrays = {"matrix": rng.standard_normal((count, pixels), np.float32) / np.float32(count) ** 0.5}
    values = build_operator(name, (height, width), arrays).forward(Scale.of_type(image.dtype).to_planes(image)) / WHITE
    values = values + noise / WHITE * rng.standard_normal(values.shape)
    values = values if image.ndim == 3 else values[0]
    return {"operator": name, "shape": shape + image.shape[2:], "values": values, "noise": noise / WHITE, **arrays}


def defocus(image: np.ndarray, frames: int, widest: float, noise: float, rng: Generator) -> Iterator[np.ndarray]:
    """A focus stack of a sloping ground with some objects before it. Each pixel is sharp in about one frame.

    The blur is Gaussian, of width `widest` at the far end of the depth range from the focus.
    """
    from scipy.ndimage import gaussian_filter

    depth = _draw_depth(check_image(image).shape[:2], rng)
    for focus in np.linspace(0, 1, frames):
        rungs = np.abs(depth - np.float32(focus)) * np.float32(widest / _DEFOCUS_STEP)

        def defocused(plane: np.ndarray, rungs: np.ndarray = rungs) -> np.ndarray:
            blended = np.zeros_like(plane)
            for rung in range(int(rungs.min()), int(rungs.max()) + 2):
                blended += np.maximum(1 - np.abs(rungs - rung), 0) * gaussian_filter(plane[0], rung * _DEFOCUS_STEP)
            return blended

        yield _change_channels(image, defocused, noise, rng)


def _change_channels(
    image: np.ndarray, change: Callable[[np.ndarray], np.ndarray], noise: float, rng: Generator
) -> np.ndarray:
    """Change each channel and add noise to it. One at a time, so that a large image is never all in floats."""
    channels = np.atleast_3d(check_image(image))
    scale, result = Scale.of_type(image.dtype), np.empty(channels.shape, image.dtype)
    for channel in range(channels.shape[2]):
        plane = change(scale.to_planes(channels[..., channel]))
        if noise:
            plane += np.float32(noise) * rng.standard_normal(plane.shape, np.float32)
        result[..., channel] = scale.from_planes(plane, 2)
    return result.reshape(image.shape)


def _choose_frequencies(height: int, width: int, count: int, rng: Generator) -> np.ndarray:
    """Chosen more often the lower they are, as an image's energy is, and always with the mean."""
    radius = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width)).ravel()
    return np.sort(np.argsort(rng.exponential(size=radius.size) * radius**2)[:count])


def _draw_depth(shape: tuple[int, ...], rng: Generator) -> np.ndarray:
    """From 0, the nearest, to 1."""
    down, across = np.linspace(0, 1, shape[0], dtype="f4")[:, None], np.linspace(0, 1, shape[1], dtype="f4")
    tilt = float(rng.uniform(0.2, 0.8))
    depth = 1 - 0.7 * (tilt * down + (1 - tilt) * across)
    for nearness in (0.3, 0.15, 0.0):
        (row, column), (tall, wide) = rng.uniform(0.15, 0.85, 2), rng.uniform(0.1, 0.22, 2)
        depth[((down - row) / tall) ** 2 + ((across - column) / wide) ** 2 < 1] = nearness
    return depth


def make_mask(kind: str, shape: tuple[int, int], share: float, rng: Generator) -> np.ndarray:
    """True for `share` of the pixels: exactly, if they are random, or else up to the mark that passes it."""
    wanted = round(share * math.prod(shape))
    if kind == "random":
        lost = np.zeros(math.prod(shape), bool)
        lost[:wanted] = True
        rng.shuffle(lost)
        return lost.reshape(shape)
    lost = np.zeros(shape, bool)
    while wanted > 0:
        mark = _draw_mark(_MARKS[kind], min(shape), rng)
        top, left = (
            int(rng.integers(-side // 2, length - side // 2)) for side, length in zip(mark.shape, shape, strict=True)
        )
        covered = lost[max(top, 0) : max(top + mark.shape[0], 0), max(left, 0) : max(left + mark.shape[1], 0)]
        mark = mark[max(-top, 0) :, max(-left, 0) :][: covered.shape[0], : covered.shape[1]]
        wanted -= int(np.count_nonzero(mark & ~covered))
        covered |= mark
    return lost


def _draw_mark(draw: Callable[[Any, int, Generator], None], image_side: int, rng: Generator) -> np.ndarray:
    from PIL import Image, ImageDraw

    side = min(max(image_side // 2, 16), 256)
    canvas = Image.new("L", (side, side))
    draw(ImageDraw.Draw(canvas), side, rng)
    return np.asarray(canvas) > 64


def _draw_scratch(pen: Any, side: int, rng: Generator) -> None:
    start, bend, end = rng.uniform(0, side, (3, 2))
    along = np.linspace(0, 1, 24)[:, None]
    curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end
    pen.line(curve.ravel().tolist(), 255, int(rng.integers(1, 3 + side // 64)), joint="curve")


def _draw_word(pen: Any, side: int, rng: Generator) -> None:
    word = "".join(rng.choice(list(string.ascii_lowercase), rng.integers(3, 9)))
    pen.text((side / 2, side / 2), word, 255, anchor="mm", font_size=min(max(side // 6, 10), 22))


def _draw_hole(pen: Any, side: int, rng: Generator) -> None:
    radii = rng.uniform(side / 32, side / 8, 2)
    pen.ellipse([*(side / 2 - radii), *(side / 2 + radii)], 255)


_MARKS = {"scratches": _draw_scratch, "text": _draw_word, "holes": _draw_hole}
