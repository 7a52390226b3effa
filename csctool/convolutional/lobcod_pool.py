"""The crops that LoBCoD learns from. They keep their needles between visits, and their number is bounded."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise, product

import numpy as np

from csctool.convolutional.lobcod import LobcodPursuit

Example = tuple[np.ndarray, np.ndarray | None]  # A signal, and where it is known.

CROP_SIDE = 104
CAPACITY = 48
TURNOVER = 3  # Crops replaced in an iteration; more if the run would otherwise end with images unread.


class Pool:
    """Holds all the examples if they fit. Otherwise crops stream through it, and one image is open at a time."""

    def __init__(
        self, examples: Sequence[Example], filters: np.ndarray, iterations: int, rng: np.random.Generator
    ) -> None:
        self._rng = rng
        self._side = max(CROP_SIDE, 4 * max(filters.shape[2:]))
        self._turnover = min(CAPACITY, max(TURNOVER, math.ceil((len(examples) - CAPACITY) / iterations)))
        self._holds_all = len(examples) <= CAPACITY
        self._stream = self._crops(examples, iterations)
        self.crops: deque[LobcodPursuit] = deque(maxlen=CAPACITY)
        self._take(CAPACITY, filters)

    def renew(self, filters: np.ndarray) -> None:
        """Replace the oldest crops, if there are others to see."""
        self._take(self._turnover, filters)

    def _take(self, count: int, filters: np.ndarray) -> None:
        self.crops.extend(LobcodPursuit(signal, filters, known) for signal, known in islice(self._stream, count))

    def _crops(self, examples: Sequence[Example], iterations: int) -> Iterator[Example]:
        # Several crops from each reading, as reading is slow; few enough that every image has its turn.
        fair_share = (CAPACITY + self._turnover * (iterations - 1)) // len(examples)
        share = max(1, math.ceil(CAPACITY / len(examples)), min(TURNOVER, fair_share))
        supplied = 0
        while True:
            for index in self._rng.permutation(len(examples)):
                crops = self._cut(*examples[int(index)], share)
                supplied += len(crops)
                yield from crops
            if not supplied or (self._holds_all and supplied <= CAPACITY):
                return

    def _cut(self, signal: np.ndarray, known: np.ndarray | None, share: int) -> list[Example]:
        """Up to `share` random cells of a grid, passing over those with nothing to learn from."""
        cells = list(product(*(self._spans(length) for length in signal.shape[1:])))
        cells = [cell for cell in cells if signal[:, *cell].any()]
        self._holds_all &= len(cells) <= share
        chosen = [cells[index] for index in self._rng.permutation(len(cells))[:share]]
        return [(signal[:, *cell].copy(), None if known is None else known[cell].copy()) for cell in chosen]

    def _spans(self, length: int) -> list[slice]:
        count = math.ceil(length / self._side)
        return [slice(*ends) for ends in pairwise(length * index // count for index in range(count + 1))]
