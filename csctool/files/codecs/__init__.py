"""A module for each family of image formats, imported only when a file needs it.

Each has `read_shapes(path)`, every page's (height, width, bytes per pixel) from the headers alone; `read(path, page)`;
and `write(stream, picture, format)`, which is given only what the `Format` holds. One that holds pages has
`read_axes(path)` and `write_pages(stream, pictures, axes)` too. A new format is a row of `FORMATS`.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from csctool.errors import InputError

PageShape = tuple[int, int, int]

_quality: int | None = None


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes  # A regular expression that the file's start matches.
    holds: frozenset[str]  # What it can store besides 8-bit RGB.
    lossy: bool = False
    save_options: Mapping[str, Any] = field(default_factory=dict)  # For the module's encoder.
    at_quality: Callable[[int], Mapping[str, Any]] | None = None  # Those that take their place under --quality.
    turns_itself: bool = False  # The container says how the picture is turned, and EXIF only repeats that.
    extra: tuple[str, str] | None = None  # The extra that it needs, and that extra's module.
    longest_side: int = 2**31 - 1
    finest_dpi: float = 5e7

    @property
    def codec(self) -> ModuleType:
        return import_module(self.module)

    def check_installed(self) -> None:
        if self.extra and not find_spec(self.extra[1]):
            raise InputError(f"{self.name} needs an extra; install it with: pip install 'csctool[{self.extra[0]}]'")


_TAGS = frozenset({"icc", "exif", "xmp", "dpi"})
_NUMBERS = frozenset({"grey", "16 bits", "floats", "integers", "channels"})
_HEIF = _TAGS - {"dpi"} | {"grey", "alpha", "12 bits", "cicp"}
FORMATS = [
    Format(
        name="PNG",
        module="csctool.files.codecs.png",
        suffixes=(".png",),
        signature=rb"\x89PNG",
        holds=_TAGS | {"grey", "alpha", "16 bits", "gamma"},
        longest_side=1_000_000,
    ),
    Format(
        name="TIFF",
        module="csctool.files.codecs.tiff",
        suffixes=(".tif", ".tiff"),
        signature=rb"II[*+]\0|MM\0[*+]",
        holds=_TAGS | _NUMBERS | {"alpha", "premultiplied", "cmyk", "any bits", "lut", "pages"},
        finest_dpi=math.inf,
    ),
    Format(
        name="JPEG",
        module="csctool.files.codecs.pillow",
        suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
        signature=rb"\xff\xd8\xff",
        holds=_TAGS | {"grey", "cmyk"},
        lossy=True,
        save_options={"quality": 97, "subsampling": 0},
        at_quality=lambda quality: {"quality": quality, "subsampling": 0 if quality >= 90 else 2},
        longest_side=65500,
        finest_dpi=65535,
    ),
    Format(
        name="WebP",
        module="csctool.files.codecs.pillow",
        suffixes=(".webp",),
        signature=rb"RIFF....WEBP",
        holds=_TAGS - {"dpi"} | {"alpha"},
        save_options={"lossless": True, "exact": True, "quality": 30, "method": 2},
        at_quality=lambda quality: {"quality": quality, "exact": True},
        longest_side=16383,
    ),
    Format(
        name="AVIF",
        module="csctool.files.codecs.avif",
        suffixes=(".avif",),
        signature=rb"....ftyp(avi[fs]|m[is]f1(....){1,6}avif)",
        holds=_HEIF,
        save_options={"level": 100},
        at_quality=lambda quality: {"level": quality},
        turns_itself=True,
        longest_side=32768,
    ),
    Format(
        name="HEIC",
        module="csctool.files.codecs.heic",
        suffixes=(".heic", ".heif", ".hif"),
        signature=rb"....ftyp(he[iv][cxms]|m[is]f1)",
        holds=_HEIF,
        lossy=True,
        save_options={"quality": 90},
        at_quality=lambda quality: {"quality": quality},
        turns_itself=True,
        extra=("heic", "pillow_heif"),
        longest_side=16384,
    ),
    Format(
        name="JPEG XL",
        module="csctool.files.codecs.jpegxl",
        suffixes=(".jxl",),
        signature=rb"\xff\x0a|\0\0\0\x0cJXL ",
        holds=_TAGS - {"dpi"} | {"grey", "alpha", "16 bits", "floats", "cicp"},
        save_options={"quality": 100},
        at_quality=lambda quality: {"quality": quality},
        turns_itself=True,
    ),
    Format(
        name="FITS",
        module="csctool.files.codecs.fits",
        suffixes=(".fits", ".fit", ".fts"),
        signature=rb"SIMPLE  =",
        holds=_NUMBERS | {"fits_header", "pages"},
        extra=("fits", "astropy"),
    ),
    Format(
        name="BMP",
        module="csctool.files.codecs.pillow",
        suffixes=(".bmp",),
        signature=rb"BM.{12}[^\0]\0\0\0",  # With the size of its header, since text may begin with those letters too.
        holds=frozenset({"grey", "dpi"}),
    ),
    Format(
        name="NumPy",
        module="csctool.files.codecs.npy",
        suffixes=(".npy",),
        signature=rb"\x93NUMPY",
        holds=_NUMBERS | {"alpha", "any shape"},
    ),
]
BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}


@contextmanager
def set_quality(quality: int | None) -> Iterator[None]:
    """For the whole process, since any thread may write a file. None leaves each format its own default."""
    global _quality
    before, _quality = _quality, quality
    try:
        yield
    finally:
        _quality = before


def chosen_quality() -> int | None:
    return _quality


def refuse_animation(frames: int) -> None:
    if frames > 1:
        raise InputError(f"this is an animation of {frames} frames; save each frame as a file of its own")


def recognise(start: bytes) -> Format | None:
    """The format of a file that begins with these bytes."""
    return next((format for format in FORMATS if re.match(format.signature, start, re.DOTALL)), None)


def require_format(start: bytes) -> Format:
    if format := recognise(start):
        return format
    *others, last = (format.name for format in FORMATS)
    raise InputError(f"this is not a {', '.join(others)} or {last} image; convert it to one of those")
