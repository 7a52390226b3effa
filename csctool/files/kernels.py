"""Reads blur kernels from an image, text, .npy, .npz or .mat file, and writes them."""

import os
import re
from pathlib import Path

import numpy as np

from csctool.errors import warn
from csctool.estimation.blur.psf import NAMED_KERNELS, check_kernel, remove_background
from csctool.files.arrays import choose_array, holds_arrays, read_arrays
from csctool.files.codecs import recognise
from csctool.files.conversion import to_rgb
from csctool.files.faults import blame_file, read_start
from csctool.files.folders import IMAGE_SUFFIXES
from csctool.files.images import read_image, write_image
from csctool.files.output import check_suffix, replacing
from csctool.files.picture import Picture

KERNEL_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".npz", ".mat", *IMAGE_SUFFIXES)
_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}
_EXACT_SUFFIXES = (*_SEPARATORS, ".npy", ".png", ".tif", ".tiff")


def is_kernel_name(text: str) -> bool:
    """Whether `text` is meant as a name, rightly spelled or not. An existing file comes first."""
    return bool(re.fullmatch(r"[A-Za-z]{2,}:[^/\\]*", text) or text.lower() in NAMED_KERNELS) and not os.path.lexists(
        text
    )


def read_kernel(path: Path) -> np.ndarray:
    """The kernel in a file, scaled to sum 1."""
    with blame_file(path):
        if holds_arrays(path):
            kernel = np.atleast_2d(choose_array(read_arrays(path), ("kernel", "psf", "k", "h", "f"))).astype(float)
            kernel = kernel if kernel.ndim == 2 else kernel.squeeze()
        elif recognise(read_start(path)):
            return _from_image(path)
        else:
            from csctool.files.text_grids import read_grid

            kernel = read_grid(path)
        return remove_background(check_kernel(kernel))


def check_kernel_target(path: Path) -> None:
    check_suffix(path, _EXACT_SUFFIXES)


def write_kernel(path: Path, kernel: np.ndarray) -> None:
    """Text and .npy hold the weights. An image has 16 bits, with the peak at white."""
    check_kernel_target(path)
    if (suffix := path.suffix.lower()) in (".png", ".tif", ".tiff"):
        write_image(path, Picture(np.rint(kernel * (65535 / kernel.max())).astype(np.uint16)))
        return
    with replacing(path) as stream:
        if suffix == ".npy":
            np.save(stream, kernel)
        else:
            np.savetxt(stream, kernel, "%.17g", _SEPARATORS[suffix])


def _from_image(path: Path) -> np.ndarray:
    picture = to_rgb(read_image(path))
    kernel = np.atleast_3d(picture.pixels).mean(axis=2, dtype=float)
    if picture.alpha is not None:
        kernel *= picture.alpha
    kernel = remove_background(check_kernel(kernel))
    border = np.concatenate([kernel[0], kernel[-1], kernel[:, 0], kernel[:, -1]])
    if min(kernel.shape) > 4 and np.ptp(kernel) > 0 and np.median(border) > kernel.max() / 50:
        warn("the kernel's background is not black, so it counts as blur too; it should be bright on black")
    return kernel
