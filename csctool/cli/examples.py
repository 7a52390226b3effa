"""The files that `learn` is given, as a sequence that reads each only when it is asked for."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from csctool.cli.console import progress_bar
from csctool.cli.masking import Masking
from csctool.errors import InputError
from csctool.files.conversion import to_rgb
from csctool.files.faults import FileError, about
from csctool.files.images import page_sizes, read_image
from csctool.tasks.examples import Example


class Examples(Sequence[Example]):
    """Each page of each file, with its lost pixels."""

    def __init__(self, sources: list[Path], masking: Masking, max_pixels: int) -> None:
        self._masking, self._max_pixels = masking, max_pixels
        self._pages = [(source, page) for source in sources for page in range(len(page_sizes(source, max_pixels)))]

    def check(self, quiet: bool) -> float:
        """Read everything once, so that no bad file or mask ends the learning. Returns the mean share that is lost."""
        shares = []
        with progress_bar("checking", quiet) as show:
            for _, lost in self:
                shares.append(0.0 if lost is None else float(lost.mean()))
                show(len(shares) / len(self))
        return sum(shares) / len(shares)

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """The learner knows an example only by its number."""
        try:
            yield
        except InputError as error:
            if not (numbered := re.fullmatch(r"image (\d+) of \d+: (.*)", str(error))):
                raise
            raise FileError(f"{self._pages[int(numbered[1]) - 1][0]}: {numbered[2]}") from error

    def __len__(self) -> int:
        return len(self._pages)

    def __getitem__(self, index: Any) -> Any:
        source, page = self._pages[index]
        with about(source):
            picture = to_rgb(read_image(source, self._max_pixels, page))
            lost = self._masking.lost(source, picture)
        pixels, lost = (picture.pixels[0], lost[0]) if picture.metadata.is_signal else (picture.pixels, lost)
        return pixels, lost if lost.any() else None
