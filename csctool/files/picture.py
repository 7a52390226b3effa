"""An image in memory, with all that its file held besides the pixels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class TiffLayout:
    extra_samples: tuple[int, ...] = ()  # What follows the colours, by TIFF's codes: 0 is unnamed, 1 and 2 are alpha.
    planar: bool = False
    lut: np.ndarray | None = None  # (3, 256): the colours in which ImageJ shows a stack of grey counts.
    resolution: tuple[float, float] | None = None  # Pixels per unit.
    resolution_unit: int = 1
    program: str | None = None  # Whose description it has: "imagej", "ome" or tifffile's "shaped".
    fields: Mapping[str, Any] = field(default_factory=dict)  # Of that description.


@dataclass(frozen=True)
class JpegTables:
    quantisation: tuple[np.ndarray, ...]  # Each is 8×8.
    subsampling: int  # As Pillow counts: 4:4:4, 4:2:2, 4:2:0.
    reuse: bool = False  # Whether a JPEG result is to have them too.


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = None
    exif: bytes | None = None  # A TIFF structure, without JPEG's "Exif" prefix.
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None  # Across, then down.
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()  # Gamma, primaries and text, as (type, content).
    cmyk: bool = False  # The four channels are inks; 0 is bare paper.
    premultiplied: bool = False
    lossy: bool = False
    is_signal: bool = False  # A 1-D array, held as one row.
    stored_type: np.dtype | None = None  # The file's own integer type, if the solvers needed another.
    stored_white: int | None = None  # The integer that 1 stands for, if that other type is a float.
    bits: int | None = None  # The file's depth if it is from 9 to 15. The pixels are scaled up to 16 bits.
    suffix: str | None = None  # Of the format that it was read from.
    chroma: int | None = None  # A HEIC file's subsampling, such as 420.
    fits_header: str | None = None
    jpeg: JpegTables | None = None
    tiff: TiffLayout = field(default_factory=TiffLayout)

    @property
    def cicp(self) -> tuple[int, int] | None:
        """The primaries and transfer function by their numbers in ITU-T H.273, where a file gives those."""
        content = dict(self.png_chunks).get(b"cICP", b"")
        return (content[0], content[1]) if len(content) == 4 else None


def make_cicp_chunks(primaries: int, transfer: int) -> tuple[tuple[bytes, bytes], ...]:
    """`Metadata.png_chunks` for these numbers. What is unspecified, or is shown as sRGB, needs none."""
    primaries, transfer = 1 if primaries == 2 else primaries, 13 if transfer == 2 else transfer
    is_usual = primaries == 1 and transfer in (1, 6, 13)
    return () if is_usual else ((b"cICP", bytes([primaries, transfer, 0, 1])),)


@dataclass(frozen=True, eq=False)
class Picture:
    """Upright pixels: (height, width) or (height, width, channels), of uint8, uint16, or floats on 0-1."""

    pixels: np.ndarray
    alpha: np.ndarray | None = None  # (height, width), of the pixels' type.
    metadata: Metadata = Metadata()

    @classmethod
    def split(cls, samples: np.ndarray, has_alpha: bool, metadata: Metadata) -> "Picture":
        """Take alpha, if there is any, off the end of the channels."""
        if not has_alpha:
            return cls(samples, None, metadata)
        return cls(samples[..., 0] if samples.shape[2] == 2 else samples[..., :-1], samples[..., -1], metadata)

    @property
    def channels(self) -> int:
        return 1 if self.pixels.ndim == 2 else self.pixels.shape[2]

    @property
    def array(self) -> np.ndarray:
        """The pixels as the public functions take them: a signal has one axis."""
        return self.pixels[0] if self.metadata.is_signal else self.pixels

    def samples(self) -> np.ndarray:
        """The channels and alpha together, as a file holds them."""
        return np.ascontiguousarray(self.pixels) if self.alpha is None else np.dstack([self.pixels, self.alpha])

    def with_metadata(self, **changes: Any) -> "Picture":
        return replace(self, metadata=replace(self.metadata, **changes))

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Picture":
        """Change the pixels and alpha alike."""
        return Picture(change(self.pixels), None if self.alpha is None else change(self.alpha), self.metadata)

    def transpose(self) -> "Picture":
        """Swap across and down, in the metadata too."""
        dpi, jpeg, tiff = self.metadata.dpi, self.metadata.jpeg, self.metadata.tiff
        if jpeg:  # Pillow cannot write 4:2:2 on its side.
            jpeg = JpegTables(tuple(table.T for table in jpeg.quantisation), jpeg.subsampling & 2)
        tiff = replace(tiff, resolution=tiff.resolution and tiff.resolution[::-1])
        return self.map(lambda array: array.swapaxes(0, 1)).with_metadata(dpi=dpi and dpi[::-1], jpeg=jpeg, tiff=tiff)
