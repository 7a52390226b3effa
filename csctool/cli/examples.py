"""The files that `learn` is given, as a sequence that reads each only when it is asked for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from csctool.cli.masking import Masking
from csctool.files.conversion import to_rgb
from csctool.files.faults import about
from csctool.files.images import page_sizes, read_image

Example = tuple[np.ndarray, np.ndarray | None]


class Examples(Sequence[Example]):
    """Each page of each file, with its lost pixels. Headers, and all masks, are checked before learning starts."""

    def __init__(self, sources: list[Path], masking: Masking, max_pixels: int) -> None:
        self._masking, self._max_pixels = masking, max_pixels
        self._pages = [(source, page) for source in sources for page in range(len(page_sizes(source, max_pixels)))]
        masks = (lost for _, lost in self) if masking.is_given else ()
        self.lost_share = sum(float(lost.mean()) for lost in masks if lost is not None) / len(self)

    def __len__(self) -> int:
        return len(self._pages)

    def __getitem__(self, index: Any) -> Any:
        source, page = self._pages[index]
        with about(source):
            picture = to_rgb(read_image(source, self._max_pixels, page))
            lost = self._masking.lost(source, picture)
        pixels, lost = (picture.pixels[0], lost[0]) if picture.metadata.is_signal else (picture.pixels, lost)
        return pixels, lost if lost.any() else None
