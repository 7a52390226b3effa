"""The container of AVIF files (ISO/IEC 23008-12): numbered items, each with its properties and references."""

import io
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

from csctool.files.codecs.headers import pack_box, read_boxes

_VERSION_0 = bytes(4)


class Property(NamedTuple):
    kind: bytes
    content: bytes
    essential: bool = False


@dataclass
class Item:
    kind: bytes
    names: bytes = b"\0"  # Its own, and then any MIME type.
    data: bytes = b""
    properties: list[Property] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)

    def find(self, kind: bytes, start: bytes = b"") -> bytes | None:
        """The content of such a property, after its `start`."""
        found = (content for name, content, _ in self.properties if name == kind and content.startswith(start))
        return next((content[len(start) :] for content in found), None)


class _Fields(io.BytesIO):
    def take(self, size: int) -> int:
        if len(content := self.read(size)) < size:
            raise ValueError("a box ends early")
        return int.from_bytes(content)


def parse_items(content: bytes) -> tuple[dict[int, Item], int]:
    """Each item by its number, and the number of the main picture."""
    meta = dict(read_boxes(dict(read_boxes(content))[b"meta"], 4))
    items = {}
    for _, entry in read_boxes(meta[b"iinf"], 8 if meta[b"iinf"][0] else 6):
        end = 8 if entry[0] > 2 else 6
        items[int.from_bytes(entry[4:end])] = Item(entry[end + 2 : end + 6], entry[end + 6 :])
    for kind, entry in read_boxes(meta.get(b"iref", b""), 4):
        fields, width = _Fields(entry), 4 if meta[b"iref"][0] else 2
        source = items[fields.take(width)]
        source.references[kind] = [fields.take(width) for _ in range(fields.take(2))]
    _read_properties(items, list(read_boxes(meta[b"iprp"])))
    _read_data(items, _Fields(meta[b"iloc"]), (content, meta.get(b"idat", b"")))
    return items, int.from_bytes(meta[b"pitm"][4:])


def build_file(file_type: bytes, items: dict[int, Item], main: int) -> bytes:
    """The inverse of `parse_items`, for a few items of one piece each."""
    entries, references, associations = [], [], []
    properties: list[bytes] = []
    items = dict(sorted(items.items()))
    for number, item in items.items():
        entries.append(pack_box(b"infe", struct.pack(">B3xH2x", 2, number), item.kind, item.names))
        for kind, targets in item.references.items():
            references.append(pack_box(kind, struct.pack(f">{2 + len(targets)}H", number, len(targets), *targets)))
        indices = [len(properties) + at + 128 * each.essential for at, each in enumerate(item.properties, 1)]
        associations += [number.to_bytes(2) + bytes([len(indices), *indices])] if indices else []
        properties += [pack_box(each.kind, each.content) for each in item.properties]

    def head(offset: int) -> bytes:
        places = []
        for number, item in items.items():
            places.append(struct.pack(">H2xHII", number, 1, offset, len(item.data)))
            offset += len(item.data)
        ipma = pack_box(b"ipma", _VERSION_0, len(associations).to_bytes(4), *associations)
        return pack_box(b"ftyp", file_type) + pack_box(
            b"meta",
            _VERSION_0,
            pack_box(b"hdlr", bytes(8), b"pict", bytes(13)),
            pack_box(b"pitm", _VERSION_0, main.to_bytes(2)),
            pack_box(b"iloc", _VERSION_0, b"\x44\0", len(items).to_bytes(2), *places),
            pack_box(b"iinf", _VERSION_0, len(items).to_bytes(2), *entries),
            pack_box(b"iref", _VERSION_0, *references) if references else b"",
            pack_box(b"iprp", pack_box(b"ipco", *properties), ipma),
        )

    return head(len(head(0)) + 8) + pack_box(b"mdat", *(item.data for item in items.values()))


def unwrap_exif(content: bytes) -> bytes:
    """In an item or a box, EXIF follows a count of bytes to skip."""
    return content[4 + int.from_bytes(content[:4]) :]


def _read_properties(items: dict[int, Item], parts: list[tuple[bytes, bytes]]) -> None:
    listed = list(read_boxes(dict(parts)[b"ipco"]))
    for fields in (_Fields(content) for kind, content in parts if kind == b"ipma"):
        version, width = fields.take(1), 1 + (fields.take(3) & 1)
        for _ in range(fields.take(4)):
            item = items.get(fields.take(4 if version else 2), Item(b""))
            marks = [divmod(fields.take(width), 1 << 8 * width - 1) for _ in range(fields.take(1))]
            item.properties += [Property(*listed[index - 1], bool(essential)) for essential, index in marks if index]


def _read_data(items: dict[int, Item], fields: _Fields, sources: tuple[bytes, bytes]) -> None:
    version, budget = fields.take(4) >> 24, 4 * len(sources[0])  # Every item might claim the whole file.
    (offset_size, length_size), (base_size, index_size) = (divmod(fields.take(1), 16) for _ in range(2))
    width = 4 if version > 1 else 2
    for _ in range(fields.take(width)):
        item, source = items.get(fields.take(width), Item(b"")), sources[fields.take(2 if version else 0) & 15]
        _, base, pieces = fields.take(2), fields.take(base_size), []
        for _ in range(fields.take(2)):
            fields.take(index_size if version else 0)
            start = base + fields.take(offset_size)
            length = fields.take(length_size) or len(source) - start
            if not 0 <= length <= len(source) - start or (budget := budget - length - 1) < 0:
                raise ValueError("it ends before its data does")
            pieces.append(source[start : start + length])
        item.data = b"".join(pieces)
