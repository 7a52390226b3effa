"""PNG through libpng, since Pillow cuts 16-bit colour to 8 bits. The chunks round the pixels are handled here."""

import logging
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import imagecodecs

from csctool.files.codecs import Format, PageShape, refuse_animation
from csctool.files.picture import Metadata, Picture

_HEADER_END = 33
_CARRIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt", b"pHYs")
_XMP = b"XML:com.adobe.xmp\0"
_INCHES_PER_METRE = 1 / 0.0254
_LARGEST_TAG = 1 << 26

# libpng remarks on sound files, every interlaced one for instance. Real faults are raised.
logging.getLogger("imagecodecs").setLevel(logging.ERROR)


def read_shapes(path: Path) -> list[PageShape]:
    found = dict(reversed(list(_read_chunks(path, (b"IHDR", b"acTL"), until=b"IDAT"))))
    width, height = struct.unpack_from(">II", found[b"IHDR"])
    refuse_animation(int.from_bytes(found.get(b"acTL", b"")[:4]))
    return [(height, width, 8)]


def read(path: Path, page: int) -> Picture:
    samples = imagecodecs.png_decode(_drop_text(path.read_bytes()))
    return Picture.split(samples, samples.ndim == 3 and samples.shape[2] in (2, 4), _read_metadata(path))


def write(stream: BinaryIO, picture: Picture, format: Format) -> None:
    # On photographs, run-length matching packs the filtered rows as well as the default does, several times as fast.
    encoded = memoryview(imagecodecs.png_encode(picture.samples(), level=3, strategy=zlib.Z_RLE))
    stream.write(encoded[:_HEADER_END])
    for kind, content in _make_chunks(picture.metadata):
        stream.write(struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content)))
    stream.write(encoded[_HEADER_END:])


def _drop_text(content: bytes) -> bytes:
    """libpng would unpack and keep every compressed text, a thousand times the file's size."""
    whole, start = memoryview(content), 8
    parts = [whole[:8]]
    while start < len(content):
        end = start + 12 + int.from_bytes(content[start : start + 4])
        if content[start + 4 : start + 8] not in (b"zTXt", b"iTXt", b"iCCP"):
            parts.append(whole[start:end])
        start = end
    return b"".join(parts)


def _read_chunks(path: Path, kinds: tuple[bytes, ...], until: bytes = b"IEND") -> Iterator[tuple[bytes, bytes]]:
    largest = min(_LARGEST_TAG, path.stat().st_size)
    with path.open("rb") as stream:
        stream.seek(8)
        while len(head := stream.read(8)) == 8 and head[4:] != until:
            length = int.from_bytes(head[:4])
            if head[4:] in kinds and length < largest:
                yield head[4:], stream.read(length)
                length = 0
            stream.seek(length + 4, 1)


def _read_metadata(path: Path) -> Metadata:
    icc = exif = xmp = dpi = None
    carried = []
    for kind, content in _read_chunks(path, (b"iCCP", b"eXIf", *_CARRIED)):
        if kind == b"iCCP":
            icc = content
        elif kind == b"eXIf":
            exif = content
        elif kind == b"iTXt" and content.startswith(_XMP):
            xmp = content[len(_XMP) :]
        elif kind == b"pHYs" and content[8:] == b"\1":
            across, down = struct.unpack_from(">II", content)
            dpi = (_to_dpi(across), _to_dpi(down)) if across and down else None
        else:
            carried.append((kind, content))
    if icc:
        icc = _inflate(icc.partition(b"\0")[2][1:])
    if xmp:
        text = xmp[2:].split(b"\0", 2)[2]
        xmp = _inflate(text) if xmp[0] else text
    return Metadata(icc, exif, xmp, dpi, tuple(carried))


def _to_dpi(per_metre: int) -> float:
    """A whole number, if that is what was rounded to give `per_metre`."""
    exact = per_metre / _INCHES_PER_METRE
    return round(exact) if round(round(exact) * _INCHES_PER_METRE) == per_metre else exact


def _inflate(packed: bytes) -> bytes:
    return zlib.decompressobj().decompress(packed, _LARGEST_TAG)


def _make_chunks(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP + bytes(4) + metadata.xmp
    if metadata.dpi:
        across, down = (round(dots * _INCHES_PER_METRE) for dots in metadata.dpi)
        yield b"pHYs", struct.pack(">IIB", across, down, 1)
    yield from metadata.png_chunks
