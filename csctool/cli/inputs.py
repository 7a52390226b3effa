"""What flags point to: each input's mask, the dictionary, and the examples to learn from."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import click
import numpy as np

from csctool.cli.console import progress_bar
from csctool.dictionary import Dictionary
from csctool.errors import InputError
from csctool.files import masks
from csctool.files.conversion import to_rgb
from csctool.files.dictionaries import load_dictionary
from csctool.files.faults import FileError, blame_file
from csctool.files.folders import PairedFiles
from csctool.files.images import read_image, read_page_sizes
from csctool.files.masks import Colour
from csctool.files.picture import Picture
from csctool.image.boxes import dilate
from csctool.runtime.progress import track
from csctool.sparse.training_data import ExampleError, MaskedImage


class Masking:
    """Finds each image's lost pixels. Those that are NaN are lost whatever the flags say."""

    def __init__(self, mask: Path | None, colour: Colour | None, invert: bool, grow: int) -> None:
        if invert and not (mask or colour):
            raise click.UsageError("--invert-mask needs --mask or --mask-color")
        self.from_alpha = str(mask) == "alpha" and not Path("alpha").is_file()
        if self.from_alpha and colour:
            raise click.UsageError("use either --mask alpha or --mask-color")
        self.is_given = bool(mask or colour)
        self._colour, self._invert, self._grow = colour, invert, grow
        self._masks = PairedFiles(mask, "mask") if mask and not self.from_alpha else None
        self.files = self._masks.files if self._masks else []
        shared = self._masks and not self._masks.is_folder
        self._shared = masks.read_mask(self.files[0], colour) if shared else None

    def lost(self, source: Path, picture: Picture) -> np.ndarray:
        lost = masks.find_not_finite(picture.pixels)
        if self.is_given:
            marked = self._marked(source, picture)
            lost |= ~marked if self._invert else marked
        lost = dilate(lost, self._grow)
        if lost.all():
            name = f"the mask {self._masks.of(source, True)}" if self._masks else "the mask"
            raise InputError(f"{name} hides every pixel; white marks what is lost, and something must be left")
        return lost

    def _marked(self, source: Path, picture: Picture) -> np.ndarray:
        if not self._masks:
            return masks.find_colour(picture, self._colour) if self._colour else masks.find_transparent(picture)
        path = self._masks.of(source, may_be_itself=bool(self._colour))
        is_namesake = path.with_suffix("").resolve() == source.with_suffix("").resolve()
        if self._masks.is_folder and is_namesake and not self._colour and masks.is_photograph(path):
            raise InputError(f"{path} beside it is a photograph, not a mask; keep the masks in a folder of their own")
        marked = masks.read_mask(path, self._colour) if self._shared is None else self._shared
        masks.check_size(marked, picture.pixels.shape, path)
        return marked


class Examples(Sequence[MaskedImage]):
    """Each page of each file, with its lost pixels. It is read only when it is asked for."""

    def __init__(self, sources: list[Path], masking: Masking) -> None:
        self._masking = masking
        self._pages = [(source, page) for source in sources for page in range(len(read_page_sizes(source)))]

    def check(self, quiet: bool) -> float:
        """Read everything once, so that no bad file or mask ends the learning. Returns the mean share that is lost."""
        with progress_bar("checking", quiet):
            shares = [0.0 if lost is None else float(lost.mean()) for _, lost in track(self)]
        return sum(shares) / len(shares)

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """The learner knows an example only by its number."""
        try:
            yield
        except ExampleError as error:
            raise FileError(f"{self._pages[error.index][0]}: {error.cause}") from error

    def __len__(self) -> int:
        return len(self._pages)

    def __getitem__(self, index: Any) -> Any:
        source, page = self._pages[index]
        with blame_file(source):
            picture = to_rgb(read_image(source, page))
            lost = self._masking.lost(source, picture)
        return picture.array, lost if lost.any() else None


def read_dictionary(path: Path | None) -> Dictionary | Literal["dct"] | None:
    if path is None:
        return None
    return "dct" if str(path) == "dct" else load_dictionary(path)


@contextmanager
def blame_dictionary(path: Path | None) -> Iterator[None]:
    """Options that do not fit are laid to the dictionary's file if there is one, and otherwise to the usage."""
    if path and str(path) != "dct":
        with blame_file(path):
            yield
        return
    try:
        yield
    except InputError as error:
        raise click.UsageError(str(error)) from error
