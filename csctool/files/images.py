"""Reading and writing images. A file's content tells its format; an output's name chooses it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

from csctool.errors import InputError, warn
from csctool.files.codecs import BY_SUFFIX, Format, chosen_quality, require_format
from csctool.files.conversion import check_fits, convert_for_format, needs_range, to_solver_type
from csctool.files.exif import turn_upright
from csctool.files.faults import blame_file, decoding, encoding, read_start, remember
from csctool.files.limits import check_pixels, check_unpacked
from csctool.files.output import check_suffix, replacing
from csctool.files.picture import Picture
from csctool.files.streams import STDOUT, on_disk
from csctool.files.xmp import drop_stale


def read_page_sizes(path: Path) -> list[tuple[int, int]]:
    """Check a file from its headers alone, and give each page's height and width as stored, before any turning."""
    with _opening(path) as format:
        shapes = format.codec.read_shapes(on_disk(path))
        for height, width, pixel_bytes in set(shapes):
            check_pixels(height, width)
            check_unpacked(height * width * pixel_bytes)
        return [shape[:2] for shape in shapes]


def read_page_axes(path: Path) -> dict[str, int]:
    """The axes along which the pages lie, slowest first: T is time, Z depth and C channel. I has no meaning."""
    if (count := len(read_page_sizes(path))) == 1:
        return {}
    with _opening(path) as format:
        return format.codec.read_axes(on_disk(path)) or {"I": count}


def read_image(path: Path, page: int | None = None) -> Picture:
    """The image as a viewer shows it. A file of several pages is refused unless `page` chooses one."""
    pages = len(read_page_sizes(path))
    with _opening(path) as format:
        if page is None and pages > 1:
            raise InputError(f"it has {pages} pages, where one image is needed; save each as a file of its own")
        picture = format.codec.read(on_disk(path), page or 0)
        shared_range = _find_range(on_disk(path)) if pages > 1 and needs_range(picture) else None
    with blame_file(path):
        picture = picture.with_metadata(suffix=format.suffixes[0], xmp=drop_stale(picture.metadata.xmp))
        return turn_upright(to_solver_type(picture, shared_range), turn=not format.turns_itself)


def choose_format(path: Path, picture: Picture | None = None, pages: int = 1) -> Format:
    """The format that this name chooses. Call it before the work, to refuse early what could not be written."""
    check_suffix(path, BY_SUFFIX)
    suffix = path.suffix.lower()
    if path == STDOUT:
        made = ".png" if picture and picture.pixels.dtype.kind == "u" else ".tif"
        suffix = picture.metadata.suffix if picture and picture.metadata.suffix else made
    format = BY_SUFFIX[suffix]
    with blame_file(path):
        format.check_installed()
        if pages > 1 and "pages" not in format.holds:
            raise InputError(f"{format.name} cannot hold {pages} pages; write .tif")
        if picture:
            check_fits(picture, format)
    return format


def write_image(path: Path, picture: Picture) -> None:
    """Write all of `picture` that the format can hold, with a warning that names the rest."""
    write_pages(path, [picture], {})


def write_pages(path: Path, pictures: Iterable[Picture], axes: Mapping[str, int]) -> None:
    """Write pages that lie along `axes`, as `read_page_axes` gives them. Each is asked for only in its turn."""
    pictures, count = iter(pictures), math.prod(axes.values())
    first = next(pictures)
    format = choose_format(path, first, count)
    quality, lost = chosen_quality(), dict[str, None]()
    if quality is not None and format.at_quality:
        format = replace(format, lossy=True, save_options=format.at_quality(quality))

    def convert(picture: Picture) -> Picture:
        picture, missing = convert_for_format(picture, format)
        lost.update(dict.fromkeys(missing))
        return picture

    with blame_file(path):
        with replacing(path) as stream, encoding(format.name):
            if count == 1:
                format.codec.write(stream, convert(first), format)
            else:
                format.codec.write_pages(stream, map(convert, chain([first], pictures)), dict(axes))
        if lost:
            keepers = {"the gamma and primaries": ".png", "the FITS header": ".fits"}
            keeper = next((keepers[name] for name in lost if name in keepers), ".tif")
            warn(f"{format.name} cannot hold {', '.join(lost)}; {keeper} can")
        if quality is not None and not format.at_quality:
            warn(f"--quality has no effect on {format.name}, which is lossless")


@contextmanager
def _opening(path: Path) -> Iterator[Format]:
    with blame_file(path):
        format = require_format(read_start(path))
        format.check_installed()
        with decoding(format.name):
            yield format


@remember
def _find_range(file: Path) -> tuple[int, int]:
    """Over all the pages, so that one count is one shade in each."""
    codec = require_format(read_start(file)).codec
    pages = (codec.read(file, page).samples() for page in range(len(codec.read_shapes(file))))
    lows, highs = zip(*((int(page.min()), int(page.max())) for page in pages), strict=True)
    return min(lows), max(highs)
