"""The road of a focus stack: check, align, fuse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csctool.dictionary import Dictionary
from csctool.errors import InputError, check_choice, check_whole, warn
from csctool.fusion.align import align as find_placements
from csctool.fusion.blend import blend
from csctool.fusion.clipping import recover_highlights
from csctool.fusion.stack import Frame, Frames, Fused, Placement, Read, Stack, run_tiles
from csctool.fusion.warp import measure_move
from csctool.image.boxes import Tile
from csctool.image.colour import opponent_basis
from csctool.methods import PURSUITS
from csctool.pipeline.options import Options, resolve_method
from csctool.priors.base import Settings
from csctool.runtime.parallel import serial_blas
from csctool.runtime.progress import progress_span, track

ALIGNMENTS = ("auto", "none")
BASES = ("select", "average")
WIDEST_WINDOW = 255


@dataclass(frozen=True, kw_only=True)
class FuseOptions:
    common: Options
    align: str = "auto"
    window: int | None = None
    base: str | None = None


@dataclass(frozen=True, eq=False)
class Fusion:
    image: np.ndarray
    sources: np.ndarray  # For each pixel, the index of the frame that gave it most.
    covered: np.ndarray  # Where any frame is not transparent.
    shared: np.ndarray  # Where no frame is.
    settings: dict[str, Any]


def resolve_fuse_options(options: FuseOptions) -> FuseOptions:
    """Return `options` with the method that a dictionary implies, or say what does not fit."""
    common = options.common
    check_choice("method", common.method, ("auto", *PURSUITS))
    check_choice("align", options.align, ALIGNMENTS)
    check_choice("base", BASES[0] if options.base is None else options.base, BASES)
    check_whole("the window", options.window, 1, WIDEST_WINDOW, optional=True)
    dictionary = common.dictionary
    if dictionary is not None and not (
        isinstance(dictionary, Dictionary) and dictionary.kind != "patch" and dictionary.atoms.shape[3:] in ((), (1,))
    ):
        raise InputError("fusing takes a grey convolutional dictionary, as learn makes by default")
    method = resolve_method(common, "identity")
    if dictionary is not None or common.method != "auto":
        return replace(options, common=replace(common, method=method))
    sparse_only = {"lambda": common.lam, "adapt": common.adapt, "window": options.window, "base": options.base}
    if given := [name for name, value in sparse_only.items() if value]:
        raise InputError(f"{given[0]} belongs to methods lobcod, admm and dual; leave it out, or choose one of them")
    return options


@serial_blas()
def fuse_frames(reads: Sequence[Read], names: Sequence[str], options: FuseOptions) -> list[Fusion]:
    """Fuse with resolved options. Errors and warnings call the frames by their `names`.

    Several `reads` are a microscope's channels. They are aligned together, and each is sharp at its own depths.
    """
    channels = [Frames(read, names) for read in reads]
    placements = dict.fromkeys(range(len(names)), Placement())
    aligning = 0.0 if options.align == "none" else 0.3 if options.common.method == "auto" else 0.02  # Of the time.
    if options.align == "auto":
        with progress_span(0, aligning):
            placements = _align(_join(channels, placements), names)
    fusions, first = [], 0
    with progress_span(aligning, 1):
        for frames in track(channels):
            own = slice(first, first := first + frames.shape[2])
            placed = {n: p if p.gains is None else replace(p, gains=p.gains[own]) for n, p in placements.items()}
            fusions.append(_fuse(frames, Stack(frames.read, frames.shape, placed), names, options))
    return fusions


def _join(channels: list[Frames], placements: dict[int, Placement]) -> Stack:
    def read(number: int) -> Frame:
        parts = [frames.read(number) for frames in channels]
        if len(parts) == 1:
            return parts[0]
        return Frame(np.dstack([part.pixels * np.float32(part.factor) for part in parts]), 1, parts[0].opaque)

    return Stack(read, (*channels[0].shape[:2], sum(frames.shape[2] for frames in channels)), placements)


def _fuse(frames: Frames, stack: Stack, names: Sequence[str], options: FuseOptions) -> Fusion:
    common = options.common
    with progress_span(0, 0):
        stack = recover_highlights(stack)
    if common.method == "auto":
        fused, noise = blend(stack, average=common.effort != "fast")
        used: Settings = {"noise": frames.scale.to_levels(noise)}
    else:
        from csctool.fusion.sparse import plan_fusion  # It needs SciPy, which is slow to import.

        prior = common.for_prior(common.method, frames.scale)
        fusion = plan_fusion(stack, prior, options.window, options.base == "average")
        fused = fusion.fuse(stack)
        used = {"lambda": frames.scale.to_levels(fusion.lam), "window": fusion.window, "base": options.base or BASES[0]}
    moves = [measure_move(p.transform, stack.shape) for p in stack.placements.values() if p.transform is not None]
    settings = {
        "method": common.method,
        "effort": common.effort,
        **used,
        "frames": len(stack.placements),
        "resampled": len(moves),
        "largest_move": max(moves, default=0.0),
        "left_out": [name for number, name in enumerate(names) if number not in stack.placements],
    }
    return Fusion(_to_image(fused, frames), fused.sources, fused.covered, fused.shared, settings)


def _align(stack: Stack, names: Sequence[str]) -> dict[int, Placement]:
    placements = find_placements(stack)
    remedy = "if the frames do show one scene and are in register, set align to none"
    if len(placements) == 1:
        if len(names) == 2:
            raise InputError(f"{names[1]}: it cannot be aligned with {names[0]}; {remedy}")
        raise InputError(f"{names[0]}: no other frame can be aligned with this first one; leave it out, or, {remedy}")
    for number, name in enumerate(names):
        if number not in placements:
            warn(f"{name}: it cannot be aligned with the other frames, and is left out")
    return placements


def _to_image(fused: Fused, frames: Frames) -> np.ndarray:
    image = np.empty(frames.shape, frames.deepest_type)
    scale, unmixing = frames.scale.for_type(image.dtype), opponent_basis(frames.shape[2]).T

    def convert(tile: Tile) -> None:
        image[tile.core] = scale.from_planes(np.tensordot(unmixing, fused.planes[:, *tile.core], 1), 3)

    run_tiles(convert, image.shape)
    return image.reshape(frames.first_shape)
