"""AVIF through libavif. imagecodecs passes on no metadata and Pillow cuts to 8 bits, so the container is read here."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from csctool.errors import InputError
from csctool.files.codecs import Format, PageShape
from csctool.files.codecs.headers import check_inner_size, read_av1_sizes, read_boxes
from csctool.files.codecs.heif import Item, Property, build_file, parse_items, unwrap_exif
from csctool.files.conversion import expand_bits, reduce_bits
from csctool.files.picture import Metadata, Picture, make_cicp_chunks
from csctool.files.xmp import warn_of_extra_pictures
from csctool.runtime.parallel import thread_count

_XMP = b"application/rdf+xml\0"


def read_shapes(path: Path) -> list[PageShape]:
    content = path.read_bytes()
    if any(kind == b"moov" for kind, _ in read_boxes(content)):
        raise InputError("this is an animation; save each frame as a file of its own")
    items, main = parse_items(content)
    height, width = _read_size(items[main])
    for number, item in items.items():
        is_used = number == main or main in item.references.get(b"auxl", ())
        for part in [item, *(items[tile] for tile in item.references.get(b"dimg", ()))] if is_used else ():
            check_inner_size(_read_size(part), (height + 1024, width + 1024))  # A grid's tiles may overhang.
            for claimed in read_av1_sizes(part.data) if part.kind == b"av01" else ():
                check_inner_size(claimed, _read_size(part))
    return [(height, width, 8)]


def read(path: Path, page: int) -> Picture:
    content = path.read_bytes()
    items, number = parse_items(content)
    main = items[number]
    coded = items[main.references[b"dimg"][0]] if main.kind == b"grid" else main
    bits = {0x40: 10, 0x60: 12}.get((coded.find(b"av1C") or b"")[2] & 0x60, 8)
    samples = expand_bits(imagecodecs.avif_decode(content, numthreads=thread_count()), bits)
    if any(item.kind == b"tmap" for item in items.values()):
        warn_of_extra_pictures()
    notes = [item for item in items.values() if number in item.references.get(b"cdsc", [number])]
    primaries, transfer, matrix = struct.unpack_from(">3H", main.find(b"colr", b"nclx") or b"\0\2" * 3)
    icc = main.find(b"colr", b"prof") or main.find(b"colr", b"rICC")
    metadata = Metadata(
        icc=icc,
        exif=next((unwrap_exif(item.data) for item in notes if item.kind == b"Exif"), None),
        xmp=next((item.data for item in notes if item.kind == b"mime" and _XMP in item.names), None),
        png_chunks=() if icc else make_cicp_chunks(primaries, transfer),
        lossy=matrix != 0,  # Only RGB as it is can be lossless.
        bits=bits if bits > 8 else None,
    )
    return Picture.split(_transform(samples, main), samples.shape[2:] in ((2,), (4,)), metadata)


def write(stream: BinaryIO, picture: Picture, format: Format) -> None:
    metadata, level = picture.metadata, format.save_options["level"]
    bits = 8 if picture.pixels.dtype == np.uint8 else 10 if (metadata.bits or 16) <= 10 else 12
    is_grey = picture.channels == 1
    if is_grey and level < 100:  # Given one channel, imagecodecs ignores the quality.
        picture = replace(picture, pixels=np.dstack([picture.pixels] * 3))
    encoded = imagecodecs.avif_encode(
        reduce_bits(picture.samples(), bits),
        level=level,
        speed=8,
        bitspersample=bits,
        pixelformat="yuv400" if is_grey else "yuv444",
        numthreads=thread_count(),
    )
    items, main = parse_items(bytes(encoded))
    colours = struct.pack(">HH", *(metadata.cicp or ((2, 2) if metadata.icc else (1, 13))))
    items[main].properties = [
        each._replace(content=b"nclx" + colours + each.content[8:]) if each.kind == b"colr" else each
        for each in items[main].properties
    ] + ([Property(b"colr", b"prof" + metadata.icc)] if metadata.icc else [])
    if metadata.exif:
        items[max(items) + 1] = Item(b"Exif", data=bytes(4) + metadata.exif, references={b"cdsc": [main]})
    if metadata.xmp:
        items[max(items) + 1] = Item(b"mime", b"\0" + _XMP, metadata.xmp, references={b"cdsc": [main]})
    stream.write(build_file(next(read_boxes(bytes(encoded)))[1], items, main))


def _read_size(item: Item) -> tuple[int, int]:
    width, height = struct.unpack_from(">II", item.find(b"ispe") or b"", 4)
    if item.kind == b"grid":  # It states its size once more.
        check_inner_size(struct.unpack_from(">II" if item.data[1] & 1 else ">HH", item.data, 4), (width, height))
    return height, width


def _transform(samples: np.ndarray, item: Item) -> np.ndarray:
    """Crop, turn and mirror, in the order that the standard fixes."""
    if aperture := item.find(b"clap"):
        fields = struct.unpack(">4IiIiI", aperture)
        width, height, right, down = (top / bottom for top, bottom in zip(fields[::2], fields[1::2], strict=True))
        top, left = int(down + (samples.shape[0] - height) / 2), int(right + (samples.shape[1] - width) / 2)
        samples = samples[max(top, 0) :, max(left, 0) :][: int(height), : int(width)]
        if samples.shape[:2] != (height, width) or not samples.size:
            raise ValueError("its crop does not lie in the picture")
    if turns := item.find(b"irot"):
        samples = np.rot90(samples, turns[0] & 3)
    if mirror := item.find(b"imir"):
        samples = np.flip(samples, mirror[0] & 1)
    return np.ascontiguousarray(samples)
