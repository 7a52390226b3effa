"""JPEG, WebP and BMP, through Pillow."""

import io
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from csctool.errors import warn
from csctool.files.codecs import Format, PageShape, chosen_quality, refuse_animation, require_format
from csctool.files.codecs.headers import JpegFrame, read_jpeg_frame
from csctool.files.conversion import expand_bits
from csctool.files.exif import PREFIX
from csctool.files.faults import read_start
from csctool.files.picture import JpegTables, Metadata, Picture
from csctool.files.xmp import warn_of_extra_pictures

_JPEG_SEGMENT = 65500


def read_shapes(path: Path) -> list[PageShape]:
    with _open(path)[0] as image:
        refuse_animation(getattr(image, "n_frames", 1))
        return [(image.height, image.width, 8)]


def read(path: Path, page: int) -> Picture:
    image, frame = _open(path)
    with image:
        mode = {"1": "L", "P": "RGB"}.get(image.mode, image.mode)
        if frame and frame.bits != 8:
            samples = _decode_deep_jpeg(path, frame)
        else:
            samples = np.asarray(image if mode == image.mode else image.convert(mode))
        info = image.info
        if "mp" in info:
            warn_of_extra_pictures()
        # Pillow makes up 72 dpi for a JPEG that has EXIF and states no resolution.
        stated = image.format != "JPEG" or info.get("jfif_unit") or 282 in image.getexif()
        dpi = tuple(map(float, info.get("dpi", ()))) if stated else ()
        metadata = Metadata(
            icc=info.get("icc_profile") or None,
            exif=info.get("exif", b"").removeprefix(PREFIX) or None,
            xmp=info.get("xmp") or None,
            dpi=(dpi[0], dpi[1]) if dpi and min(dpi) > 0 else None,
            cmyk=mode == "CMYK",
            lossy=not frame.is_lossless if frame else image.format == "WEBP" and _is_lossy_webp(path),
            bits=frame.bits if frame and 8 < frame.bits < 16 else None,
            jpeg=_read_tables(image) if frame and frame.bits == 8 and not frame.is_lossless else None,
        )
    return Picture.split(samples, mode in ("LA", "RGBA"), metadata)


def write(stream: BinaryIO, picture: Picture, format: Format) -> None:
    metadata, samples = picture.metadata, picture.samples()
    height, width = samples.shape[:2]
    image = Image.frombuffer("CMYK", (width, height), samples) if metadata.cmyk else Image.fromarray(samples)
    tags = {"icc_profile": metadata.icc, "exif": metadata.exif and PREFIX + metadata.exif, "xmp": metadata.xmp}
    for name in ("exif", "xmp"):
        if format.name == "JPEG" and len(tags[name] or b"") > _JPEG_SEGMENT:
            warn(f"the {name.upper()} data is too long for JPEG and is left out")
            del tags[name]
    stated = {name: value for name, value in {**tags, "dpi": metadata.dpi}.items() if value}
    settings = format.save_options
    if format.name == "JPEG" and metadata.jpeg and metadata.jpeg.reuse and chosen_quality() is None:
        tables = [table.ravel().tolist() for table in metadata.jpeg.quantisation]
        settings = {"qtables": tables, "subsampling": metadata.jpeg.subsampling}
    _load_plugin(format.name)
    if format.name == "JPEG" and (settings is not format.save_options or chosen_quality()):
        # Optimal Huffman tables save several percent, but Pillow then fails on more than a byte for each pixel.
        image.save(trial := io.BytesIO(), format.name, **settings, **stated)
        settings = {**settings, "optimize": trial.tell() < height * width}
    image.save(stream, format.name, **settings, **stated)


def _open(path: Path) -> tuple[Any, JpegFrame | None]:
    # Not `Image.open`, which loads other plugins and has a pixel limit of its own, set for the whole process.
    name = require_format(read_start(path)).name
    if name != "JPEG":
        return _load_plugin(name)(path), None
    content = path.read_bytes()
    frame = read_jpeg_frame(content)
    if frame.bits != 8:  # Pillow would refuse the file, but it can read all the rest of its header.
        content = content[: frame.start] + b"\x08" + content[frame.start + 1 :]
    image = _load_plugin(name)(io.BytesIO(content))
    if image.size != (frame.width, frame.height):
        raise ValueError("it states two sizes")
    return image, frame


def _decode_deep_jpeg(path: Path, frame: JpegFrame) -> np.ndarray:
    import imagecodecs

    if not frame.is_whole:  # The decoder would fill the rest with grey.
        raise ValueError("it is cut short")
    samples = expand_bits(imagecodecs.jpeg8_decode(path.read_bytes()), frame.bits)
    return ~samples if frame.channels == 4 else samples  # As Pillow reads inks.


def _read_tables(image: Any) -> JpegTables | None:
    from PIL.JpegImagePlugin import get_sampling

    numbers = [layer[3] for layer in image.layer]
    numbers = numbers[:2] if numbers[1:2] == numbers[2:] else numbers  # Both chroma channels have one table.
    if not set(numbers) <= set(image.quantization):
        return None
    tables = tuple(np.reshape(image.quantization[number], (8, 8)) for number in numbers)
    return JpegTables(tables, max(0, get_sampling(image)))


def _is_lossy_webp(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(12)
        while (head := stream.read(8)) and not head.startswith((b"VP8 ", b"VP8L")):  # A profile may come first.
            stream.seek((int.from_bytes(head[4:], "little") + 1) & ~1, 1)
    return not head.startswith(b"VP8L")


def _load_plugin(format_name: str) -> Any:
    stem = "WebP" if format_name == "WebP" else format_name.title()
    return getattr(import_module(f"PIL.{stem}ImagePlugin"), f"{stem}ImageFile")
