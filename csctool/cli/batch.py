"""Runs a restoring command over its files: plans the outputs, restores each, and reports."""

import math
import os
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from csctool.cli.console import progress_bar
from csctool.cli.inputs import blame_dictionary, read_dictionary
from csctool.cli.scoring import Row, collect_rows, conclude, describe_scores, read_reference, score_file
from csctool.dictionary import Dictionary
from csctool.errors import InputError, warn
from csctool.files.codecs import BY_SUFFIX, require_format
from csctool.files.conversion import add_headroom, find_white_count
from csctool.files.faults import blame_file, read_start
from csctool.files.folders import IMAGE_SUFFIXES, PairedFiles, list_inputs, make_folder, name_outputs
from csctool.files.images import choose_format, read_image, read_page_axes, read_page_sizes, write_image, write_pages
from csctool.files.output import check_outputs, check_report
from csctool.files.picture import Picture
from csctool.files.streams import STDOUT
from csctool.image.scale import full_range, to_depth
from csctool.methods import OperatorKind
from csctool.pipeline.damage import Damage
from csctool.pipeline.options import Options, resolve_method
from csctool.pipeline.restore import RemoteMap, merge_settings, restore
from csctool.runtime.progress import report_progress, split_progress, track, watch_progress

# On a cluster, small images go side by side; a large one fills the workers with its tiles.
_PIXELS_AT_ONCE = 32_000_000


@dataclass(frozen=True)
class Input:
    """One file, read and checked."""

    picture: Picture  # The result takes the place of its pixels.
    damage: Damage
    facts: Row = field(default_factory=dict)  # For the report.
    is_image: bool = True  # If not, there is no depth to keep, and the result takes its format's.


def read_page(source: Path, page: int) -> Picture:
    """With room for a result to outgrow its values."""
    return add_headroom(read_image(source, page))


def restore_files(
    kind: OperatorKind,
    load: Callable[[Path, int], Input],  # From a file and the number of a page.
    *,
    also_read: Sequence[Path] = (),
    suffixes: Collection[str] = IMAGE_SUFFIXES,
    result_suffix: str | None = None,
    inputs: tuple[Path, ...],
    output: str,  # As typed, since a final slash asks for a folder.
    dictionary: Path | None,
    reference: Path | None,
    report: Path | None,
    skip_existing: bool,
    scheduler: str | None,
    quiet: bool,
    **flags: Any,
) -> None:
    """Restore every input; `flags` are fields of `Options`. No output may replace an input, nor any of `also_read`."""
    check_report(report)
    sources = list_inputs(inputs, also_read, suffixes)
    references = PairedFiles(reference, "reference") if reference else None
    with blame_dictionary(dictionary):
        options = Options(dictionary=read_dictionary(dictionary), in_levels=True, **flags)
        if not (isinstance(options.dictionary, Dictionary) and options.dictionary.atoms.ndim == 2):
            resolve_method(options, kind)  # To refuse now what every file would fail on. Signals have other rules.
    targets = _plan_targets(output, sources, len(inputs) > 1 or inputs[0].is_dir(), result_suffix)
    check_outputs([*targets, report], [*sources, *also_read, *(references.files if references else ()), dictionary])

    def restore_pages(source: Path, target: Path, clean: Path | None, remote_map: RemoteMap | None) -> Row:
        axes = read_page_axes(source) if suffixes == IMAGE_SUFFIXES else {}
        count, rows = math.prod(axes.values()), []

        def restore_page(page: int) -> Picture:
            with blame_file(f"{source}, page {page + 1}" if axes else source):
                loaded = load(source, page)
                choose_format(target, loaded.picture, count)
                if clean:
                    read_reference(clean, loaded.picture, page, count)
                if page == 0:
                    _warn_of_range(loaded.picture, options)
                start = time.perf_counter()
                restored = restore(loaded.damage, options, remote_map)
            rows.append({"seconds": time.perf_counter() - start, **loaded.facts, **restored.settings})
            return _as_result(loaded, restored.image, target, kind)

        if axes:
            write_pages(target, map(restore_page, track(range(count))), axes)
        else:
            write_image(target, restore_page(0))
        return _summarise_pages(rows)

    def restore_file(number: int, remote_map: RemoteMap | None) -> Row:
        source, target = sources[number], targets[number]
        row: Row = {"input": source, "output": target}
        try:
            with blame_file(source):
                clean = references.of(source) if references else None
                if skip_existing and target.exists():
                    row["status"] = "skipped"
                else:
                    row |= {"status": "done", **restore_pages(source, target, clean, remote_map)}
                return row | (score_file(target, clean) if clean else {})
        except InputError as error:
            return row | {"status": "failed", "error": str(error)}

    with _map_files(restore_file, sources, scheduler, quiet) as results:
        rows = collect_rows(results, report, partial(_describe_row, quiet))
    conclude(sources, rows)


@contextmanager
def _map_files(
    work: Callable[[int, RemoteMap | None], Row], sources: list[Path], scheduler: str | None, quiet: bool
) -> Iterator[Iterator[Row]]:
    """Yield `work` of each source's number, lazily and in order: here or on a cluster, under one progress bar."""
    with progress_bar("restoring", quiet) as note:
        listeners = split_progress(len(sources))

        def run(number: int, remote_map: RemoteMap | None) -> Row:
            note(sources[number].name)
            with watch_progress(listeners[number]):
                row = work(number, remote_map)
                report_progress(1)
            return row

        if scheduler is None:
            yield (run(number, None) for number in range(len(sources)))
            return

        from csctool.cli.cluster import connect

        with connect(scheduler) as cluster:
            # One more file than workers, so that none waits while a file is read or written.
            pool = ThreadPoolExecutor(
                min(cluster.slots + 1, max(2, _PIXELS_AT_ONCE // max(map(_count_pixels, sources))))
            )
            try:
                yield pool.map(lambda number: run(number, cluster), range(len(sources)))
            finally:
                pool.shutdown(wait=False, cancel_futures=True)  # Those under way end when the connection closes.


def _count_pixels(source: Path) -> int:
    try:
        return max(height * width for height, width in read_page_sizes(source))
    except InputError:  # Measurements, or a file that will fail in its turn.
        return _PIXELS_AT_ONCE // 32


def _plan_targets(typed: str, sources: list[Path], is_batch: bool, suffix: str | None) -> list[Path]:
    output = Path(typed)
    named_as_folder = output.is_dir() or typed.endswith(("/", os.sep))
    if not (is_batch or named_as_folder):
        choose_format(output)
        return [output]
    if output == STDOUT:
        raise click.UsageError("with several inputs or a folder, -o must be a folder; stdout takes only one result")
    if not output.is_dir() and (output.exists() or (output.suffix.lower() in BY_SUFFIX and not named_as_folder)):
        raise click.UsageError(f"with several inputs or a folder, -o must be a folder, and {output} is a file's name")
    targets = name_outputs(output, sources if suffix else [_ensure_suffix(path) for path in sources], suffix)
    make_folder(output)
    return targets


def _ensure_suffix(source: Path) -> Path:
    """A name such as scan.001 says no format, so its result gets the ending of the one it has."""
    if source.suffix.lower() in BY_SUFFIX:
        return source
    try:
        return source.with_name(source.name + require_format(read_start(source)).suffixes[0])
    except (InputError, OSError):  # It fails in its turn.
        return source


def _warn_of_range(picture: Picture, options: Options) -> None:
    """Levels are of the type's range, which is a surprise with 12-bit data in 16 bits or floats on 0-255."""
    white = find_white_count(picture)
    if not (options.noise or options.lam) or picture.metadata.is_signal or white == 255:
        return
    peak = float(np.fmax.reduce(picture.pixels, axis=None)) * white / full_range(picture.pixels.dtype)
    if peak > 0 and not white / 8 < peak < 8 * white:
        warn(
            f"its values reach {peak:g}, but --noise and --lambda count in 255ths of {white:g}; "
            f"for 255ths of its own range, multiply them by {peak / white:.3g}"
        )


def _as_result(loaded: Input, image: np.ndarray, target: Path, kind: OperatorKind) -> Picture:
    picture = replace(loaded.picture, pixels=np.atleast_2d(image))
    if not loaded.is_image and "floats" not in choose_format(target, picture).holds:
        return replace(picture, pixels=to_depth(image, "uint8"))
    if kind == "mask" and (tables := picture.metadata.jpeg):  # Most blocks then come out as they went in.
        return picture.with_metadata(jpeg=replace(tables, reuse=True))
    return picture


def _summarise_pages(rows: list[Row]) -> Row:
    seconds = round(sum(row["seconds"] for row in rows), 3)
    return merge_settings(rows) | {"seconds": seconds} | ({"pages": len(rows)} if len(rows) > 1 else {})


def _describe_row(quiet: bool, row: Row) -> str | None:
    if quiet and "psnr" not in row:
        return None
    outcome = "exists, skipped" if row["status"] == "skipped" else f"written, {row['seconds']:.1f} s"
    return f"{row['output']}: {outcome}" + (f", {describe_scores(row)}" if "psnr" in row else "")
