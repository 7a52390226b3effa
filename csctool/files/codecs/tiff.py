"""TIFF, through tifffile."""

import io
import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from csctool.errors import InputError, warn
from csctool.files import exif
from csctool.files.codecs import Format, PageShape
from csctool.files.codecs.tiff_samples import JPEG_COMPRESSIONS, decode_page
from csctool.files.codecs.tiff_stacks import describe, find_dpi, find_lut, plan_description
from csctool.files.conversion import reduce_bits
from csctool.files.faults import remember
from csctool.files.picture import Metadata, Picture, TiffLayout

_XMP, _ICC = 700, 34675
_UNNAMED, _PREMULTIPLIED, _ALPHA = range(3)
_COLOUR_COUNTS = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.PALETTE: 3, PHOTOMETRIC.SEPARATED: 4}
_CLASSIC_LIMIT = 2**32 - 2**25


class _Survey(NamedTuple):
    numbers: list[int]  # Of the pages that are pictures.
    shapes: list[PageShape]
    axes: dict[str, int]
    layout: TiffLayout  # What all of them share.


def _warn_instead(record: logging.LogRecord) -> bool:
    """tifffile only logs the damage that it reads past, such as a broken link to the next page."""
    if record.levelno >= logging.WARNING:
        detail = record.getMessage().rpartition("> ")[2][:100]
        warn(f"part of this TIFF file is damaged ({detail})")
    return False


logging.getLogger("tifffile").addFilter(_warn_instead)


def read_shapes(path: Path) -> list[PageShape]:
    return _survey(path).shapes


def read_axes(path: Path) -> dict[str, int]:
    return _survey(path).axes


def read(path: Path, page: int) -> Picture:
    survey = _survey(path)
    with _open(path) as file:
        chosen: Any = file.pages[survey.numbers[page]]
        lut = find_lut(chosen) if survey.layout.program == "imagej" and len(survey.numbers) > 1 else None
        samples = decode_page(chosen, lut is not None)
        count = math.prod(samples.shape[2:])
        colours = min(count, _COLOUR_COUNTS.get(chosen.photometric, 1))
        extras = [kind if kind in (_PREMULTIPLIED, _ALPHA) else _UNNAMED for kind in chosen.extrasamples]
        extras = ([_UNNAMED] * count + extras)[colours + len(extras) :]
        place = next((place for place, kind in enumerate(extras) if kind), None)
        layout = replace(
            survey.layout,
            extra_samples=tuple(int(kind) * (at == place) for at, kind in enumerate(extras)) if colours > 1 else (),
            lut=lut,
            planar=chosen.shaped[0] > 1,
            resolution=_read_resolution(chosen),
            resolution_unit=int(chosen.resolutionunit) if chosen.resolutionunit in (2, 3) else 1,
        )
        xmp = chosen.tags.valueof(_XMP)
        metadata = Metadata(
            icc=icc if isinstance(icc := chosen.tags.valueof(_ICC), bytes) else None,
            exif=_read_exif(path, chosen),
            xmp=xmp.encode() if isinstance(xmp, str) else xmp if isinstance(xmp, bytes) else None,
            dpi=find_dpi(layout),
            cmyk=colours == 4,
            premultiplied=place is not None and extras[place] == _PREMULTIPLIED,
            lossy=chosen.compression in JPEG_COMPRESSIONS,
            bits=chosen.bitspersample if samples.dtype == np.uint16 and chosen.bitspersample < 16 else None,
            tiff=layout,
        )
    if place is not None and colours + place + 1 < count:
        return Picture(np.delete(samples, colours + place, 2), samples[..., colours + place], metadata)
    return Picture.split(samples, place is not None, metadata)


def write(stream: BinaryIO, picture: Picture, format: Format) -> None:
    write_pages(stream, iter([picture]), {})


def write_pages(stream: BinaryIO, pictures: Iterator[Picture], axes: dict[str, int]) -> None:
    first, count = next(pictures), math.prod(axes.values())
    metadata, layout = first.metadata, first.metadata.tiff
    page, settings = _prepare_page(first, count > 1)
    page_axes = {None: "YX", "contig": "YXS", "separate": "SYX"}[settings["planarconfig"]]
    plan = plan_description(layout, axes, page, page_axes)
    is_big = count * page.nbytes > _CLASSIC_LIMIT
    tags = exif.parse(io.BytesIO(metadata.exif)) if metadata.exif else {}
    directories = [tag for tag in exif.DIRECTORIES if tag in tags and not is_big]
    # tifffile writes no EXIF directories, so the unused tag just before each one keeps its place.
    settings["extratags"] += [(tag - 1, "I", 1, 0, True) for tag in directories]
    kinds = {"imagej": plan.pop("imagej", False), "ome": plan.pop("ome", False)}
    if kinds["imagej"] and layout.resolution:  # Its description names the unit.
        settings |= {"resolution": layout.resolution, "resolutionunit": layout.resolution_unit}
    with tifffile.TiffWriter(stream, bigtiff=is_big, byteorder="<", **kinds) as writer:
        rest = (_prepare_page(picture, True) for picture in pictures)
        if plan["metadata"] is None or count == 1:
            for samples, its_settings in chain([(page, settings)], rest):
                writer.write(samples, metadata=plan["metadata"], **its_settings)
        else:
            writer.write(chain([page], (samples for samples, _ in rest)), dtype=page.dtype, **plan, **settings)
    if directories:
        stream.seek(0)
        with tifffile.TiffFile(stream) as file:
            entries = {tag: file.pages.first.tags[tag - 1].offset for tag in directories}
        for tag, entry in entries.items():
            exif.append_directory(stream, entry, tag, tags[tag])


def _prepare_page(picture: Picture, in_stack: bool) -> tuple[np.ndarray, dict[str, Any]]:
    """The samples in their stored order, and tifffile's arguments for them."""
    metadata, layout, samples = picture.metadata, picture.metadata.tiff, picture.samples()
    is_rgb = picture.channels in (3, 3 + layout.extra_samples.count(_UNNAMED))
    photometric, colours = ("separated", 4) if metadata.cmyk else ("rgb", 3) if is_rgb else ("minisblack", 1)
    extras = [_UNNAMED] * (picture.channels - colours)
    if picture.alpha is not None:
        place = next((at for at, kind in enumerate(layout.extra_samples[: len(extras)]) if kind), len(extras))
        if place < len(extras):
            samples = np.insert(picture.pixels, colours + place, picture.alpha, 2)
        extras.insert(place, _PREMULTIPLIED if metadata.premultiplied else _ALPHA)
    bits = metadata.bits if samples.dtype == np.uint16 else None
    tags = exif.parse(io.BytesIO(metadata.exif)) if metadata.exif else {}
    texts = {tag: tags[tag].value.rstrip(b"\0") for tag in exif.TEXT_TAGS if tag in tags}
    extra_tags: list[Any] = [(tag, "s", 0, text, True) for tag, text in texts.items() if text]
    if metadata.xmp:
        extra_tags.append((_XMP, "B", len(metadata.xmp), metadata.xmp, True))
    lut = layout.lut if samples.ndim == 2 and samples.dtype == np.uint8 else None
    is_planar = in_stack and layout.planar and samples.ndim == 3
    dpi = metadata.dpi if metadata.dpi and max(metadata.dpi) < 2**32 else None
    resolution, unit = (layout.resolution, layout.resolution_unit) if layout.resolution and not dpi else (dpi, 2)
    return reduce_bits(np.moveaxis(samples, 2, 0) if is_planar else samples, bits), {
        "photometric": photometric if lut is None else "palette",
        "colormap": lut,
        "planarconfig": "separate" if is_planar else "contig" if samples.ndim == 3 else None,
        "extrasamples": extras or None,
        "bitspersample": bits,
        "resolution": resolution,
        "resolutionunit": unit if resolution else None,
        "iccprofile": metadata.icc,
        "extratags": extra_tags,
        "software": "csctool",
    }


def _open(path: Path) -> tifffile.TiffFile:
    return tifffile.TiffFile(path, is_ome=False, is_scanimage=False)  # Those would skip pages or open other files.


@remember
def _survey(path: Path) -> _Survey:
    with _open(path) as file:
        pages = _list_pages(file)
        program, fields, axes = describe(file, len(pages))
        sizes = [(page.imagelength, page.imagewidth, page.nbytes) for page in pages]
        shapes = [(height, width, size // max(1, height * width)) for height, width, size in sizes]
        return _Survey([page.index for page in pages], shapes, axes, TiffLayout(program=program, fields=fields))


def _list_pages(file: tifffile.TiffFile) -> list[Any]:
    """The pages that are pictures in their own right: no thumbnails, pyramid levels or masks."""
    if not file.pages:
        raise ValueError("no page can be found")
    first = file.pages.first
    if first.is_dng or (first.subifds and first.is_reduced):
        raise InputError("this is a camera's raw file; develop it to a 16-bit TIFF first")
    pages: list[Any] = list(file.pages)
    pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or [first]
    declared = (file.imagej_metadata or {}).get("images", 1)
    if first.is_shaped and len(pages) == 1:
        declared = math.prod((file.shaped_metadata or [{}])[0].get("shape", ())) // max(1, first.size)
    if (stacked := max(declared, first.imagedepth)) > len(pages):
        raise InputError(f"it packs {stacked} images into one page; save each as a page or a file of its own")
    return pages


def _read_exif(path: Path, page: Any) -> bytes | None:
    # A description that a program wrote about its own layout would be untrue of the result.
    layout = page.is_shaped or page.is_imagej or page.description.endswith("OME>")
    wanted = [tag for tag in (*exif.TEXT_TAGS, *exif.DIRECTORIES, exif.ORIENTATION) if tag in page.tags]
    wanted = [tag for tag in wanted if not (layout and tag == 270)]
    if not wanted:
        return None
    with path.open("rb") as stream:
        return exif.serialise(exif.parse(stream, page.offset, wanted))


def _read_resolution(page: Any) -> tuple[float, float] | None:
    fractions = [page.tags.valueof(tag, (0, 0)) for tag in (282, 283)]
    if not all(isinstance(fraction, tuple) and min(fraction) > 0 for fraction in fractions):
        return None
    across, down = (fraction[0] / fraction[1] for fraction in fractions)
    return across, down
