"""Images and 1-D signals as bare NumPy arrays. Every channel is data: none is taken for alpha."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np

from csctool.errors import InputError
from csctool.files.arrays import read_npy_header
from csctool.files.codecs import Format, PageShape
from csctool.files.picture import Metadata, Picture


def read_shapes(path: Path) -> list[PageShape]:
    with path.open("rb") as stream:
        shape, dtype = read_npy_header(stream)
    shape = (1, *shape) if len(shape) == 1 else shape
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"the array has shape {shape}; an image is (height, width) or (height, width, channels)")
    if len(shape) == 3 and shape[0] in (1, 3, 4) and min(shape[1:]) > 16:
        raise InputError(f"the array has shape {shape}; put the channels last, with numpy.moveaxis(array, 0, -1)")
    return [(shape[0], shape[1], math.prod(shape[2:]) * dtype.itemsize)]


def read(path: Path, page: int) -> Picture:
    array = np.load(path, allow_pickle=False)
    return Picture(np.atleast_2d(array), None, Metadata(is_signal=array.ndim == 1))


def write(stream: BinaryIO, picture: Picture, format: Format) -> None:
    np.save(stream, picture.pixels[0] if picture.metadata.is_signal else picture.samples())
