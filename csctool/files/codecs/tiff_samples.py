"""Decodes a TIFF page to grey, RGB or inks, once its strips or tiles have been checked."""

import math
import zlib
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from csctool.errors import InputError
from csctool.files.codecs.headers import check_inner_size, read_claimed_size, read_jpeg_frame
from csctool.files.conversion import expand_bits
from csctool.files.limits import check_unpacked

JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_SELF_SIZED = (22610, 33003, 33004, 33005, 34712, 34887, 34933, 34934, 50001, 50002, 52546)
_FAX = (2, 3, 4)
_COLOURS = ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE", "SEPARATED", "YCBCR")
_HARMLESS_BYTES, _MOST_RATIO = 100_000_000, 5000  # Only a blank image packs tighter.
_USUAL_TILES = 4096**2  # In pixels: so much padding is allowed round the smallest image.


def decode_page(page: Any, has_lut: bool = False) -> np.ndarray:
    """(height, width) or (height, width, samples). Samples that do not fill their type are scaled up to it."""
    kind, is_jpeg = page.photometric, page.compression in JPEG_COMPRESSIONS
    is_ycbcr = kind == PHOTOMETRIC.YCBCR and not (is_jpeg and page.planarconfig == 1)  # There the decoder converts.
    name = getattr(kind, "name", kind)
    if name not in _COLOURS or (is_ycbcr and (page.is_subsampled or page.dtype != np.uint8)):
        raise InputError(f"its colours are stored as {name}; save it as RGB, CMYK or grey")
    _check_segments(page)
    planes, _, height, width, interleaved = page.shaped
    samples = np.moveaxis(page.asarray(maxworkers=1).reshape(planes, height, width, interleaved), 0, 2)
    samples = samples.reshape(height, width, -1)
    if kind == PHOTOMETRIC.PALETTE and not has_lut:
        palette = page.colormap.T
        palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
        return np.dstack([palette.take(samples[..., 0], axis=0), samples[..., 1:].astype(np.uint8)])
    if samples.dtype.kind in "bu" and isinstance(page.bitspersample, int):
        samples = expand_bits(samples.view(np.uint8) if samples.dtype == bool else samples, page.bitspersample)
    if kind == PHOTOMETRIC.MINISWHITE:
        samples[..., 0] = 1 - samples[..., 0] if samples.dtype.kind == "f" else ~samples[..., 0]
    if is_ycbcr:
        _convert_ycbcr(samples, page)
    return samples[..., 0] if samples.shape[2] == 1 else samples


def _check_segments(page: Any) -> None:
    samples, file = page.shaped[-1], page.parent.filehandle
    if max(page.databytecounts, default=0) > max(_HARMLESS_BYTES, file.size):  # Reading allocates what is asked for.
        raise ValueError("it ends before its pixels do")
    # The limit on pixels does not bound the samples in each.
    if page.samplesperpixel > 4 and page.nbytes > max(_HARMLESS_BYTES, _MOST_RATIO * file.size):
        raise ValueError(f"it is far too short for the {page.samplesperpixel} channels that it claims")
    rows, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth)
    if page.is_tiled:
        padded = page.tiledepth * rows * columns * -(page.imagelength // -rows) * -(page.imagewidth // -columns)
        if padded > _USUAL_TILES + 4096 * max(page.imagelength, page.imagewidth) + 4 * math.prod(page.shaped[2:4]):
            raise InputError(f"its tiles of {columns}×{rows} pixels are far larger than the image; save it without")
        check_unpacked(padded * page.samplesperpixel * page.dtype.itemsize)
    if page.compression not in (*JPEG_COMPRESSIONS, *_SELF_SIZED, *_FAX):
        return  # The others unpack into a buffer of the right size, and fail if they leave it short.
    for offset, size in dict.fromkeys(zip(page.dataoffsets, page.databytecounts, strict=False)):
        if offset + size > file.size:
            raise ValueError("it ends before its pixels do")
        if not (offset and size) or page.compression in _FAX:
            continue
        file.seek(offset)
        content = file.read(size)
        if page.compression in _SELF_SIZED:
            claimed = read_claimed_size(_unwrap(content, 16 * rows * columns * samples + 4096))
        else:
            frame = read_jpeg_frame(page.jpegheader + content + b"\xff\xd9" if page.jpegheader else content)
            claimed = frame.height, frame.width, frame.channels
            if not frame.is_whole:
                raise ValueError("its JPEG data is cut short")
        check_inner_size(claimed, (rows, columns, samples))


def _unwrap(content: bytes, most: int) -> bytes:
    """LERC may be packed once more, with Zstandard or Deflate."""
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        import imagecodecs

        return bytes(imagecodecs.zstd_decode(content, out=most))
    if content.startswith(b"\x78") and len(content := zlib.decompressobj().decompress(content, most)) == most:
        raise ValueError("a part of it unpacks to more than its size")
    return content


def _convert_ycbcr(samples: np.ndarray, page: Any) -> None:
    """To RGB in place, by section 21 of the TIFF specification."""

    def fractions(tag: int, default: tuple[float, ...]) -> np.ndarray:
        value = page.tags.valueof(tag)
        return np.array(default) if value is None else np.divide(value[::2], value[1::2])

    red, green, blue = fractions(529, (0.299, 0.587, 0.114))
    black, white = fractions(532, (0, 255, 128, 255, 128, 255)).reshape(3, 2).T
    to_ycbcr = np.array([[red, green, blue], [-red, -green, 1 - blue], [1 - red, -green, -blue]])
    to_rgb = np.linalg.inv(to_ycbcr / [[1], [2 - 2 * blue], [2 - 2 * red]]) * [255, 127, 127] / (white - black)
    for row in samples:
        row[:, :3] = np.rint((row[:, :3] - black) @ to_rgb.T).clip(0, 255)
