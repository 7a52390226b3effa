"""What the benchmarks share: the public images, and a stopwatch for whole commands."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image

DATA = Path(os.environ.get("DATA", "data")).resolve()
RESULTS = Path("results")
CSCTOOL = [sys.executable, "-m", "csctool"]


def read_grey(path: Path) -> np.ndarray:
    """An image in grey, as float32 on 0-255."""
    return np.asarray(Image.open(path).convert("L"), np.float32)


def run_measured(*command: object) -> tuple[float, float]:
    """Run a command to its end; return its seconds and its peak memory in GB."""
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
