"""What compiling adds to a command's first run after installing: `python -m benchmarks.first_run`."""

import os
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import CSCTOOL, find_data, run_measured

SAMPLES = Path(__file__).parents[1] / "sample_images"
JOBS = {
    "a camera's noise": ("denoise", find_data("camera/noise/d800_iso6400_1_real.png")),
    "white noise": ("denoise", SAMPLES / "noisy/cat.png"),
    "deblur": ("deblur", SAMPLES / "shaken.png"),
    "inpaint": ("inpaint", SAMPLES / "damaged.png", "--mask", SAMPLES / "mask.png"),
    "fuse": ("fuse", SAMPLES / "stack"),
}
REPEATS = 3


def time_twice(job: tuple[object, ...]) -> list[float]:
    """Seconds with nothing compiled, and then with what that run left."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        return [run_measured(*CSCTOOL, *job, "-o", Path(folder, f"{run}.png")).seconds for run in range(2)]


if __name__ == "__main__":
    for name, job in JOBS.items():
        first, later = map(median, zip(*(time_twice(job) for _ in range(REPEATS)), strict=True))
        print(f"{name}: {first:.1f} s, then {later:.1f} s; {first - later:.1f} s more", flush=True)
