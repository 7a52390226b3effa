"""Focus stacks: `python -m benchmarks.fusion [speed] [memory] [quality] [pairs]`; all four by default.

The peers are Hugin's align_image_stack and enfuse (Debian's hugin-tools and enfuse), and are left out if missing.
"""

import shutil
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from scipy.special import expit

from benchmarks.common import CSCTOOL, Cost, find_set, read_grey, record, run_measured

BOARD = find_set("focus/pcb/*.jpg")
ENFUSE = ["enfuse", "--verbose=0", "--exposure-weight=0", "--saturation-weight=0", "--contrast-weight=1", "--hard-mask"]
HAS_PEERS = bool(shutil.which("align_image_stack") and shutil.which("enfuse"))
TOOLS = ["normal", "enfuse"][: 1 + HAS_PEERS]


def fuse(frames: list[Path], output: Path, *flags: str) -> Cost:
    return run_measured(*CSCTOOL, "fuse", *frames, "-o", output, *flags)


def fuse_with_peers(frames: list[Path], output: Path, align: bool) -> Cost:
    costs = []
    if align:
        costs.append(
            run_measured("align_image_stack", "-m", "--use-given-order", "-a", output.parent / "laid", *frames)
        )
        frames = [output.parent / f"laid{number:04}.tif" for number in range(len(frames))]
    seconds, cpu_seconds, gigabytes = zip(*costs, run_measured(*ENFUSE, "-o", output, *frames), strict=True)
    return Cost(sum(seconds), sum(cpu_seconds), max(gigabytes))


def speed(folder: Path) -> None:
    """Whole commands on seven frames of 2048×1536, the best of three runs."""
    ours = min(fuse(BOARD, folder / "ours.tif")[0] for _ in range(3))
    print(f"csctool fuse: {ours:.2f} s")
    print(f"csctool fuse --effort fast: {fuse(BOARD, folder / 'ours.tif', '--effort', 'fast')[0]:.2f} s")
    if HAS_PEERS:
        theirs = min(fuse_with_peers(BOARD, folder / "theirs.tif", align=True).seconds for _ in range(3))
        print(f"align_image_stack -m and enfuse: {theirs:.2f} s; ours takes {ours / theirs:.2f} of that")


def memory(folder: Path) -> None:
    """The same frames, enlarged to 24 megapixels of 16 bits, and repeated."""
    large = [folder / f"{frame.stem}.tif" for frame in BOARD]
    for frame, path in zip(BOARD, large, strict=True):
        tifffile.imwrite(path, np.asarray(Image.open(frame).resize((6000, 4000))) * np.uint16(257))
    for count in 3, 30:
        seconds, _, peak = fuse([large[number % len(large)] for number in range(count)], folder / "ours.tif")
        print(f"{count} frames of 6000×4000: {peak:.2f} GB, {seconds:.0f} s")


def quality(folder: Path) -> None:
    """Mean PSNR on six-frame stacks of six photographs, without a border of 16 pixels."""
    rng = np.random.default_rng(0)
    scores: dict[tuple[str, str], list[tuple[float, ...]]] = {}
    output = folder / "fused.tif"
    for seed, photo in enumerate(find_set("photos/*.png")[::2]):
        run_measured(*CSCTOOL, "degrade", "defocus", photo, "--frames", 6, "--noise", 1, "--seed", seed, "-o", folder)
        still = [folder / f"{number}.png" for number in range(1, 7)]
        moving = [still[0], *(move_by_hand(frame, step, rng) for step, frame in enumerate(still[1:], 1))]
        for (stack, frames), tool in product({"still": still, "hand-held": moving}.items(), TOOLS):
            cost = fuse(frames, output) if tool == "normal" else fuse_with_peers(frames, output, align=frames is moving)
            error = (read_rgb(output) - read_rgb(photo))[16:-16, 16:-16]
            scores.setdefault((stack, tool), []).append((10 * np.log10(255**2 / np.mean(error**2)), *cost[:2]))
    for (stack, tool), values in scores.items():
        db, seconds, cpu_seconds = np.mean(values, axis=0)
        record(stack, tool, psnr=db, seconds=seconds, cores=cpu_seconds / seconds)
        print(f"{stack}, {tool}: {db:.2f} dB, {seconds:.1f} s a stack")


def pairs(folder: Path) -> None:
    """Mean Q^AB/F on ten real pairs. They are not aligned, since the measure compares the result with both."""
    scores: dict[str, list[float]] = {}
    output = folder / "fused.tif"
    for pair in map(list, zip(find_set("focus/lytro/*_A.jpg"), find_set("focus/lytro/*_B.jpg"), strict=True)):
        fuse(pair, output, "--align", "none")
        scores.setdefault("csctool", []).append(measure_edges_kept(pair, output))
        if HAS_PEERS:
            fuse_with_peers(pair, output, align=False)
            scores.setdefault("enfuse", []).append(measure_edges_kept(pair, output))
    for name, values in scores.items():
        print(f"{name}: Q {np.mean(values):.4f}")


def read_rgb(path: Path) -> np.ndarray:
    return np.asarray(Image.open(path).convert("RGB"), float)


def move_by_hand(path: Path, step: int, rng: np.random.Generator) -> Path:
    """A copy that is 0.6% smaller for each step of focus, and a little turned and shifted."""
    frame = read_rgb(path)
    turn = (1 + 0.006 * step) * np.exp(1j * rng.normal(0, 0.002))
    rows, columns = np.indices(frame.shape[:2])
    middle = complex(*np.subtract(frame.shape[:2], 1)) / 2
    places = (rows + 1j * columns - middle) * turn + middle + complex(*rng.normal(0, 1.5, 2))
    moved = [ndimage.map_coordinates(plane.T, [places.real, places.imag], order=5, mode="mirror") for plane in frame.T]
    target = path.with_stem(f"moved{step}")
    Image.fromarray(np.dstack(moved).round().clip(0, 255).astype(np.uint8)).save(target)
    return target


def measure_edges_kept(sources: list[Path], fused: Path) -> float:
    """Q^AB/F of Xydeas and Petrović, with their constants: how well each source's gradients survive, by strength."""
    planes = np.array([read_grey(path) for path in (fused, *sources)], float)
    down, across = (np.array([ndimage.sobel(plane, axis, mode="constant") for plane in planes]) for axis in (0, 1))
    sizes = np.hypot(down, across) + 1e-9
    directions = np.arctan(down / np.where(across, across, 1e-5))
    size_kept = np.exp(-np.abs(np.log(sizes[1:] / sizes[0])))
    direction_kept = 1 - np.abs(directions[1:] - directions[0]) / (np.pi / 2)
    kept = 0.9994 * expit(15 * (size_kept - 0.5)) * 0.9879 * expit(22 * (direction_kept - 0.8))
    return float(np.average(kept, weights=sizes[1:]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, memory, quality, pairs)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[chosen](Path(scratch))
