"""The size that a compressed stream claims for itself. Its decoder believes that, whatever its container says."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from csctool.errors import InputError

_START_OF_FRAME = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff([^\0\x01\xd0-\xd9\xff])")  # Those that have a length.
_JXL_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


class Bits:
    """Reads fields of any width, from each byte's high end or from its low end."""

    def __init__(self, content: bytes, high_first: bool = True) -> None:
        self._high_first, self._left = high_first, 8 * len(content)
        self._number = int.from_bytes(content, "big" if high_first else "little")

    def take(self, count: int) -> int:
        self._left -= count
        if self._left < 0:
            raise ValueError("a header ends early")
        field = self._number >> self._left if self._high_first else self._number
        self._number >>= 0 if self._high_first else count
        return field & ((1 << count) - 1)


class JpegFrame(NamedTuple):
    start: int  # Where these fields lie.
    is_lossless: bool
    bits: int
    height: int
    width: int
    channels: int
    is_whole: bool  # Whether its data has an end.


def check_inner_size(inner: tuple[int, ...], outer: tuple[int, ...]) -> None:
    """Both are (height, width) and perhaps channels. An encoder may pad a little, and add colour or alpha."""
    if any(claimed > stated + slack for claimed, stated, slack in zip(inner, outer, (256, 256, 3), strict=False)):
        raise InputError(
            f"it is damaged: a part of {outer[1]}×{outer[0]} pixels holds data that claims {inner[1]}×{inner[0]}"
            + (f"×{inner[2]}" if inner[2:] > (4,) else "")
        )


def read_jpeg_frame(content: bytes) -> JpegFrame:
    position, frame = 2, None
    while found := _MARKER.search(content, position):
        marker, position = found[1][0], found.end()
        if marker in _START_OF_FRAME and not frame:
            frame = (position + 2, marker & 3 == 3, *struct.unpack_from(">BHHB", content, position + 2))
        if marker == 0xDA and frame:
            return JpegFrame._make((*frame, content.find(b"\xff\xd9", position) > 0))
        position += int.from_bytes(content[position : position + 2])
    raise ValueError("no picture is found in its JPEG data")


def read_boxes(content: bytes, start: int = 0) -> Iterator[tuple[bytes, bytes]]:
    """The type and content of each box, as AVIF, HEIC, JPEG 2000 and JPEG XL files are made of."""
    while start + 8 <= len(content):
        size, kind = struct.unpack_from(">I4s", content, start)
        head, size = (16, int.from_bytes(content[start + 8 : start + 16])) if size == 1 else (8, size)
        size = size or len(content) - start
        if size < head:
            raise ValueError("a box has an impossible size")
        yield kind, content[start + head : start + size]
        start += size


def pack_box(kind: bytes, *parts: bytes) -> bytes:
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, parts)), kind), *parts])


def read_jpegxl_size(content: bytes) -> tuple[int, int]:
    if not content.startswith(b"\xff\x0a"):
        parts = (part[4 * (kind == b"jxlp") :][:16] for kind, part in read_boxes(content) if kind in (b"jxlc", b"jxlp"))
        content = b"".join(parts)
    bits = Bits(content[2:16], high_first=False)
    in_eighths = bits.take(1)

    def side() -> int:
        return 8 * (bits.take(5) + 1) if in_eighths else bits.take((9, 13, 18, 30)[bits.take(2)]) + 1

    height, ratio = side(), bits.take(3)
    return height, height * _JXL_RATIOS[ratio - 1][0] // _JXL_RATIOS[ratio - 1][1] if ratio else side()


def read_av1_sizes(content: bytes) -> Iterator[tuple[int, int]]:
    """The largest frame that each sequence header allows (AV1 specification, sections 5.3 and 5.5)."""
    position = 0
    while position < len(content):
        head = content[position]
        position += 2 if head & 4 else 1
        size = 0 if head & 2 else len(content)
        for shift in range(0, 56, 7) if head & 2 else ():
            size |= (content[position] & 127) << shift
            position += 1
            if content[position - 1] < 128:
                break
        if head >> 3 & 15 == 1:
            yield _read_av1_sequence(Bits(content[position : position + 512]))
        position += size


def _read_av1_sequence(bits: Bits) -> tuple[int, int]:
    if bits.take(5) & 1:  # The short header of a still picture.
        bits.take(5)
    else:
        delay_bits = 0
        if bits.take(1):  # Timing.
            if bits.take(65) & 1:
                bits.take(next(zeros for zeros in range(4096) if bits.take(1)))
            delay_bits = (bits.take(47) >> 42) + 1 if bits.take(1) else 0
        has_display_delay = bits.take(1)
        for _ in range(bits.take(5) + 1):  # Operating points.
            bits.take(1 if bits.take(17) & 31 > 7 else 0)
            bits.take(2 * delay_bits + 1 if delay_bits and bits.take(1) else 0)
            bits.take(4 if has_display_delay and bits.take(1) else 0)
    width_bits, height_bits = bits.take(4) + 1, bits.take(4) + 1
    width = bits.take(width_bits) + 1
    return bits.take(height_bits) + 1, width


def read_claimed_size(content: bytes) -> tuple[int, ...]:
    """Of a PNG, WebP, JPEG 2000, JPEG XL, JPEG XR or LERC stream, as a TIFF's strip or tile may be."""
    if content.startswith(b"\x89PNG") and content[12:16] == b"IHDR":
        return struct.unpack_from(">II", content, 16)[::-1]
    if content.startswith(b"RIFF"):
        return _read_webp_size(content)
    if content.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")):
        return read_jpegxl_size(content)
    if content.startswith(b"\0\0\0\x0cjP  "):
        content = next((part for kind, part in read_boxes(content) if kind == b"jp2c"), b"")
    if content.startswith(b"\xff\x4f\xff\x51"):
        right, bottom, left, top, channels = struct.unpack_from(">4I16xH", content, 8)
        return bottom - top, right - left, channels
    if content.startswith(b"II\xbc"):
        headers = [content[found.end() :][:12] for found in re.finditer(b"WMPHOTO\0", content)]
        sizes = [struct.unpack_from(">HH" if head[2] & 128 else ">II", head, 4) for head in headers]
        return max(height for _, height in sizes) + 1, max(width for width, _ in sizes) + 1
    if content.startswith(b"Lerc2 "):
        version = content[6]
        return struct.unpack_from("<3I" if version > 3 else "<2I", content, 14 if version > 2 else 10)
    if content.startswith(b"CntZImage "):
        return struct.unpack_from("<2I", content, 18)
    raise ValueError("a part of it is not compressed as it says")


def _read_webp_size(content: bytes) -> tuple[int, int]:
    if content[12:16] == b"VP8 ":
        width, height = struct.unpack_from("<HH", content, 26)
        return height & 0x3FFF, width & 0x3FFF
    start, count = {b"VP8L": (21, 14), b"VP8X": (24, 24)}[content[12:16]]
    bits = Bits(content[start : start + 6], high_first=False)
    width = bits.take(count) + 1
    return bits.take(count) + 1, width
