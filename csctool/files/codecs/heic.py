"""HEIC, through pillow-heif. libheif crops and turns the picture, and checks the sizes inside it."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pillow_heif

from csctool.errors import InputError
from csctool.files.codecs import Format, PageShape
from csctool.files.codecs.heif import parse_items
from csctool.files.conversion import expand_bits, reduce_bits
from csctool.files.exif import PREFIX
from csctool.files.limits import check_pixels
from csctool.files.picture import Metadata, Picture, make_cicp_chunks
from csctool.files.xmp import warn_of_extra_pictures

_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}


def read_shapes(path: Path) -> list[PageShape]:
    content = path.read_bytes()
    if content[8:12] in (b"msf1", b"hevc", b"hevx"):
        raise InputError("this is an animation; save each frame as a file of its own")
    for item in parse_items(content)[0].values():  # libheif tells only the size after cropping.
        if size := item.find(b"ispe"):
            check_pixels(int.from_bytes(size[8:12]), int.from_bytes(size[4:8]))
    width, height = _open(path).size
    return [(height, width, 8)]


def read(path: Path, page: int) -> Picture:
    file = _open(path)
    info, bits = file.info, file.info["bit_depth"]
    if len(file) > 1 or info["depth_images"] or info.get("aux"):
        warn_of_extra_pictures()
    colours = info.get("nclx_profile", {})
    metadata = Metadata(
        icc=info.get("icc_profile") or None,
        exif=info["exif"] and info["exif"].removeprefix(PREFIX),
        xmp=info.get("xmp"),
        png_chunks=make_cicp_chunks(colours.get("color_primaries", 2), colours.get("transfer_characteristics", 2)),
        premultiplied=file.premultiplied_alpha,
        lossy=colours.get("matrix_coefficients") != 0,
        bits=bits if 8 < bits < 16 else None,
        chroma=info.get("chroma"),
    )
    return Picture.split(expand_bits(np.array(file[file.primary_index]), bits), file.has_alpha, metadata)


def write(stream: BinaryIO, picture: Picture, format: Format) -> None:
    metadata, samples = picture.metadata, picture.samples()
    bits = 8 if samples.dtype == np.uint8 else 10 if (metadata.bits or 16) <= 10 else 12
    mode = _MODES[np.atleast_3d(samples).shape[2]] + (f";{bits}" if bits > 8 else "")
    primaries, transfer = metadata.cicp or (1, 13)
    tags = {"icc_profile": metadata.icc, "exif": metadata.exif and PREFIX + metadata.exif, "xmp": metadata.xmp}
    pillow_heif.encode(
        mode,
        samples.shape[1::-1],
        reduce_bits(samples, bits).tobytes(),
        stream,
        bit_depth=bits,
        chroma=metadata.chroma or 444,
        color_primaries=primaries,
        transfer_characteristics=transfer,
        matrix_coefficients=6,
        full_range_flag=1,
        **format.save_options,
        **{name: value for name, value in tags.items() if value},
    )


def _open(path: Path) -> Any:
    return pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)
