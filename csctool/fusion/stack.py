"""A stack whose frames are read one at a time, and seen a tile at a time in the first frame's geometry."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from csctool.errors import InputError
from csctool.fusion.warp import warp
from csctool.image.boxes import Box, Tile, cut_fixed_tiles
from csctool.image.colour import opponent_basis
from csctool.image.filters import mix_channels
from csctool.image.scale import Scale, check_image
from csctool.runtime.parallel import run_each, thread_count
from csctool.runtime.progress import track

TILE_SHAPE = 256, 1024  # Multiples of every factor that planes are shrunk by.

Read = Callable[[int], tuple[np.ndarray, np.ndarray | None]]  # A frame's number -> its pixels and any alpha.

MOST_FRAMES = 2**16  # What a depth map can tell apart.


@dataclass(frozen=True, eq=False)
class Highlights:
    ceiling: np.ndarray  # (channels, 1, 1): where a frame clips, after its gains.
    fill: np.ndarray  # What the stack as a whole shows, in each channel.


@dataclass(frozen=True, eq=False)
class Placement:
    """How to lay a frame on the first one. None leaves it as it is."""

    transform: np.ndarray | None = None
    gains: np.ndarray | None = None  # For each channel.
    highlights: Highlights | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    pixels: np.ndarray  # (height, width, channels), of any type.
    factor: float  # From the pixels' units to 0-255.
    opaque: np.ndarray | None = None  # False where the frame shows nothing.
    placement: Placement = Placement()

    def planes(self, box: Box, count: int | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        """The first `count` opponent colours in `box`; and where the frame covers the box, if not everywhere."""
        transform, gains, highlights = self.placement.transform, self.placement.gains, self.placement.highlights
        basis = opponent_basis(self.pixels.shape[2])[:count]
        mixing = (np.eye(basis.shape[1]) if highlights else basis) * self.factor * (1 if gains is None else gains)
        if transform is None:
            planes, covered = mix_channels(self.pixels[box], mixing), None if self.opaque is None else self.opaque[box]
        else:
            planes, covered = warp(self.pixels, mixing, transform, *box)
            if self.opaque is not None:
                covered &= np.abs(warp(self.opaque[..., None], np.eye(1), transform, *box)[0][0] - 1) < 0.005
        if highlights:
            planes += find_clipped(planes, highlights.ceiling) * np.maximum(highlights.fill[:, *box] - planes, 0)
            planes = np.tensordot(basis.astype(np.float32), planes, 1)
        return planes, None if covered is None or covered.all() else covered

    def find_ceiling(self) -> float:
        """The working value at which the frame clips, if many values pile up at its highest; else infinity."""
        top = self.pixels.max()
        is_piled = top > 0 and np.count_nonzero(self.pixels == top) > 3 + 1e-5 * self.pixels.size
        return float(top) * self.factor if is_piled else math.inf

    def unmoved(self) -> "Frame":
        return replace(self, placement=Placement(None, self.placement.gains))


@dataclass(frozen=True, eq=False)
class Stack:
    read: Callable[[int], Frame]
    shape: tuple[int, int, int]
    placements: dict[int, Placement]  # By the frames' numbers.

    def frames(self, order: Sequence[int] = ()) -> Iterator[tuple[int, Frame]]:
        """One pass over the frames. Given threads, the next is read while this one is in use."""
        numbers = list(order or self.placements)
        with ThreadPoolExecutor(1) as reader:
            ahead = None
            for done, number in enumerate(track(numbers), 1):
                frame = ahead.result() if ahead else self.read(number)
                ahead = reader.submit(self.read, numbers[done]) if done < len(numbers) and thread_count() > 1 else None
                yield number, replace(frame, placement=self.placements[number])


@dataclass(frozen=True, eq=False)
class Fused:
    planes: np.ndarray  # In opponent colours.
    sources: np.ndarray  # The number of the frame that gave each pixel most.
    covered: np.ndarray  # Where any frame shows something.
    shared: np.ndarray  # Where every frame does.

    @classmethod
    def empty(cls, stack: Stack) -> "Fused":
        height, width, channels = stack.shape
        sources = np.zeros((height, width), np.uint8 if max(stack.placements) < 256 else np.uint16)
        nowhere = np.zeros((height, width), bool)
        return cls(np.zeros((channels, height, width), np.float32), sources, nowhere, ~nowhere)


def find_clipped(values: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """From 0 to 1. It rises just under the ceiling, since resampling and JPEG leave ripples on a clipped area."""
    return np.clip((values / ceiling - 0.96) / 0.02, 0, 1)


def run_tiles(work: Callable[[Tile], None], shape: tuple[int, ...], margin: int = 0) -> None:
    run_each(work, cut_fixed_tiles(shape, margin, TILE_SHAPE))


def shrink_box(box: Box, factor: int) -> Box:
    down, across = (slice(span.start // factor, -(-span.stop // factor)) for span in box)
    return down, across


def shrink_shape(shape: tuple[int, ...], factor: int) -> tuple[int, int]:
    return -(-shape[0] // factor), -(-shape[1] // factor)


class Frames:
    """Checks a stack's frames as they are read, and brings them to the first one's scale."""

    def __init__(self, read: Read, names: Sequence[str]) -> None:
        if len(names) < 2:
            subject = f"{names[0]}: this is the only frame" if names else "there are no frames"
            raise InputError(f"{subject}; fusing needs two or more")
        if len(names) > MOST_FRAMES:
            raise InputError(f"there are {len(names)} frames; at most {MOST_FRAMES} can be fused")
        self._read, self._names = read, names
        first = self._read_checked(0)[0]
        self.first_shape, self.shape = first.shape, _get_shape(first)
        self.scale, self.deepest_type = Scale.of_image(first), first.dtype

    def read(self, number: int) -> Frame:
        pixels, alpha = self._read_checked(number)
        if _get_shape(pixels) != self.shape:
            raise self._mismatch()
        self.deepest_type = max(self.deepest_type, pixels.dtype, key=lambda kind: (kind.kind == "f", kind.itemsize))
        factor = self.scale.for_type(pixels.dtype).factor
        return Frame(pixels.reshape(self.shape), factor, None if alpha is None or alpha.all() else alpha > 0)

    def _read_checked(self, number: int) -> tuple[np.ndarray, np.ndarray | None]:
        pixels, alpha = self._read(number)
        try:
            return check_image(pixels), alpha
        except InputError as error:
            raise InputError(f"{self._names[number]}: {error}") from error

    def _mismatch(self) -> InputError:
        """The odd frame is the one that differs from most, which may be the first."""
        shapes = [_get_shape(self._read_checked(number)[0]) for number in range(len(self._names))]
        usual = Counter(shapes).most_common(1)[0][0]
        odd = next(number for number, shape in enumerate(shapes) if shape != usual)
        return InputError(
            f"{self._names[odd]}: it has {_describe(shapes[odd])}, but {self._names[shapes.index(usual)]} has "
            f"{_describe(usual)}; all frames must have the same size and channels"
        )


def _get_shape(pixels: np.ndarray) -> tuple[int, int, int]:
    return pixels.shape[0], pixels.shape[1], 1 if pixels.ndim == 2 else pixels.shape[2]


def _describe(shape: tuple[int, int, int]) -> str:
    return f"{shape[1]}×{shape[0]} pixels and {shape[2]} channel{'s' * (shape[2] > 1)}"
