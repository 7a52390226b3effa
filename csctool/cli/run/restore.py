"""The four restoring commands. Each says how to read one input as its kind of damage."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from csctool.cli.batch import Input, read_page, restore_files
from csctool.cli.console import progress_bar, say
from csctool.cli.inputs import Masking
from csctool.cli.kernels import Kernels, describe_blur, plan_kernel_files
from csctool.errors import InputError, warn
from csctool.estimation.blur.psf import Blur
from csctool.files.images import read_page_axes
from csctool.files.kernels import write_kernel
from csctool.files.masks import Colour
from csctool.files.measurements import read_measurements
from csctool.files.picture import Picture
from csctool.image.scale import full_range
from csctool.pipeline.blurred import Blurred
from csctool.pipeline.damage import Masked, Noisy
from csctool.pipeline.sensed import Sensed

_SUSPECT_SHARE = 0.85


def denoise(**flags: Any) -> None:
    def load(source: Path, page: int) -> Input:
        picture = read_page(source, page)
        return Input(picture, Noisy(picture.array))

    restore_files("identity", load, **flags)


def deblur(kernel: str | None, save_kernel: str | None, max_blur: int | None, boundary: str, **flags: Any) -> None:
    if kernel is not None and (save_kernel is not None or max_blur):
        raise click.UsageError("--save-kernel and --max-blur are for a kernel that is estimated; leave out --kernel")
    kernels = None if kernel is None else Kernels(kernel)
    others = [flags[name] for name in ("reference", "dictionary")]
    targets = plan_kernel_files(save_kernel, flags["inputs"], flags["output"], flags["report"], others)

    def find_blur(source: Path, search: Callable[[], Blur]) -> Blur:
        with progress_bar("finding the blur", flags["quiet"] or bool(flags["scheduler"])):
            blur = search()
        if not flags["quiet"]:
            say(f"{source}: {describe_blur(blur)}")
        if targets:
            write_kernel(targets[source], blur.kernel)
        return blur

    def load(source: Path, page: int) -> Input:
        if targets and read_page_axes(source):
            raise InputError("each of its pages has a kernel of its own, so --save-kernel cannot be used")
        picture = read_page(source, page)
        image, hidden = picture.array, _find_hidden(picture)
        if kernels is None:
            watch = partial(find_blur, source)
            return Input(picture, Blurred(image, None, boundary, hidden=hidden, max_blur=max_blur, watch=watch))
        damage = Blurred(image, kernels.kernel(source, picture.pixels.shape), boundary, hidden=hidden)
        return Input(picture, damage, {"kernel": kernels.name(source)})

    restore_files("blur", load, also_read=kernels.files if kernels else (), **flags)


def _find_hidden(picture: Picture) -> np.ndarray | None:
    """Where the colours are not the scene's: under transparent pixels, and where alpha has been multiplied in."""
    if picture.alpha is None:
        return None
    return picture.alpha < full_range(picture.alpha.dtype) if picture.metadata.premultiplied else picture.alpha == 0


def cs_recover(**flags: Any) -> None:
    def load(source: Path, page: int) -> Input:
        measurements = read_measurements(source)
        blank = Picture(np.broadcast_to(np.float32(0), measurements.shape))
        return Input(blank, Sensed(measurements), {"operator": measurements.operator}, is_image=False)

    restore_files("sensing", load, suffixes=(".npz",), result_suffix=".tif", **flags)


def inpaint(mask: Path | None, mask_color: Colour | None, invert_mask: bool, grow: int, **flags: Any) -> None:
    masking = Masking(mask, mask_color, invert_mask, grow)

    def load(source: Path, page: int) -> Input:
        picture = read_page(source, page)
        if not masking.is_given and picture.pixels.dtype.kind != "f":
            raise click.UsageError(f"say which pixels of {source} are lost, with --mask or --mask-color")
        lost = masking.lost(source, picture)
        share = float(lost.mean())
        if not (share or masking.is_given):
            raise InputError("it has no NaN pixels; say which are lost, with --mask or --mask-color")
        _tell_share(source, share, flags["quiet"], masking.is_given)
        if masking.from_alpha and picture.alpha is not None:
            alpha = picture.alpha.copy()
            alpha[lost] = full_range(alpha.dtype)
            picture = replace(picture, alpha=alpha)
        return Input(picture, Masked(picture.array, lost), {"filled": share})

    restore_files("mask", load, also_read=masking.files, **flags)


def _tell_share(source: Path, share: float, quiet: bool, has_mask: bool) -> None:
    percent = f"{share:.1%}" if share >= 0.001 else f"{100 * share:.2g}%"
    if not quiet:
        say(f"{source}: filling {percent} of the pixels")
    if has_mask and share > _SUSPECT_SHARE:
        warn(f"{percent} of the pixels count as lost; if the mask is the wrong way round, use --invert-mask")
