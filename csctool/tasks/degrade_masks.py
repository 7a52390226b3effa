"""Random masks for test inputs. True marks a lost pixel."""

import math
import string
from collections.abc import Callable
from typing import Any

import numpy as np

USUAL_SHARES = {"random": 0.5, "scratches": 0.03, "text": 0.12, "holes": 0.05}


def make_mask(kind: str, shape: tuple[int, int], share: float, rng: np.random.Generator) -> np.ndarray:
    """Lose `share` of the pixels: exactly, if they are random, or else up to the mark that passes it."""
    wanted = round(share * math.prod(shape))
    if kind == "random":
        lost = np.zeros(math.prod(shape), bool)
        lost[:wanted] = True
        rng.shuffle(lost)
        return lost.reshape(shape)
    lost = np.zeros(shape, bool)
    while wanted > 0:
        mark = _drawn(_MARKS[kind], min(shape), rng)
        top, left = (
            int(rng.integers(-side // 2, length - side // 2)) for side, length in zip(mark.shape, shape, strict=True)
        )
        covered = lost[max(top, 0) : max(top + mark.shape[0], 0), max(left, 0) : max(left + mark.shape[1], 0)]
        mark = mark[max(-top, 0) :, max(-left, 0) :][: covered.shape[0], : covered.shape[1]]
        wanted -= int(np.count_nonzero(mark & ~covered))
        covered |= mark
    return lost


def _drawn(
    draw: Callable[[Any, int, np.random.Generator], None], image_side: int, rng: np.random.Generator
) -> np.ndarray:
    from PIL import Image, ImageDraw

    side = min(max(image_side // 2, 16), 256)
    canvas = Image.new("L", (side, side))
    draw(ImageDraw.Draw(canvas), side, rng)
    return np.asarray(canvas) > 64


def _scratch(pen: Any, side: int, rng: np.random.Generator) -> None:
    start, bend, end = rng.uniform(0, side, (3, 2))
    along = np.linspace(0, 1, 24)[:, None]
    curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end
    pen.line(curve.ravel().tolist(), 255, int(rng.integers(1, 3 + side // 64)), joint="curve")


def _word(pen: Any, side: int, rng: np.random.Generator) -> None:
    word = "".join(rng.choice(list(string.ascii_lowercase), rng.integers(3, 9)))
    pen.text((side / 2, side / 2), word, 255, anchor="mm", font_size=min(max(side // 6, 10), 22))


def _hole(pen: Any, side: int, rng: np.random.Generator) -> None:
    radii = rng.uniform(side / 32, side / 8, 2)
    pen.ellipse([*(side / 2 - radii), *(side / 2 + radii)], 255)


_MARKS = {"scratches": _scratch, "text": _word, "holes": _hole}
