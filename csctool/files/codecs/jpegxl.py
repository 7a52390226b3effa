"""JPEG XL. The boxes round the pixels are handled here."""

from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from csctool.errors import InputError, warn
from csctool.files.codecs import Format, PageShape, libjxl
from csctool.files.codecs.headers import pack_box, read_boxes, read_jpegxl_size
from csctool.files.codecs.heif import unwrap_exif
from csctool.files.limits import check_pixels
from csctool.files.picture import Metadata, Picture
from csctool.files.xmp import warn_of_extra_pictures

_BARE = b"\xff\x0a"
_CONTAINER = [(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl ")]
_LARGEST_TAG = 1 << 24


def read_shapes(path: Path) -> list[PageShape]:
    content = path.read_bytes()
    check_pixels(*(size := read_jpegxl_size(content)))
    if libjxl.load():
        libjxl.check_frames(content, size)
    return [(*size, 16)]


def read(path: Path, page: int) -> Picture:
    content = path.read_bytes()
    if libjxl.load():
        picture = libjxl.decode(content)
    else:
        samples = imagecodecs.jpegxl_decode(content, index=0)
        _check_without_library(samples, has_profile=True)
        picture = Picture.split(samples, samples.shape[2:] in ((2,), (4,)), Metadata(lossy=True))
    parts = () if content.startswith(_BARE) else read_boxes(content)
    found = {kind + part[:4] * (kind == b"brob"): part for kind, part in parts if not kind.startswith(b"jxl")}
    for kind in (b"Exif", b"xml "):
        if packed := found.get(b"brob" + kind):
            found[kind] = bytes(imagecodecs.brotli_decode(packed[4:], out=_LARGEST_TAG))
    if b"jhgm" in found:
        warn_of_extra_pictures()
    picture = picture.with_metadata(exif=unwrap_exif(found.get(b"Exif", b"")) or None, xmp=found.get(b"xml "))
    return picture.with_metadata(lossy=True) if b"jbrd" in found else picture  # That one was a JPEG.


def write(stream: BinaryIO, picture: Picture, format: Format) -> None:
    metadata, quality = picture.metadata, format.save_options["quality"]
    if libjxl.load():
        content = libjxl.encode(picture, quality)
    else:
        _check_without_library(picture.pixels, has_profile=bool(metadata.icc or metadata.cicp))
        content = bytes(imagecodecs.jpegxl_encode(picture.samples(), level=quality, lossless=quality == 100))
    tags = [(b"Exif", metadata.exif and bytes(4) + metadata.exif), (b"xml ", metadata.xmp)]
    parts = [*_CONTAINER, (b"jxlc", content)] if content.startswith(_BARE) else list(read_boxes(content))
    first = next(place for place, (kind, _) in enumerate(parts) if kind in (b"jxlc", b"jxlp"))
    stream.writelines(pack_box(kind, part) for kind, part in [*parts[:first], *tags, *parts[first:]] if part)


def _check_without_library(samples: np.ndarray, has_profile: bool) -> None:
    if samples.dtype != np.uint8:
        raise InputError("with this build of imagecodecs, JPEG XL can have only 8 bits; use PNG or TIFF")
    if has_profile:
        warn("with this build of imagecodecs, JPEG XL's colours are taken as sRGB")
