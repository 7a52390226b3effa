"""The order in which LoBCoD visits its needles, and how threads share them.

Rows of needles form bands, and two bands a stripe. A round visits the even stripes, which share no pixel, then the odd
ones: they stand for the paper's layers. The bands pair up the other way each round, since descent would crawl along a
seam that stayed put. A visit waits only for the earlier visits that it overlaps, so no thread idles at the end of a
round, and the result is that of a single thread.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from csctool.image.boxes import split_evenly
from csctool.runtime.parallel import run_each, thread_count
from csctool.sparse.lobcod.kernels import ENTRY

BAND_ROWS = 10


@dataclass(eq=False)
class Band:
    """The needles from one position up to another, and their non-zeros."""

    start: int
    stop: int
    code: np.ndarray = field(default_factory=lambda: np.empty(0, ENTRY))
    settled_at: float | None = None  # The λ at which it was last found optimal, if nothing near has changed since.


class Round(NamedTuple):
    lam: float
    slack: float  # The violation of optimality that may stay.
    sweeps: int  # Over the non-zeros, after the screening.


def cut_bands(height: int, rows: int, stride: int) -> list[Band]:
    """Bands for maps of this height, each at least as high as a filter's `rows`."""
    count = max(1, height // max(BAND_ROWS, rows))
    return [Band(span.start * stride, span.stop * stride) for span in split_evenly(height, count)]


def run_rounds(
    bands: list[Band], rounds: Sequence[Round], pairing: int, improve: Callable[[list[Band], Round], bool]
) -> None:
    """Call `improve` on each stripe that is not settled, round after round. It says whether it changed anything."""
    turn = threading.Lock()
    latest: dict[Band, threading.Event] = {}

    def plan() -> Iterator[tuple[int, Round]]:
        for number, this_round in enumerate(rounds, pairing):
            if all(band.settled_at == rounds[-1].lam for band in bands):
                return
            tops = range(number % 2 - 1 if len(bands) > 2 else 0, len(bands), 2)
            yield from ((top, this_round) for top in (*tops[::2], *tops[1::2]))

    def work(_: int) -> None:
        while True:
            with turn:
                if (visit := next(visits, None)) is None:
                    return
                top, this_round = visit
                stripe, touched = bands[max(top, 0) : top + 2], bands[max(top - 1, 0) : top + 3]
                earlier, done = {latest[band] for band in touched if band in latest}, threading.Event()
                latest.update(dict.fromkeys(stripe, done))
            try:
                for event in earlier:
                    event.wait()
                if any(band.settled_at != this_round.lam for band in stripe):
                    changed = improve(stripe, this_round)
                    with turn:
                        for band in touched if changed else stripe:
                            band.settled_at = None if changed else this_round.lam
            finally:
                done.set()

    visits = plan()
    run_each(work, range(min(thread_count(), -(-len(bands) // 4))))
