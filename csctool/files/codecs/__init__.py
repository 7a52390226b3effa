"""A module for each family of image formats, imported only when a file needs it.

Each has `shapes(path)`, every page's (height, width, bytes per pixel) from the headers alone; `read(path, page)`; and
`write(stream, picture, format_name)`, which is given only what its `Format` can hold.
"""

import math
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from csctool.errors import InputError

PageShape = tuple[int, int, int]


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    holds: frozenset[str]
    longest_side: int = 2**31 - 1
    finest_dpi: float = 5e7

    @property
    def codec(self) -> ModuleType:
        return import_module(f"{__name__}.{self.module}")


_TAGS = frozenset({"icc", "exif", "xmp", "dpi"})
_NUMBERS = frozenset({"16 bits", "floats", "channels"})
FORMATS = (
    Format("PNG", "png", (".png",), (b"\x89PNG",), _TAGS | {"alpha", "16 bits", "gamma"}, 1_000_000),
    Format(
        "TIFF",
        "tiff",
        (".tif", ".tiff"),
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        _TAGS | _NUMBERS | {"alpha", "cmyk"},
        finest_dpi=math.inf,
    ),
    Format("JPEG", "pillow", (".jpg", ".jpeg", ".jpe", ".jfif"), (b"\xff\xd8\xff",), _TAGS | {"cmyk"}, 65500, 65535),
    Format("WebP", "pillow", (".webp",), (b"RIFF",), _TAGS - {"dpi"} | {"alpha"}, 16383),
    Format("BMP", "pillow", (".bmp",), (b"BM",), frozenset({"dpi"})),
    Format("NumPy", "npy", (".npy",), (b"\x93NUMPY",), _NUMBERS | {"alpha"}),
)
BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}


def recognise(start: bytes) -> Format | None:
    """The format of a file that begins with these bytes."""
    return next((format for format in FORMATS if start.startswith(format.signatures)), None)


def require_format(start: bytes) -> Format:
    if format := recognise(start):
        return format
    raise InputError("this is not a PNG, TIFF, JPEG, WebP, BMP or .npy image; convert it to one of those")
