"""The default method beside the best free tools, as whole commands: `python -m benchmarks.default [SUITE...]`."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks._peers import read, write
from benchmarks.common import CSCTOOL, find_data, find_set, list_data, read_grey, record, run_measured
from csctool.evaluation.degrade import make_mask

STANDARD = list_data("standard/*.png")
PHOTOS = list_data("photos/*.png")[::2]
CLASSIC = [f"standard/{name}.png" for name in ("cameraman", "house", "lena")]
SMALL = [f"standard/{name}.png" for name in ("cameraman", "house", "peppers")]
XU_YIN = ["recovery/castle.jpg", "standard/lena.png", "recovery/plane.jpg", "standard/boat.png"]
OURS = {effort: ("--effort", effort) for effort in ("fast", "normal", "best")} | {"groups": ("--method", "groups")}


class Case(NamedTuple):
    clean: np.ndarray
    damaged: Path
    ours: list[object]  # The command, and its flags.
    theirs: list[object]  # What a peer needs after its files.


def lose_pixels(names: list[str], kind: str, share: float, folder: Path, rng: np.random.Generator) -> Iterator[Case]:
    for clean in map(read, map(find_data, names)):
        lost = make_mask(kind, clean.shape[:2], share, rng)
        write(folder / "mask.png", 255 * lost)
        write(folder / "in.png", (clean.T * ~lost.T).T)
        yield Case(clean, folder / "in.png", ["inpaint", "--mask", folder / "mask.png"], [folder / "mask.png"])


def read_shot(folder: Path, rng: np.random.Generator) -> Iterator[Case]:
    """A real camera's noise. Only the peers are told a level."""
    for shot, mean in zip(find_set("camera/noise/*_real.png"), find_set("camera/noise/*_mean.png"), strict=True):
        write(folder / "in.png", read(shot))
        yield Case(read(mean), folder / "in.png", ["denoise"], [20])


def add_white_noise(names: list[str], folder: Path, rng: np.random.Generator) -> Iterator[Case]:
    for clean in map(read, map(find_data, names)):
        write(folder / "in.npy", rng.normal(clean, 25))
        yield Case(clean, folder / "in.npy", ["denoise", "--noise", 25], [25])


def blur_circularly(
    names: list[str], box: bool, noise: float, folder: Path, rng: np.random.Generator
) -> Iterator[Case]:
    kernel = folder / "kernel.txt"
    np.savetxt(kernel, np.full((9, 9), 1 / 81) if box else np.loadtxt(find_data("kernels/levin1.txt")))
    for clean in map(read_grey, map(find_data, names)):
        write(folder / "in.npy", rng.normal(ndimage.convolve(clean, np.loadtxt(kernel), mode="wrap"), noise))
        flags = ["deblur", "--kernel", kernel, "--noise", noise, "--boundary", "circular"]
        yield Case(clean, folder / "in.npy", flags, [noise, kernel, "circular"])


def shake_openly(folder: Path, rng: np.random.Generator) -> Iterator[Case]:
    """Cropped after the blur, so that the scene goes on outside the frame. Only the peer is told the noise."""
    for number, scene in enumerate(map(read, map(find_data, PHOTOS)), 1):
        kernel, noise = find_data(f"kernels/levin{number}.txt"), (5, 1, 2.55)[number % 3]
        blurred = ndimage.convolve(scene, np.loadtxt(kernel)[..., None])[16:-16, 16:-16]
        write(folder / "in.png", rng.normal(blurred, noise))
        yield Case(scene[16:-16, 16:-16], folder / "in.png", ["deblur", "--kernel", kernel], [noise, kernel, "open"])


SUITES: dict[str, tuple[Callable[..., Iterator[Case]], tuple[str, ...]]] = {
    "half": (partial(lose_pixels, STANDARD, "random", 0.5), ("fsr-fast", "biharmonic")),
    "half-small": (partial(lose_pixels, SMALL, "random", 0.5), ("fsr-best", "fsr-fast")),  # FSR_BEST is slow.
    "sparse": (partial(lose_pixels, CLASSIC, "random", 0.8), ("fsr-fast", "biharmonic")),
    "text": (partial(lose_pixels, PHOTOS, "text", 0.15), ("fsr-fast", "biharmonic")),
    "scratches": (partial(lose_pixels, PHOTOS, "scratches", 0.04), ("fsr-fast", "biharmonic")),
    "noise": (partial(add_white_noise, STANDARD), ("bm3d",)),
    "cbsd68": (partial(add_white_noise, list_data("cbsd68/*")), ()),
    "camera": (read_shot, ("bm3d", "nlm")),
    "shake": (partial(blur_circularly, CLASSIC, False, 2.55), ("bm3d",)),
    "box": (partial(blur_circularly, XU_YIN, True, 0.5), ("bm3d",)),
    "photo": (shake_openly, ("bm3d",)),
}


def measure(tool: str, case: Case) -> tuple[float, float, float]:
    """PSNR, seconds and CPU seconds of a peer, or of one of OURS."""
    result = case.damaged.with_stem("out")
    if tool in OURS:
        command = [*CSCTOOL, *case.ours, case.damaged, "-o", result, *OURS[tool], "--quiet"]
    else:
        command = [sys.executable, "-m", "benchmarks._peers", tool, case.damaged, result, *case.theirs]
    seconds, cpu_seconds, _ = run_measured(*command)
    return 10 * np.log10(255**2 / np.mean((read(result).clip(0, 255) - case.clean) ** 2)), seconds, cpu_seconds


def compare(name: str, efforts: list[str], folder: Path) -> None:
    cases, peers = SUITES[name]
    measure("fast", next(cases(folder, np.random.default_rng(0))))  # Compiles.
    tools = *peers, *efforts
    figures = np.array([[measure(tool, case) for tool in tools] for case in cases(folder, np.random.default_rng(0))])
    quality, (seconds, cpu_seconds) = figures[..., 0].mean(axis=0), figures[..., 1:].sum(axis=0).T
    for tool, db, time, cores in zip(tools, quality, seconds, cpu_seconds / seconds, strict=True):
        record(name, tool, psnr=db, seconds=time, cores=cores)
        share = f"{time / seconds[0]:.2f} of {tools[0]}'s time"
        print(f"{name}, {tool}: {db:.2f} dB in {time:.1f} s on {cores:.1f} cores, {share}", flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {*SUITES, *OURS}:
        sys.exit(f"unknown: {', '.join(unknown)}; name any of {', '.join([*SUITES, *OURS])}")
    with tempfile.TemporaryDirectory() as scratch:
        for suite in [word for word in sys.argv[1:] if word in SUITES] or SUITES:
            compare(suite, [word for word in sys.argv[1:] if word in OURS] or ["fast", "normal"], Path(scratch))
