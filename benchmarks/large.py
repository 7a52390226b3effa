"""Time and memory of whole commands on a large photograph and on one a tenth its size, and tiling's cost in dB."""

import argparse
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.common import CSCTOOL, find_data, find_set, run_measured

TASKS = ("inpaint", "deblur", "denoise")
KERNEL = find_data("kernels/levin1.txt")
PIECE = 500


def make_photograph(megapixels: float) -> np.ndarray:
    """A 3:2 mosaic of the public photographs."""
    height = round(math.sqrt(megapixels * 1e6 / 1.5))
    width = height * 3 // 2
    photos = [np.asarray(Image.open(path).convert("RGB"))[:PIECE, :PIECE] for path in find_set("photos/*.png")]
    rows, columns = math.ceil(height / PIECE), math.ceil(width / PIECE)
    strips = [np.hstack([photos[(5 * row + n) % len(photos)] for n in range(columns)]) for row in range(rows)]
    return np.vstack(strips)[:height, :width]


def damage(task: str, clean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The damaged image, and a mask that loses a fifth of the pixels, so that no tile is skipped."""
    from scipy import signal

    rng = np.random.default_rng(0)
    lost = rng.random(clean.shape[:2], np.float32) < 0.2
    if task == "inpaint":
        return clean * ~lost[..., None], lost
    kernel = np.loadtxt(KERNEL, np.float32)
    image = clean.copy()
    for plane in np.moveaxis(image, 2, 0):
        values = plane.astype(np.float32)
        if task == "deblur":
            values = signal.oaconvolve(np.pad(values, len(kernel) // 2, "symmetric"), kernel, "valid")
        values += rng.standard_normal(plane.shape, np.float32) * (2.55 if task == "deblur" else 15)
        plane[:] = np.clip(np.rint(values), 0, 255)
    return image, lost


def write_inputs(task: str, megapixels: float, folder: Path) -> None:
    image, lost = damage(task, make_photograph(megapixels))
    Image.fromarray(image).save(folder / "in.png", compress_level=1)
    Image.fromarray(lost).save(folder / "mask.png", compress_level=1)


def measure_command(task: str, megapixels: float, method: str, effort: str) -> tuple[float, float]:
    """Seconds a megapixel, and peak GB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, since a command's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write_inputs, task, megapixels, folder).result()
        flags = {"inpaint": ["--mask", folder / "mask.png"], "deblur": ["--kernel", KERNEL], "denoise": []}[task]
        flags += ["--method", method, "--effort", effort, "--quiet"]
        seconds, _, memory = run_measured(*CSCTOOL, task, folder / "in.png", "-o", folder / "out.png", *flags)
    return seconds / megapixels, memory


def measure_tiling(task: str, method: str, effort: str) -> tuple[float, float]:
    """PSNR of one megapixel, whole and in tiles of a third of that: more borders than real tiles have."""
    from unittest.mock import patch

    from skimage.metrics import peak_signal_noise_ratio

    import csctool

    clean = make_photograph(1)
    image, lost = damage(task, clean)
    further = {"inpaint": [lost], "deblur": [np.loadtxt(KERNEL)], "denoise": []}[task]

    def score() -> float:
        return peak_signal_noise_ratio(clean, getattr(csctool, task)(image, *further, method=method, effort=effort))

    whole = score()
    with patch("csctool.pipeline.tiles.TILE_PIXELS", 350_000):
        return whole, score()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megapixels", type=float, default=24)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--parts", nargs="+", choices=("size", "seams"), default=("size", "seams"))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--effort", default="normal")
    asked = parser.parse_args()
    for task in asked.tasks if "size" in asked.parts else ():
        measure_command(task, 0.02, asked.method, asked.effort)  # Compiles.
        sizes = asked.megapixels / 10, asked.megapixels
        costs = [measure_command(task, size, asked.method, asked.effort) for size in sizes]
        each = [
            f"{size:g} MP in {pace:.2f} s/MP and {gb:.2f} GB" for size, (pace, gb) in zip(sizes, costs, strict=True)
        ]
        print(f"{task}: {'; '.join(each)}; cost per pixel {costs[1][0] / costs[0][0]:.2f} times", flush=True)
    for task in asked.tasks if "seams" in asked.parts else ():
        whole, tiled = measure_tiling(task, asked.method, asked.effort)
        print(f"{task}: {whole:.3f} dB whole, {tiled:.3f} dB tiled ({tiled - whole:+.3f})", flush=True)


if __name__ == "__main__":
    main()
