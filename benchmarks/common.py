"""What the benchmarks share: the public images, stopwatches, and the figures that the README quotes."""

import json
import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

DATA = Path(os.environ.get("DATA", "data")).resolve()
RESULTS = Path("results")
FIGURES = RESULTS / "figures.json"
CSCTOOL = [sys.executable, "-m", "csctool"]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float  # At the peak.


def read_grey(path: Path) -> np.ndarray:
    """An image in grey, as float32 on 0-255."""
    return np.asarray(Image.open(path).convert("L"), np.float32)


def time_call(job: Callable[[], object], repeats: int = 1) -> float:
    """The least seconds that it takes."""
    return min(timeit.repeat(job, number=1, repeat=repeats))


def run_measured(*command: object) -> Cost:
    """Its messages are shown only if it fails, since enfuse's would bury the figures."""
    words, start = [str(word) for word in command], time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        assert process.stderr
        messages = process.stderr.read().decode(errors="replace")
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{messages}failed: {' '.join(words)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak / 1e9)


def record(suite: str, tool: str, **figures: float) -> None:
    """Keep a tool's figures for scripts/readme_table.py, in place of an earlier run's."""
    suites = json.loads(FIGURES.read_text()) if FIGURES.exists() else {}
    suites.setdefault(suite, {})[tool] = figures
    RESULTS.mkdir(exist_ok=True)
    FIGURES.write_text(json.dumps(suites, indent=1))
