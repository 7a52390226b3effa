"""What the restoring tasks take and return, besides their images."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from csctool.dictionary import Dictionary

Progress = Callable[[float], None]  # Told the share that is done, from 0 to 1.
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def ignore_progress(share: float) -> None:
    """The progress callback of a caller that shows none."""


def part_of(progress: Progress, start: float, stop: float, total: float) -> Progress:
    """The callback for the work from `start` to `stop`, out of `total`."""
    return lambda share: progress((start + share * (stop - start)) / total)


@dataclass(frozen=True)
class Options:
    """`lam` and `noise` are in the image array's own units."""

    method: str = "auto"
    dictionary: Dictionary | Literal["dct"] | None = None
    adapt: bool = False
    lam: float | None = None
    noise: float | None = None
    effort: str = "normal"
    partitions: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class Runner:
    """Where the work runs.

    `spread(function, jobs)` is a lazy, ordered `map` that runs elsewhere. Functions and jobs can be pickled, and a job
    is one tile: a small image is a single job. With None, the jobs run here, one after another.
    """

    progress: Progress = ignore_progress
    spread: Spread | None = None


@dataclass(frozen=True)
class Restored:
    image: np.ndarray
    settings: dict[str, Any]  # What was used, for reports; `lambda` and `noise` in 8-bit levels.
