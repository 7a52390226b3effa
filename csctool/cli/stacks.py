"""What the names given to `fuse` stand for: which pages are a stack's frames, and which folders are stacks."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from csctool.errors import InputError, warn
from csctool.files.conversion import match_range
from csctool.files.faults import blame_file, identify_file
from csctool.files.folders import IMAGE_SUFFIXES
from csctool.files.images import read_image, read_page_axes
from csctool.files.picture import Picture
from csctool.fusion.stack import Read

_APART = {"T": "time points", "C": "channels"}  # Axes that are not depth.


class StackFiles:
    """The pages of some files, by time point, channel and depth."""

    def __init__(self, files: Sequence[Path]) -> None:
        layouts = {file: read_page_axes(file) for file in files}
        self.axes: dict[str, int] = {}  # Of the result's pages.
        self.names: list[str] = []  # Of the depths.
        self._depths: list[tuple[Path, np.ndarray]] = []  # A file, and its pages as (time points, channels).
        for file in files:
            axes = layouts[file]
            apart = {axis: axes[axis] for axis in _APART if axis in axes}
            if len(apart) == len(axes) > 0 and (len(files) == 1 or "T" in apart):
                apart.pop(depth := next(iter(apart)))  # Programs that save a stack often misname its depth.
                if depth == "C":
                    warn(f"{file}: it has channels but no depths, so the channels are fused as depths")
            if self._depths and apart != self.axes:
                raise InputError(f"{file}: it has {describe_axes(apart)}, but {files[0]} has {self.describe()}")
            pages = np.arange(math.prod(axes.values())).reshape(tuple(axes.values()))
            pages = np.moveaxis(pages, [list(axes).index(axis) for axis in apart], range(-len(apart), 0))
            pages = pages.reshape(-1, apart.get("T", 1), apart.get("C", 1))
            word = "slice" if apart else "page"
            self.names += [f"{file}, {word} {n + 1}" if len(pages) > 1 else str(file) for n in range(len(pages))]
            self._depths += [(file, numbers) for numbers in pages]
            self.axes = apart

    def describe(self) -> str:
        return describe_axes(self.axes)

    def read_picture(self, depth: int = 0, time: int = 0, channel: int = 0) -> Picture:
        file, pages = self._depths[depth]
        return read_image(file, int(pages[time, channel]))

    def make_reader(self, time: int, channel: int) -> Read:
        like = self.read_picture(0, time, channel)
        like = replace(like, pixels=like.pixels[::4, ::4].copy(), alpha=None)  # A whole frame is too much to keep.

        def read(depth: int) -> tuple[np.ndarray, np.ndarray | None]:
            picture = match_range(self.read_picture(depth, time, channel), like)
            return picture.pixels, picture.alpha

        return read


def describe_axes(axes: dict[str, int]) -> str:
    return " and ".join(f"{count} {_APART[axis]}" for axis, count in axes.items()) or "no pages for channels or times"


def list_stack_folders(inputs: Sequence[Path], others: Collection[Path | None]) -> list[Path]:
    """The folders within `inputs`, but for `others`, if all are folders with no image of their own."""
    taken, stacks = {identify_file(path) for path in others if path}, []
    for folder in inputs:
        with blame_file(folder):
            entries = [path for path in folder.iterdir() if not path.name.startswith(".")] if folder.is_dir() else []
        inner = sorted(path for path in entries if path.is_dir() and identify_file(path) not in taken)
        if not inner or any(path.suffix.lower() in IMAGE_SUFFIXES and not path.is_dir() for path in entries):
            return []
        stacks += inner
    return stacks
