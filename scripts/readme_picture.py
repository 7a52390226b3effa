"""Write the README's picture: `python -m scripts.readme_picture`. Damaged pictures above, results below."""

import numpy as np
from PIL import Image
from skimage import data

import csctool

HEIGHT = 320
GAP = 6


def read(name: str) -> np.ndarray:
    return np.asarray(Image.open(f"sample_images/{name}"))


def make_column(before: np.ndarray, after: np.ndarray, top: int, left: int, side: int, gamma: float = 1) -> np.ndarray:
    """The same square of each."""
    squares = []
    for image in before, after:
        square = 255 * (image[top : top + side, left : left + side] / 255) ** gamma
        squares.append(Image.fromarray(square.round().astype(np.uint8)).convert("RGB").resize((HEIGHT, HEIGHT)))
    return np.vstack([np.pad(square, ((0, GAP), (0, GAP), (0, 0)), constant_values=255) for square in squares])


if __name__ == "__main__":
    galaxies, damaged, shaken = data.hubble_deep_field(), read("damaged.png"), read("shaken.png")
    columns = [
        make_column(galaxies, csctool.denoise(galaxies), 335, 390, 140, gamma=0.6),
        make_column(shaken, csctool.deblur(shaken), 0, 50, len(shaken)),
        make_column(damaged, csctool.inpaint(damaged, read("mask.png")), 0, 0, len(damaged)),
    ]
    Image.fromarray(np.hstack(columns)[:-GAP, :-GAP]).save("docs/before-after.jpg", quality=92, subsampling=0)
