"""Write the pictures of sample_images/: `python -m scripts.sample_images FOLDER`.

The damage is made without csctool, so that the examples do not share its assumptions.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage, signal
from skimage import data

SHAKE_RADIUS = 7


def reduce_to(pixels: np.ndarray, width: int) -> np.ndarray:
    size = width, round(width * pixels.shape[0] / pixels.shape[1])
    return np.asarray(Image.fromarray(pixels).resize(size, Image.Resampling.LANCZOS), float)


def draw_scratches(size: int, rng: np.random.Generator) -> np.ndarray:
    """Creases and specks, as on an old print."""
    canvas = Image.new("1", (size, size))
    pen = ImageDraw.Draw(canvas)
    for cell in np.ndindex(4, 4):
        steps = rng.normal(0, 8, 2) + rng.normal(0, 3, (10, 2))
        path = (cell + rng.random(2)) * size / 4 + np.cumsum(steps, axis=0) - steps.sum(axis=0) / 2
        pen.line([tuple(point) for point in path], 1, int(rng.integers(2, 5)), "curve")
    for x, y, radius in rng.uniform((0, 0, 1), (size, size, 3.5), (50, 3)):
        pen.ellipse((x - radius, y - radius, x + radius, y + radius), 1)
    return np.asarray(canvas)


def draw_shake() -> np.ndarray:
    """The track of a point of light while a hand drifts along a hook."""
    time = np.linspace(0, 1, 2000)
    track = np.stack([3.5 * np.sin(5 * time), 10 * time + 1.5 * np.sin(7 * time)], axis=1)
    edges = np.arange(-SHAKE_RADIUS - 0.5, SHAKE_RADIUS + 1)
    kernel = ndimage.gaussian_filter(np.histogramdd(track - track.mean(axis=0), (edges, edges))[0], 0.4)
    return np.round(kernel / kernel.sum(), 5)


def focus_at(image: np.ndarray, focus: float) -> np.ndarray:
    """The scene as a plane that recedes from the bottom edge (depth 0) to the top (depth 1)."""
    widths = 3.5 * np.abs(np.linspace(1, 0, len(image)) - focus)
    return np.stack([ndimage.gaussian_filter(image, (width, width, 0))[row] for row, width in enumerate(widths)])


def write_samples(folder: Path) -> None:
    def save(name: str, pixels: np.ndarray, noise: float = 0) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        levels = np.round(pixels + rng.normal(0, noise, pixels.shape)).clip(0, 255)
        Image.fromarray(levels.astype(np.uint8)).save(folder / name, optimize=True)

    rng = np.random.default_rng(0)
    astronaut = data.astronaut()[:320, 64:384].astype(float)
    scene = reduce_to(data.chelsea(), 300)
    cat = scene[SHAKE_RADIUS:-SHAKE_RADIUS, SHAKE_RADIUS:-SHAKE_RADIUS]
    coffee = reduce_to(data.coffee(), 300)
    for name, image in {"astronaut": astronaut, "cat": cat, "coffee": coffee}.items():
        save(f"clean/{name}.png", image)

    lost = draw_scratches(len(astronaut), rng)
    save("mask.png", 255 * lost)
    save("damaged.png", np.where(lost[..., None], (245, 240, 228), astronaut))

    np.savetxt(folder / "shake.txt", draw_shake(), "%g")
    save("shaken.png", signal.fftconvolve(scene, draw_shake()[..., None], "valid", axes=(0, 1)), noise=1)

    save("noisy/cat.png", cat, noise=15)
    save("noisy/coffee.png", coffee, noise=15)

    for number, focus in enumerate((0.15, 0.5, 0.85), 1):
        save(f"stack/{number}.png", focus_at(coffee, focus), noise=0.5)


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
