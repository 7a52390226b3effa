"""Writes which frame each pixel came from. The values are the frames' numbers, and an ICC profile shows them."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np

from csctool.errors import InputError
from csctool.files.images import choose_format, write_pages
from csctool.files.picture import Metadata, Picture

_D50 = 0.3457, 0.3585, 1.0
_DATE = slice(24, 36)  # In a profile's header.


def check_depth_map(path: Path, pages: int) -> None:
    if (format := choose_format(path, pages=pages)).lossy or "grey" not in format.holds:
        raise InputError(f"{path}: {format.name} would change the depth map's values or channels; write .png or .tif")


def write_depth_map(path: Path, maps: list[np.ndarray], axes: dict[str, int], frames: int) -> None:
    """There is a map for each page along `axes`."""
    # Not a palette, which many readers would put in place of the numbers.
    lightness = np.minimum(np.arange(1 << 8 * maps[0].itemsize) / max(frames - 1, 1), 1)
    curve = np.rint(65535 * lightness**2.2).astype(np.uint16)
    profile = bytearray(imagecodecs.cms_profile("gray", whitepoint=_D50, transferfunction=curve))
    profile[_DATE] = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)  # The same job gives the same file.
    metadata = Metadata(icc=bytes(profile) if choose_format(path).name in ("PNG", "TIFF") else None)
    write_pages(path, (Picture(numbers, metadata=metadata) for numbers in maps), axes)
