"""csctool degrade"""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from csctool.cli.console import say
from csctool.cli.kernels import Kernels
from csctool.evaluation.degrade import USUAL_SHARES, add_noise, blur, defocus, make_mask, sense
from csctool.files.conversion import add_headroom, to_rgb
from csctool.files.faults import blame_file
from csctool.files.folders import make_folder
from csctool.files.images import choose_format, read_image, write_image
from csctool.files.measurements import save_measurements
from csctool.files.output import check_outputs, check_suffix
from csctool.files.picture import Metadata, Picture
from csctool.files.streams import STDOUT
from csctool.image.scale import full_range, to_depth


def mask_command(
    source: Path,
    output: Path,
    mask_out: Path | None,
    kind: str,
    missing: float | None,
    seed: int,
    quiet: bool,
) -> None:
    choose_format(output)
    if output == STDOUT and not mask_out:
        raise click.UsageError("with -o -, say where the mask goes with --mask-out")
    mask_out = mask_out or output.with_name(f"{output.stem}-mask.png")
    picture = _read(source, [output, mask_out])
    height, width = picture.pixels.shape[:2]
    lost = make_mask(
        kind, (height, width), USUAL_SHARES[kind] if missing is None else missing, np.random.default_rng(seed)
    )
    damaged = picture.pixels.copy()
    damaged[lost] = 0 if picture.metadata.cmyk else full_range(damaged.dtype)
    write_image(mask_out, Picture(lost.view("uint8") * 255, None, Metadata(is_signal=picture.metadata.is_signal)))
    _write(output, picture, damaged, f"{lost.mean():.1%} of the pixels lost; the mask is {mask_out}", quiet)


def blur_command(
    source: Path,
    output: Path,
    kernel: str,
    boundary: str,
    noise: float,
    as_float: bool,
    seed: int,
    quiet: bool,
) -> None:
    kernels = Kernels(kernel)
    check_outputs([output], kernels.files)
    picture = _read(source, [output], as_float)
    with blame_file(source):
        taps = kernels.kernel(source, picture.pixels.shape)
        blurred = blur(picture.pixels, taps, boundary == "circular", noise, np.random.default_rng(seed))
    _write(output, picture, blurred, f"blurred by {kernels.name(source)}, with noise {noise:g}", quiet)


def noise_command(source: Path, output: Path, noise: float, as_float: bool, seed: int, quiet: bool) -> None:
    picture = _read(source, [output], as_float)
    with blame_file(source):
        _write(
            output,
            picture,
            add_noise(picture.pixels, noise, np.random.default_rng(seed)),
            f"noise {noise:g} added",
            quiet,
        )


def sense_command(source: Path, output: Path, operator: str, rate: float, noise: float, seed: int, quiet: bool) -> None:
    check_suffix(output, (".npz",))
    check_outputs([output], [source])
    with blame_file(source):
        measurements = sense(to_rgb(read_image(source)).pixels, operator, rate, noise, np.random.default_rng(seed))
    save_measurements(output, measurements)
    if not quiet:
        say(f"{output}: {measurements['values'].size} {operator} measurements")


def defocus_command(source: Path, output: Path, frames: int, blur: float, noise: float, seed: int, quiet: bool) -> None:
    picture = read_image(source)
    fits_png = picture.pixels.dtype.kind == "u" and picture.channels in (1, 3)
    targets = [output / f"{number}.{'png' if fits_png else 'tif'}" for number in range(1, frames + 1)]
    make_folder(output)
    check_outputs(targets, [source])
    with blame_file(source):
        for target, frame in zip(
            targets, defocus(picture.pixels, frames, blur, noise, np.random.default_rng(seed)), strict=True
        ):
            _write(target, picture, frame, "written", quiet)


def _read(source: Path, outputs: list[Path], as_float: bool = False) -> Picture:
    for output in outputs:
        choose_format(output)
    check_outputs(outputs, [source])
    picture = add_headroom(read_image(source))
    if as_float:
        picture = replace(picture, pixels=to_depth(picture.pixels, "float32"))
        picture = picture.with_metadata(stored_type=None, stored_white=None, bits=None)
    if "floats" not in choose_format(outputs[0], picture).holds and as_float:
        raise click.UsageError("--float needs an output that ends in .tif or .npy")
    return picture


def _write(output: Path, picture: Picture, pixels: np.ndarray, what: str, quiet: bool) -> None:
    write_image(output, replace(picture, pixels=pixels))
    if not quiet:
        say(f"{output}: {what}")
