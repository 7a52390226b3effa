"""Arrays in .npy, .npz and .mat files. Sizes are checked from the headers, and nothing is ever unpickled."""

import io
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from csctool.errors import InputError
from csctool.files.faults import decoding, read_start
from csctool.files.limits import check_unpacked
from csctool.files.output import replacing
from csctool.files.streams import on_disk

NPY, NPZ, MAT, FITS = b"\x93NUMPY", b"PK", b"MATLAB", b"SIMPLE  ="
_OCTAVE_TEXT = re.compile(rb"(\xef\xbb\xbf)?[#%] (Created by Octave|name: \S+\s+[#%] type: )")
_UNREAD = {
    b"MATLAB 7.3": "MATLAB's version 7.3 files",
    b"Octave-1-": "Octave's binary files",
    b"\x89HDF": "HDF5 files",
    b"\x1f\x8b": "gzipped files",
}
_LONGEST_HEADER = 1 << 14


def holds_arrays(path: Path) -> bool:
    start = read_start(path)
    return start.startswith((NPY, NPZ, MAT, FITS)) or bool(_OCTAVE_TEXT.match(start)) or path.suffix.lower() == ".mat"


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Every array in the file, by name."""
    start, file = read_start(path), on_disk(path)
    if start.startswith(NPY):
        with decoding(".npy"), file.open("rb") as stream:
            check_unpacked(size := _read_size(stream))
            return {"array": _read_npy(stream, size, file.stat().st_size)}
    if start.startswith(NPZ):
        with decoding(".npz"):
            return _read_npz(file)
    if start.startswith(FITS):  # As astronomers keep a PSF.
        from csctool.files.images import read_image

        return {"array": read_image(path).pixels}
    if not holds_arrays(path):
        raise InputError("this is not a .npz, .npy or .mat file")
    if kind := next((kind for mark, kind in _UNREAD.items() if start.startswith(mark)), None):
        raise InputError(f"{kind} are not supported; save it with save(..., '-v7')")
    from csctool.files.matlab import read_mat, read_octave_text
    from csctool.files.text_grids import read_grid, read_text

    with decoding(".mat"):
        if _OCTAVE_TEXT.match(start):
            return read_octave_text(read_text(path))
        if start.startswith(MAT) or 0 in start:  # Version 4 files have no signature.
            return read_mat(file)
    return {"array": read_grid(path)}  # From save -ascii.


def choose_array(arrays: Mapping[str, np.ndarray], usual_names: tuple[str, ...]) -> np.ndarray:
    """The array that a file is for: its only one besides scalars and text, or else the only one with a usual name."""
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc" and array.size}
    found = {name: array for name, array in numeric.items() if array.size > 1} or numeric
    grids = [name for name in found if found[name].squeeze().ndim > 1]
    unread = [name for name, array in arrays.items() if array.dtype.kind in "OV"]
    if unread and not grids and not any(name.lower() in usual_names for name in found):
        raise InputError(f"'{unread[0]}' in it is no plain array; take out the array that you need, and save that")
    if not found:
        raise InputError("it holds no array of numbers")
    outer = [name for name in found if not re.search("[.{]", name)]
    choices = (
        list(found),
        [name for name in outer if name.lower() in usual_names],
        [name for name in found if name.rpartition(".")[2].partition("{")[0].lower() in usual_names],
        outer if outer == grids else [],  # The lists in a struct of settings are no rivals.
    )
    chosen = next((names for names in choices if len(names) == 1), None)
    if not chosen:
        listed = ", ".join(list(found)[:8]) + (", ..." if len(found) > 8 else "")
        raise InputError(f"it holds several arrays ({listed}); keep one, or name one '{usual_names[0]}'")
    if found[chosen[0]].dtype.kind == "c":
        raise InputError("it holds complex numbers; real ones are needed")
    return found[chosen[0]]


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as stream:
        np.savez(stream, **arrays)


def read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type of the array in `stream`, which is left at its start."""
    start = io.BytesIO(stream.read(_LONGEST_HEADER))  # NumPy reads a header whole before it checks the length.
    stream.seek(0)
    old = np.lib.format.read_magic(start) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(start)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are not safe to open; save plain arrays")
    if min(shape, default=0) < 0:
        raise ValueError("its shape is negative")
    return shape, dtype


def _read_npy(stream: IO[bytes], size: int, stored: int) -> np.ndarray:
    if size > stored:
        raise ValueError("it ends before its data does")
    array = np.lib.format.read_array(stream, allow_pickle=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _read_size(stream: IO[bytes]) -> int:
    shape, dtype = read_npy_header(stream)
    return math.prod(shape) * max(1, dtype.itemsize)


def _read_npz(path: Path) -> dict[str, np.ndarray]:
    import zipfile

    with zipfile.ZipFile(path) as archive:
        members = {member.filename[:-4]: member for member in archive.infolist() if member.filename.endswith(".npy")}
        if not members:
            raise InputError("this is a zip archive with no arrays in it")
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in members.values()):  # Those have no bound.
            raise InputError("it is not compressed as NumPy does it; save it with numpy.savez_compressed")
        sizes = {name: _read_size(archive.open(member)) for name, member in members.items()}
        check_unpacked(sum(sizes.values()))
        return {name: _read_npy(archive.open(each), sizes[name], each.file_size) for name, each in members.items()}
