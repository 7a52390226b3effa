"""Changes of depth and colour, and fitting a picture to what a format can hold."""

import io
import math
from dataclasses import replace

import numpy as np

from csctool.errors import InputError
from csctool.files.codecs import Format, chosen_quality
from csctool.files.picture import Picture
from csctool.image.scale import full_range, to_depth

_TAG_NAMES = {
    "icc": "the ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "the resolution",
    "fits_header": "the FITS header",
}


def needs_range(picture: Picture) -> bool:
    """Whether its type says nothing of white, so that its values must."""
    dtype = picture.pixels.dtype
    return dtype.kind == "i" or (dtype.kind == "u" and dtype.itemsize > 2)


def to_solver_type(picture: Picture, value_range: tuple[int, int] | None = None) -> Picture:
    """Bring any numeric type to uint8, uint16 or float, without changing a value that the first two can hold."""
    pixels = picture.pixels
    kind, stored = pixels.dtype.kind, pixels.dtype.newbyteorder("=")
    if kind not in "biuf":
        raise InputError(f"it holds values of type {pixels.dtype}; an image needs real numbers")
    if kind == "b":
        return picture.map(lambda array: array * np.uint8(255))
    if not needs_range(picture):
        return picture.map(lambda array: array.astype(stored, copy=False))
    peak = max(int(array.max()) for array in (pixels, picture.alpha) if array is not None)
    low, peak = value_range or (int(pixels.min()), peak)
    picture = picture.with_metadata(stored_type=stored)
    if low >= 0 and peak < 2**16:
        return picture.map(lambda array: array.astype(np.uint8 if peak < 2**8 else np.uint16))
    return picture.map(lambda array: array / np.iinfo(stored).max).with_metadata(stored_white=np.iinfo(stored).max)


def add_headroom(picture: Picture) -> Picture:
    """The same shades as floats, if the file's type can hold larger counts than the one that they were read into."""
    stored, white = picture.metadata.stored_type, int(full_range(picture.pixels.dtype))
    if stored is None or picture.pixels.dtype.kind == "f" or np.iinfo(stored).max <= white:
        return picture
    return picture.map(lambda array: to_depth(array, np.float32)).with_metadata(stored_white=white)


def match_range(picture: Picture, like: Picture) -> Picture:
    """Put `picture` on the scale of `like`, if one has no fixed white and they are nearer in counts than in shades."""
    if all(each.metadata.stored_type is None and not each.metadata.bits for each in (picture, like)):
        return picture
    factor = find_white_count(picture) / find_white_count(like)
    ours, theirs = (abs(each.pixels.mean(dtype=float)) / full_range(each.pixels.dtype) for each in (picture, like))
    if not (ours > 0 and theirs > 0 and abs(math.log(factor * ours / theirs)) < abs(math.log(ours / theirs))):
        return picture
    return replace(picture, pixels=picture.pixels * (factor / full_range(picture.pixels.dtype)))


def find_white_count(picture: Picture) -> float:
    """The number in the file that is taken for white."""
    if picture.pixels.dtype.kind == "f":
        return picture.metadata.stored_white or 1
    return 2**picture.metadata.bits - 1 if picture.metadata.bits else full_range(picture.pixels.dtype)


def expand_bits(samples: np.ndarray, bits: int) -> np.ndarray:
    """Scale samples of `bits` bits up to the range of their unsigned type."""
    if bits >= 8 * samples.itemsize:
        return samples
    white = 2**bits - 1
    return _scale(np.minimum(samples, white), np.iinfo(samples.dtype).max / white)


def reduce_bits(samples: np.ndarray, bits: int | None) -> np.ndarray:
    """The inverse of `expand_bits`."""
    return _scale(samples, (2**bits - 1) / 65535) if bits and bits < 16 and samples.dtype == np.uint16 else samples


def _scale(samples: np.ndarray, factor: float) -> np.ndarray:
    scaled = np.empty(samples.shape, samples.dtype)
    for row, source in zip(scaled, samples, strict=True):  # A row at a time, to make no image of floats.
        row[:] = np.rint(source * factor)
    return scaled


def to_rgb(picture: Picture) -> Picture:
    """Inks as light, through the ICC profile if there is one. Any other picture is returned as it is."""
    if not picture.metadata.cmyk:
        return picture
    from PIL import Image, ImageCms

    height, width = picture.pixels.shape[:2]
    inks = Image.frombytes("CMYK", (width, height), to_depth(picture.pixels, np.uint8).tobytes())
    try:
        profile = io.BytesIO(picture.metadata.icc or b"")
        light = ImageCms.profileToProfile(inks, profile, ImageCms.createProfile("sRGB"), outputMode="RGB")
    except ImageCms.PyCMSError:
        light = inks.convert("RGB")
    pixels = to_depth(np.asarray(light), picture.pixels.dtype)
    return Picture(pixels, picture.alpha, replace(picture.metadata, cmyk=False, icc=None))


def check_fits(picture: Picture, format: Format) -> None:
    """Refuse what no conversion could put into `format`."""
    if max(picture.pixels.shape[:2]) > format.longest_side:
        raise InputError(f"{format.name} allows at most {format.longest_side} pixels a side; write .tif")
    colours = picture.channels - (_count_unnamed(picture) or (picture.alpha is None and picture.channels in (2, 4)))
    if colours not in (1, 3) and not picture.metadata.cmyk and "channels" not in format.holds:
        raise InputError(f"{format.name} cannot hold {picture.channels} channels; write .tif or .npy")


def convert_for_format(picture: Picture, format: Format) -> tuple[Picture, list[str]]:
    """The nearest picture that `format` can hold, and what had to go."""
    check_fits(picture, format)
    holds, lost = format.holds, []
    if picture.metadata.cmyk and "cmyk" not in holds and "channels" not in holds:
        picture = to_rgb(picture)
        lost.append("CMYK (converted to RGB)")
    if _count_unnamed(picture) and "channels" not in holds:
        picture = replace(picture, pixels=picture.pixels[..., :3])
        lost.append("the channels after red, green and blue")
    if picture.channels in (2, 4) and not picture.metadata.cmyk and "channels" not in holds:
        picture = Picture.split(picture.pixels, True, picture.metadata)
    if picture.channels == 1 and "any shape" not in holds:
        picture = replace(picture, pixels=picture.pixels.reshape(picture.pixels.shape[:2]))
    if picture.channels == 1 and "grey" not in holds:
        picture = replace(picture, metadata=replace(picture.metadata, icc=None))
        lost.append("a single channel (stored as RGB, without a grey profile)")
    picture = _fit_depth(_fit_alpha(picture, format, lost), format, lost)
    metadata = picture.metadata
    lost += [name for tag, name in _TAG_NAMES.items() if getattr(metadata, tag) and tag not in holds]
    if metadata.tiff.lut is not None and "lut" not in holds:
        lost.append("ImageJ's LUT")
    if metadata.dpi and "dpi" in holds and max(metadata.dpi) > format.finest_dpi:  # As a microscope's may be.
        picture = replace(picture, metadata=replace(metadata, dpi=None))
        lost.append("so fine a resolution")
    chunks = dict(metadata.png_chunks)
    usual_gamma = b"sRGB" in chunks or abs(int.from_bytes(chunks.get(b"gAMA", b"\xb1\x8f")) - 45455) < 500
    if "gamma" not in holds and not metadata.icc and ("cicp" not in holds if metadata.cicp else not usual_gamma):
        lost.append("the gamma and primaries")
    if format.lossy and not metadata.lossy and chosen_quality() is None:
        lost.append("exact pixel values")
    return picture, lost


def _count_unnamed(picture: Picture) -> int:
    """How many a TIFF had after its RGB. They are no alpha."""
    count = picture.metadata.tiff.extra_samples.count(0)
    return count if picture.channels == 3 + count else 0


def _fit_alpha(picture: Picture, format: Format, lost: list[str]) -> Picture:
    if picture.alpha is None:
        return picture
    dtype = picture.pixels.dtype
    picture = replace(picture, alpha=(alpha := to_depth(picture.alpha, dtype)))
    if picture.metadata.premultiplied and "premultiplied" not in format.holds:
        cover = np.where(alpha > 0, alpha, 1).astype(np.float32)
        picture = replace(picture, pixels=to_depth((picture.pixels.T / cover.T).T, dtype))
    if "alpha" in format.holds:
        return picture
    if alpha.min() < full_range(dtype):
        lost.append("transparency")
    return replace(picture, alpha=None)


def _fit_depth(picture: Picture, format: Format, lost: list[str]) -> Picture:
    holds, stored, white = format.holds, picture.metadata.stored_type, picture.metadata.stored_white
    if "integers" in holds and stored is not None:
        return picture.map(lambda array: _to_stored(array, stored, white))
    if "integers" in holds and "any bits" not in holds:  # Such a file has counts, not shades.
        return picture.map(lambda array: reduce_bits(array, picture.metadata.bits))
    if picture.pixels.dtype.kind == "f" and _has_headroom(stored, white):
        if picture.pixels.max() > 1 + 0.5 / (white or 1):
            lost.append(f"values over {white} (clipped)")
        picture = picture.map(lambda array: to_depth(array, np.min_scalar_type(white or 1)))
    dtype, bits = picture.pixels.dtype, picture.metadata.bits or 16
    if dtype == np.uint8 or (dtype.kind == "f" and "floats" in holds):
        return picture
    most = 16 if "16 bits" in holds else 12 if "12 bits" in holds else 8
    if dtype.kind == "f":
        lost.append(f"floating point (clipped to 0-1 and rounded to {most} bits)")
    elif bits > most:
        lost.append(f"{bits} bits (rounded to {most})")
    return picture.map(lambda array: to_depth(array, np.uint16 if most > 8 else np.uint8))


def _has_headroom(stored: np.dtype | None, white: int | None) -> bool:
    return stored is not None and white is not None and white < np.iinfo(stored).max


def _to_stored(array: np.ndarray, stored: np.dtype, white: int | None) -> np.ndarray:
    limits = np.iinfo(stored)
    values = np.rint(array.astype(float) * ((white or limits.max) if array.dtype.kind == "f" else 1))
    least = 0 if _has_headroom(stored, white) else limits.min  # Counts that had no negative get none.
    return values.clip(least, limits.max if limits.bits < 64 else np.nextafter(limits.max, 0)).astype(stored)
