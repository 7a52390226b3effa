"""A batch's rows of results: scoring each against a reference, printing them, and reporting them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from csctool.cli.console import say
from csctool.errors import InputError
from csctool.evaluation.metrics import check_comparable, psnr, ssim
from csctool.files.conversion import match_range, to_rgb
from csctool.files.faults import blame_file
from csctool.files.images import read_image, read_page_sizes
from csctool.files.output import write_report
from csctool.files.picture import Picture
from csctool.image.scale import check_image

Row = dict[str, Any]


def read_reference(path: Path, like: Picture, page: int = 0, pages: int = 1) -> Picture:
    """A page of the reference, or an error if it could not be compared with a result such as `like`."""
    with blame_file(path):
        if (count := len(read_page_sizes(path))) != pages:
            raise InputError(f"it has {count} pages, but the result has {pages}; they must match")
        reference = to_rgb(read_image(path, page))
        shape = (*like.pixels.shape[:2], 3) if like.metadata.cmyk else like.pixels.shape
        pixels = _match_channels(check_image(reference.pixels), shape)
        check_comparable(shape, pixels.shape)
        return replace(reference, pixels=pixels)


def score_file(result: Path, reference: Path) -> dict[str, float]:
    """The scores of the result as it is stored, after any rounding or compression, over all its pages."""
    with blame_file(result):
        sizes, errors, similarities = read_page_sizes(result), [], []
        for page in range(len(sizes)):
            picture = to_rgb(read_image(result, page))
            check_image(picture.pixels)
            clean = read_reference(reference, picture, page, len(sizes))
            pixels = match_range(picture, clean).pixels
            errors.append(10 ** (-psnr(pixels, clean.pixels) / 10))
            similarities.append(ssim(pixels, clean.pixels))
    error, similarity = np.average([errors, similarities], axis=1, weights=[math.prod(size) for size in sizes])
    return {"psnr": -10 * math.log10(error) if error else math.inf, "ssim": float(similarity)}


def describe_scores(scores: Mapping[str, Any]) -> str:
    return f"PSNR {scores['psnr']:.2f} dB, SSIM {scores['ssim']:.4f}"


def collect_rows(results: Iterable[Row], report: Path | None, describe: Callable[[Row], str | None]) -> list[Row]:
    """Print each row as it comes. The report is written even if the batch is interrupted."""
    rows = []
    try:
        for row in results:
            rows.append(row)
            if line := f"Error: {row['error']}" if "error" in row else describe(row):
                say(line, err="error" in row)
    finally:
        if report and rows:
            write_report(report, rows)
    return rows


def conclude(sources: list[Path], rows: list[Row]) -> None:
    """End a batch with its mean scores and a list of its failures, which make the exit status 1."""
    if len(scored := [row for row in rows if "psnr" in row]) > 1:
        means = {key: sum(row[key] for row in scored) / len(scored) for key in ("psnr", "ssim")}
        say(f"mean of {len(scored)}: {describe_scores(means)}")
    if failed := [str(source) for source, row in zip(sources, rows, strict=True) if "error" in row]:
        if len(rows) > 1:
            say(f"{len(failed)} of {len(rows)} files failed: {', '.join(failed)}", err=True)
        raise click.exceptions.Exit(1)


def _match_channels(reference: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Grey is grey, whether a file stores it once or three times."""
    if reference.ndim == 2 and shape[2:] == (3,):
        return np.broadcast_to(reference[..., None], (*reference.shape, 3))
    if len(shape) == 2 and reference.ndim == 3 and (reference == reference[..., :1]).all():
        return reference[..., 0]
    return reference
