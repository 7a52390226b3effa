"""What the benchmarks share: the public images, stopwatches, and the figures that the README quotes."""

import fnmatch
import json
import os
import subprocess
import sys
import time
import timeit
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

DATA = Path(os.environ.get("DATA", "data")).resolve()
MANIFEST = Path(__file__).parents[1] / "scripts/data_sources.toml"
RESULTS = Path("results")
FIGURES = RESULTS / "figures.json"
CSCTOOL = [sys.executable, "-m", "csctool"]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float  # At the peak.


def list_data(pattern: str) -> list[str]:
    """The names of the public files that match. They come from the manifest, so a failed download shrinks no set."""
    sources = tomllib.loads(MANIFEST.read_text(encoding="utf-8"))["source"]
    return sorted(fnmatch.filter([name for source in sources for name in source["files"]], pattern))


def find_data(name: str, data: Path = DATA) -> Path:
    """A public file, or a folder with all of its files."""
    for part in name, *list_data(f"{name}/*"):
        if not (data / part).exists():
            sys.exit(f"{data / part} is missing. Run `make data`, or set DATA to a folder that holds a copy.")
    return data / name


def find_set(pattern: str, data: Path = DATA) -> list[Path]:
    return [find_data(name, data) for name in list_data(pattern)]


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
