"""The arrays in MATLAB's and Octave's files, those inside cells and structs too.

SciPy's reader is not used: it checks no inner size, and a damaged file can crash it.
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from csctool.errors import InputError
from csctool.files.limits import check_unpacked

Named = Iterator[tuple[str, np.ndarray]]

UNREADABLE = np.empty((), object)  # Stands for a variable of another kind, which may be the one that is meant.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXTS = {16: "u1", 17: "u2", 18: "u4"}
_COMPRESSED, _COMPLEX = 15, 0x800
_CELL, _STRUCT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 4, 5, 15
_DEEPEST, _MOST_ARRAYS = 32, 100_000


def read_mat(path: Path) -> dict[str, np.ndarray]:
    """An inner array is named as MATLAB would reach it: `kernels{2}` or `blur.psf`."""
    check_unpacked(path.stat().st_size)
    content = path.read_bytes()
    if 0 in content[:4]:
        return dict(_read_version_4(content))
    reader = _Reader({b"IM": "<", b"MI": ">"}[content[126:128]])
    return dict(pair for element in reader.variables(memoryview(content)[128:]) for pair in reader.arrays(element))


def read_octave_text(text: str) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    outer, count = "", 0
    for block in re.split(r"(?m)^[#%] name: ", "\n".join(map(str.strip, text.splitlines())))[1:]:
        name, *lines = block.splitlines()
        header = dict(line[2:].partition(": ")[::2] for line in lines if line.startswith(("# ", "% ")))
        if name == "<cell-element>":
            name = f"{outer}{{{(count := count + 1)}}}"
        kind = header["type"].removeprefix("global ")
        if kind in ("cell", "struct", "scalar struct"):
            outer, count = name, 0
            continue
        cells = " ".join(line for line in lines if not line.startswith(("#", "%"))).split()
        arrays[f"{len(arrays) + 1}.{name}" if name in arrays else name] = _parse_octave_array(kind, header, cells)
    return arrays


def _parse_octave_array(kind: str, header: dict[str, str], cells: list[str]) -> np.ndarray:
    if kind.endswith("string"):
        return np.array(" ".join(cells))
    if not re.fullmatch(r"((float|bool|u?int\d+) )?(matrix|scalar)|bool", kind):
        return UNREADABLE
    values = np.array([cell.replace("NA", "nan") for cell in cells], float)
    if "ndims" in header:  # The sizes come first, and the values by columns.
        count = int(header["ndims"])
        return values[count:].reshape([int(cell) for cell in cells[:count]], order="F")
    return values.reshape(int(header.get("rows", 1)), int(header.get("columns", 1)))


def _read_version_4(content: bytes) -> Named:
    order, start = "<" if int.from_bytes(content[:4], "little") < 1000 else ">", 0
    while start < len(content):
        code, rows, columns, is_complex, length = struct.unpack_from(order + "5I", content, start)
        name, start = content[start + 20 : start + 20 + length].rstrip(b"\0").decode("latin-1"), start + 20 + length
        dtype = np.dtype(order + "dfihHB"[code // 10 % 100])
        parts = np.frombuffer(content, dtype, rows * columns * (1 + bool(is_complex)), start)
        start += parts.nbytes
        values = [1, 1j] @ parts.reshape(2, -1) if is_complex else parts.astype(dtype.char)
        if code % 10 == 1:
            yield name, np.array(values.astype("u1").tobytes().decode("latin-1"))
        else:
            yield name, UNREADABLE if code % 10 else values.reshape(rows, columns, order="F")


class _Reader:
    def __init__(self, order: str) -> None:
        self._order, self._bytes, self._arrays = order, 0, 0

    def variables(self, content: memoryview) -> Iterator[memoryview]:
        for kind, element in self._elements(content):
            if kind == _COMPRESSED:
                (size,) = struct.unpack(self._order + "4xI", zlib.decompressobj().decompress(element, 8))
                self._spend(size)
                element = memoryview(zlib.decompressobj().decompress(element, 8 + size))[8:]
            yield element

    def arrays(self, content: memoryview, name: str | None = None, depth: int = 0) -> Named:
        self._arrays += 1
        if depth > _DEEPEST or self._arrays > _MOST_ARRAYS:
            raise InputError("it holds too many arrays, or nests them too deeply; save the one that you need alone")
        if not content:  # An empty cell.
            return
        parts = self._elements(content)
        flags = int(self._numbers(parts)[0])
        if (kind := flags & 255) > _LAST_NUMERIC or kind == 3:  # An object or a function.
            yield name or f"object {self._arrays}", UNREADABLE
            return
        shape = tuple(map(int, self._numbers(parts)[:33]))
        own_name = self._numbers(parts)[:255].tobytes().decode("latin-1")
        if not (name := name or own_name):  # MATLAB's own data for its objects.
            return
        if kind == _CELL:
            for number, (_, part) in enumerate(parts, 1):
                yield from self.arrays(part, f"{name}{{{number}}}", depth + 1)
        elif kind == _STRUCT:
            width, names = int(self._numbers(parts)[0]), self._numbers(parts).tobytes()
            for number, (_, part) in enumerate(parts):
                item, start = divmod(number * width, len(names))
                field = names[start : start + min(width, 255)].partition(b"\0")[0].decode("latin-1")
                place = f"({item + 1})" if math.prod(shape) > 1 else ""
                yield from self.arrays(part, f"{name}{place}.{field}", depth + 1)
        elif kind == _CHAR:
            yield name, np.array("".join(map(chr, self._numbers(parts)[: 1 << 20].tolist())))
        else:
            yield name, self._matrix(parts, shape, flags)

    def _matrix(self, parts: Iterator[tuple[int, memoryview]], shape: tuple[int, ...], flags: int) -> np.ndarray:
        if flags & 255 == _SPARSE:
            if math.prod(shape) > 1 << 22:  # No kernel or filter is so large.
                return UNREADABLE
            self._spend(8 * math.prod(shape))
            rows, starts, values = (self._numbers(parts) for _ in range(3))
            matrix = np.zeros(shape, complex if flags & _COMPLEX else float)
            count = min(len(rows), len(values), int(starts[-1]))
            matrix[rows[:count], np.searchsorted(starts, np.arange(count), "right") - 1] = values[:count]
            return matrix
        values = self._numbers(parts)
        self._spend(8 * values.size)
        values = values + 1j * self._numbers(parts) if flags & _COMPLEX else values
        return values.astype(values.dtype.newbyteorder("=")).reshape(shape, order="F")

    def _elements(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        start = 0
        while start < len(content):
            kind, size = struct.unpack_from(self._order + "II", content, start)
            head, kind, size = (4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (8, kind, size)
            if start + head + size > len(content):
                raise ValueError("it ends before its data does")
            yield kind, content[start + head : start + head + size]
            start += head + size + (0 if kind == _COMPRESSED else -(head + size) % 8)

    def _numbers(self, parts: Iterator[tuple[int, memoryview]]) -> np.ndarray:
        kind, content = next(parts, (0, memoryview(b"")))
        if kind not in _NUMBERS and kind not in _TEXTS:
            raise ValueError("an array lacks one of its parts")
        return np.frombuffer(content, self._order + (_NUMBERS | _TEXTS)[kind])

    def _spend(self, size: int) -> None:
        self._bytes += max(0, size)
        check_unpacked(self._bytes)
