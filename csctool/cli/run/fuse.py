"""csctool fuse"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from csctool.cli.console import progress_bar
from csctool.cli.depth_map import check_depth_map, write_depth_map
from csctool.cli.inputs import blame_dictionary, read_dictionary
from csctool.cli.scoring import Row, collect_rows, conclude, describe_scores, read_reference, score_file
from csctool.cli.stacks import StackFiles, list_stack_folders
from csctool.errors import InputError
from csctool.evaluation.metrics import psnr, ssim
from csctool.files.conversion import match_range, to_rgb
from csctool.files.faults import blame_file
from csctool.files.folders import IMAGE_SUFFIXES, PairedFiles, list_files, make_folder, name_outputs
from csctool.files.images import choose_format, read_image, write_pages
from csctool.files.output import check_outputs, check_report
from csctool.files.picture import Picture
from csctool.files.streams import STDIN, STDOUT
from csctool.fusion.crop import find_crop
from csctool.image.boxes import Box, whole_box
from csctool.image.scale import full_range, to_depth
from csctool.pipeline.fusion import FuseOptions, Fusion, fuse_frames, resolve_fuse_options
from csctool.pipeline.options import Options
from csctool.runtime.progress import track


class _Job(NamedTuple):
    files: list[Path]
    output: Path
    depth_map: Path | None
    reference: Path | None


def fuse(
    inputs: tuple[Path, ...],
    output: Path,
    depth_map: Path | None,
    crop: bool,
    dictionary: Path | None,
    reference: Path | None,
    report: Path | None,
    quiet: bool,
    **settings: Any,
) -> None:
    fuse_stack = partial(_fuse_stack, options=_resolve_options(dictionary, **settings), crop=crop, quiet=quiet)
    check_report(report)
    if not (folders := list_stack_folders(inputs, [output, depth_map, reference])):
        files = list_files(inputs)
        check_outputs([output, depth_map, report], [*files, dictionary, reference])
        collect_rows([fuse_stack(_Job(files, output, depth_map, reference))], report, partial(_describe_row, quiet))
        return

    references = PairedFiles(reference, "reference") if reference else None
    named = [folder.with_name(f"{folder.name}.png") for folder in folders]  # A dot in a folder's name is no ending.
    outputs = _name_outputs(output, named)
    depth_maps = _name_outputs(depth_map, named) if depth_map else None
    also_read = [dictionary, *(references.files if references else ())]
    check_outputs([report], [*also_read, *(file for folder in folders for file in folder.glob("*"))])

    def fuse_each() -> Iterator[Row]:
        for number, folder in enumerate(folders):
            try:
                files = list_files([folder])
                suffix = files[0].suffix
                depth = depth_maps and depth_maps[number].with_suffix(suffix if StackFiles(files).axes else ".png")
                clean = references.of(named[number]) if references else None
                job = _Job(files, outputs[number].with_suffix(suffix), depth or None, clean)
                check_outputs([job.output, job.depth_map, report], [*files, *also_read])
                yield fuse_stack(job)
            except (InputError, MemoryError) as error:
                cause = str(error) if isinstance(error, InputError) else "there is not enough memory for it"
                cause = cause if cause.startswith(str(folder)) else f"{folder}: {cause}"
                yield {"input": folder, "status": "failed", "error": cause}

    conclude(folders, collect_rows(fuse_each(), report, partial(_describe_row, quiet)))


def _name_outputs(folder: Path, sources: list[Path]) -> list[Path]:
    if folder in (STDIN, STDOUT) or (folder.suffix.lower() in IMAGE_SUFFIXES and not folder.is_dir()):
        raise click.UsageError(f"a folder of folders gives a result for each, so {folder} must be a folder")
    targets = name_outputs(folder, sources)
    make_folder(folder)
    return targets


def _fuse_stack(job: _Job, options: FuseOptions, crop: bool, quiet: bool) -> Row:
    stack = StackFiles(job.files)
    first = stack.read_picture()
    _check_before_work(job, stack, first)
    if crop and job.reference and stack.axes:
        raise InputError(f"{job.files[0]}: a result of several pages cannot be scored with --crop; leave one out")
    alpha, metadata = first.alpha, first.metadata
    del first  # A whole frame is too much to keep.
    start, fusions = time.perf_counter(), []
    with progress_bar(job.output.name, quiet):
        for moment in track(range(stack.axes.get("T", 1))):
            reads = [stack.make_reader(moment, channel) for channel in range(stack.axes.get("C", 1))]
            fusions += fuse_frames(reads, stack.names, options)
    row = {"input": stack.names, "output": job.output, "status": "done"}
    row |= {"seconds": round(time.perf_counter() - start, 3), **fusions[0].settings}

    box = whole_box(fusions[0].shared.shape)
    if crop:
        down, across = box = find_crop(reduce(np.logical_and, (fusion.shared for fusion in fusions)))
        row["crop"] = [across.start, down.start, across.stop - across.start, down.stop - down.start]
    pictures = [_add_alpha(Picture(fusion.image, alpha, metadata), fusion) for fusion in fusions]
    write_pages(job.output, (picture.map(lambda array: array[box]) for picture in pictures), stack.axes)
    if job.depth_map:
        write_depth_map(job.depth_map, [fusion.sources[box] for fusion in fusions], stack.axes, len(stack.names))
    if job.reference:
        row |= (
            _score_crop(job.output, job.reference, pictures[0], box) if crop else score_file(job.output, job.reference)
        )
    return row


def _score_crop(output: Path, reference: Path, whole: Picture, box: Box) -> Row:
    clean = read_reference(reference, whole)
    with blame_file(output):
        stored = match_range(to_rgb(read_image(output)), clean).pixels
        return {"psnr": psnr(stored, clean.pixels[box]), "ssim": ssim(stored, clean.pixels[box])}


def _check_before_work(job: _Job, stack: StackFiles, first: Picture) -> None:
    pages = math.prod(stack.axes.values())
    if "pages" not in choose_format(job.output, first).holds and pages > 1:
        raise InputError(f"{job.files[0]}: it has {stack.describe()}, and the result has a page for each; write .tif")
    if job.depth_map:
        check_depth_map(job.depth_map, pages)
    if job.reference:
        read_reference(job.reference, first, pages=pages)


def _describe_row(quiet: bool, row: Row) -> str | None:
    outcome = f"{row['output']}: written from {row['frames']} frames, {row['seconds']:.1f} s"
    return f"{outcome}, {describe_scores(row)}" if "psnr" in row else None if quiet else outcome


def _resolve_options(
    dictionary: Path | None, align: str, window: int | None, base: str | None, **flags: Any
) -> FuseOptions:
    with blame_dictionary(dictionary):
        common = Options(dictionary=read_dictionary(dictionary), in_levels=True, **flags)
        return resolve_fuse_options(FuseOptions(common=common, align=align, window=window, base=base))


def _add_alpha(picture: Picture, fusion: Fusion) -> Picture:
    """The first frame's transparency, but for the holes that other frames fill."""

    if picture.alpha is None:
        return picture
    alpha = to_depth(picture.alpha, picture.pixels.dtype).copy()
    alpha[fusion.covered & (alpha == 0)] = full_range(alpha.dtype)
    return replace(picture, alpha=alpha)
