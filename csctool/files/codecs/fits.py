"""FITS, through Astropy. Rows stay in their stored order. A cube of three planes is RGB; other planes are pages."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from csctool.errors import InputError, warn
from csctool.files.codecs import Format, PageShape
from csctool.files.limits import check_unpacked
from csctool.files.picture import Metadata, Picture

_STALE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX", "INHERIT")
_MOST_PAGES = 1 << 20


def read_shapes(path: Path) -> list[PageShape]:
    with _open(path) as (_, image):
        count, (height, width) = math.prod(image.shape[:-2]), ([1, *image.shape])[-2:]
        check_unpacked(count * height * width * abs(image.header["BITPIX"]) // 8)
        if count > _MOST_PAGES:
            raise InputError(f"it has {count} planes, which is over the limit of {_MOST_PAGES}")
        return [(height, width, 24)] if count == 3 else [(height, width, 8)] * count


def read_axes(path: Path) -> dict[str, int]:
    return {}


def read(path: Path, page: int) -> Picture:
    with _open(path) as (file, image):
        if others := [part.name or "unnamed" for part in file if part is not image and part.size]:
            warn(f"only its first image is used, not the other parts ({', '.join(others[:5])})")
        header = image.header.copy()
        if image is not file[0]:  # What the observation shares is in the first header.
            header.extend(file[0].header, unique=True)
        planes = image.shape[:-2]
        if math.prod(planes) == 3:
            pixels = np.moveaxis(image.data.reshape(3, *image.shape[-2:]), 0, 2).copy()
        else:
            pixels = np.array(image.section[tuple(map(int, np.unravel_index(page, planes)))] if planes else image.data)
        return Picture(np.atleast_2d(pixels), None, Metadata(fits_header=header.tostring()))


def write(stream: BinaryIO, picture: Picture, format: Format) -> None:
    _write(stream, picture.pixels if picture.pixels.ndim == 2 else np.moveaxis(picture.pixels, 2, 0), picture.metadata)


def write_pages(stream: BinaryIO, pictures: Iterator[Picture], axes: dict[str, int]) -> None:
    pages = list(pictures)
    if any(page.pixels.shape != pages[0].pixels.shape[:2] for page in pages):
        raise InputError("a FITS cube holds only grey pages of one size; write .tif")
    _write(stream, np.array([page.pixels for page in pages]), pages[0].metadata, tuple(axes.values()))


def _write(stream: BinaryIO, data: np.ndarray, metadata: Metadata, planes: tuple[int, ...] = ()) -> None:
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        header = fits.Header.fromstring(metadata.fits_header or "")
        # The header's coordinates count the axes as the input had them, those of length 1 too.
        shape = tuple(header[f"NAXIS{axis}"] for axis in range(header.get("NAXIS", 0), 0, -1))
        if not (shape[-1:] == data.shape[-1:] and math.prod(shape) == data.size):
            shape = (*planes, *data.shape[1:]) if planes else data.shape
        for name in _STALE:
            header.remove(name, ignore_missing=True, remove_all=True)
        data = data.astype(np.float32) if data.dtype == np.float16 else data
        content = io.BytesIO()  # Astropy knows no file that is opened exclusively.
        fits.PrimaryHDU(np.ascontiguousarray(data).reshape(shape), header).writeto(content, "silentfix+ignore")
    stream.write(content.getbuffer())


@contextmanager
def _open(path: Path) -> Iterator[tuple[Any, Any]]:
    """The file, and its first part that is an image."""
    # Astropy remarks on every card that bends the standard, and on a file cut short, which is an error here.
    with warnings.catch_warnings(action="ignore", category=AstropyWarning), fits.open(path, memmap=False) as file:
        image = next((part for part in file if part.is_image and part.shape), None)
        if image is None:
            raise InputError("it holds no image")
        stored = image.fileinfo()
        if stored["datLoc"] + stored["datSpan"] - 2880 >= path.stat().st_size:  # Some leave out the last padding.
            raise ValueError("it ends before its pixels do")
        yield file, image
