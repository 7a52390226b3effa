"""EXIF: turning a picture upright, and carrying its tags into and out of TIFF files.

Values stay the bytes that they were. Pillow's writer would turn every accent in a text into a question mark.
"""

import io
import re
import struct
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from csctool.errors import warn
from csctool.files.picture import Picture

PREFIX = b"Exif\0\0"
ORIENTATION = 274
DIRECTORIES = (34665, 34853)  # The camera's settings, and GPS.
TEXT_TAGS = (270, 271, 272, 306, 315, 33432)  # Description, make, model, date, artist, copyright.
_INNER = {None: DIRECTORIES, 34665: (40965,)}  # The directories that each one may hold.
_POINTERS = {273, 279, 324, 325, 330, 513, 514, 34665, 34853, 40965}  # They would point at nothing in a copy.
_SIZE_TAGS = (40963, 40962)  # Height and width.
_TYPES = dict(enumerate(("B", "B", "H", "I", "II", "b", "B", "h", "i", "ii", "f", "d", "I"), 1)) | {129: "B"}
_MOST_BYTES = 1 << 26


class Entry(NamedTuple):
    type: int
    value: bytes  # Little-endian.


Tags = dict[int, Any]  # Each is an `Entry`, or the `Tags` of an inner directory.


def turn_upright(picture: Picture, turn: bool = True) -> Picture:
    """The picture as a viewer shows it, with EXIF that asks for no more turning and has no stale thumbnail.

    Without `turn`, the pixels are upright already.
    """
    metadata = picture.metadata
    if not metadata.exif:
        return picture
    exif = metadata.exif.removeprefix(PREFIX)
    tags = parse(io.BytesIO(exif))
    orientation = _read_number(tags[ORIENTATION]) if ORIENTATION in tags else 1
    if orientation in range(2, 9):
        tags[ORIENTATION] = Entry(3, b"\1\0")
        picture = orient(picture, orientation) if turn else picture
        settings = tags.get(DIRECTORIES[0], {})
        for tag, side in zip(_SIZE_TAGS, picture.pixels.shape, strict=False):
            if tag in settings:
                settings[tag] = Entry(4, struct.pack("<I", side))
        xmp = metadata.xmp and re.sub(rb"(tiff:Orientation(?:=[\"']|>))[2-8]", rb"\g<1>1", metadata.xmp)
        metadata = replace(picture.metadata, xmp=xmp)
    return replace(picture, metadata=replace(metadata, exif=serialise(tags, ">" if exif[:2] == b"MM" else "<")))


def orient(picture: Picture, orientation: int) -> Picture:
    """Turn and mirror the picture as this value of EXIF's orientation asks."""
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    picture = picture.transpose() if orientation > 4 else picture
    return picture.map(lambda array: np.ascontiguousarray(array[::down, ::across]))


def parse(stream: IO[bytes], offset: int | None = None, wanted: list[int] | None = None) -> Tags:
    """The tags of a TIFF structure's first directory, or of that at `offset`. A warning tells of any damaged ones."""
    length = stream.seek(0, 2)
    budget, damaged = min(2 * length, _MOST_BYTES), False  # Every entry might claim the same large block.

    def read(start: int, size: int) -> bytes:
        nonlocal budget
        if start + size > length or size > budget:
            raise ValueError("out of bounds")
        budget -= size
        stream.seek(start)
        return stream.read(size)

    def directory(start: int, owner: int | None) -> Tags:
        nonlocal damaged
        tags: Tags = {}
        (count,) = counter.unpack(read(start, counter.size))
        for tag, kind, items, field in row.iter_unpack(read(start + counter.size, count * row.size)):
            if owner is None and wanted is not None and tag not in wanted:
                continue
            (pointer,) = struct.unpack_from(order + ("Q" if len(field) == 8 and items and kind > 13 else "I"), field)
            try:
                if tag in _INNER.get(owner, ()):
                    tags[tag] = directory(pointer, tag)
                elif kind in _TYPES and tag not in _POINTERS:
                    size = items * struct.calcsize("<" + _TYPES[kind])
                    value = field[:size] if size <= len(field) else read(struct.unpack(order + word, field)[0], size)
                    tags[tag] = Entry(kind, _swap(value, kind, order))
            except ValueError:
                damaged = True
        return tags

    try:
        head = read(0, 8)
        order, word = {b"II": "<", b"MM": ">"}[head[:2]], "Q" if b"+" in head[2:4] else "I"
        counter = struct.Struct(order + ("Q" if word == "Q" else "H"))
        row = struct.Struct(f"{order}HH{word}{struct.calcsize(word)}s")
        tags = directory(struct.unpack(order + "I", head[4:])[0] if offset is None else offset, None)
    except (KeyError, ValueError):
        tags, damaged = {}, True
    if damaged:
        warn(f"{'part of ' if tags else ''}its EXIF data is damaged and is left out")
    return tags


def serialise(tags: Tags, order: str = "<") -> bytes | None:
    """The byte order is best kept, since a comment in UTF-16 and a maker's note are read by it."""
    head = b"II*\0" if order == "<" else b"MM\0*"
    return head + struct.pack(order + "I", 8) + _pack(tags, 8, order) if tags else None


def append_directory(stream: IO[bytes], entry: int, tag: int, tags: Tags) -> None:
    """Add a directory to the end of a little-endian TIFF, and make the tag at byte `entry` point to it."""
    stream.write(bytes(stream.seek(0, 2) % 2))
    offset = stream.tell()
    stream.write(_pack(tags, offset, "<"))
    stream.seek(entry)
    stream.write(struct.pack("<HHII", tag, 4, 1, offset))


def _pack(tags: Tags, offset: int, order: str) -> bytes:
    """A directory that will lie at `offset`, followed by the values that do not fit in it."""
    rows, values = bytearray(struct.pack(order + "H", len(tags))), bytearray()
    for tag, entry in sorted(tags.items()):
        place = offset + 6 + 12 * len(tags) + len(values)
        if isinstance(entry, dict):
            kind, items, value = 4, 1, _pack(entry, place, order)
        else:
            kind, value = entry.type, _swap(entry.value, entry.type, order)
            items = len(value) // struct.calcsize("<" + _TYPES[kind])
        rows += struct.pack(f"{order}HHI4s", tag, kind, items, value[:4])
        if len(value) > 4:
            rows[-4:] = struct.pack(order + "I", place)
            values += value + bytes(len(value) % 2)
    return bytes(rows + bytes(4) + values)


def _swap(value: bytes, kind: int, order: str) -> bytes:
    width = struct.calcsize("<" + _TYPES[kind][0])
    return value if order == "<" else np.frombuffer(value, f"u{width}").byteswap().tobytes()


def _read_number(entry: Entry) -> Any:
    return struct.unpack_from("<" + _TYPES[entry.type], entry.value)[0] if entry.value else None
