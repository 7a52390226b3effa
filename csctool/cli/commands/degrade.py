"""csctool degrade"""

import click

from csctool.cli import options
from csctool.cli.commands import Declared

_shared = options.together(
    click.argument("source", metavar="IN", type=options.PATH),
    options.max_pixels_option,
    options.seed_option,
    options.quiet_option,
)
_float_option = click.option("--float", "as_float", is_flag=True, help="Write unclipped floats, to .tif or .npy.")


def _noise_option(default: float) -> options.Decorator:
    help = "Standard deviation of the Gaussian noise to add, in 8-bit levels."
    return click.option("--noise", type=options.Number(0, 1e6), default=default, show_default=True, help=help)


@click.group("degrade")
def degrade() -> None:
    """Damage an image on purpose, to make test inputs.

    \b
    Example:
      csctool degrade noise clean.png --noise 25 -o noisy.png
    """


@degrade.command("mask", cls=Declared)
@options.output_option("The damaged image, white where pixels are lost.")
@click.option(
    "--mask-out",
    type=options.OUTPUT,
    metavar="FILE",
    help="The mask.  [default: the output's name, ending in -mask.png]",
)
@click.option(
    "--kind", type=click.Choice(["random", "scratches", "text", "holes"]), default="random", show_default=True
)
@click.option(
    "--missing",
    type=options.Number(0, 1, max_open=True),
    help="The share of pixels to lose.  [default: 0.5, 0.03, 0.12 or 0.05, by kind]",
)
@options.quality_option
@_shared
def mask_command() -> None:
    """Lose pixels, for inpaint.

    \b
    Example:
      csctool degrade mask clean.png --missing 0.5 -o damaged.png --mask-out mask.png
    """


@degrade.command("blur", cls=Declared)
@options.output_option("The blurred image.")
@click.option("--kernel", required=True, type=options.KERNEL, metavar="KERNEL", help=options.KERNEL_HELP)
@options.boundary_option(
    "open: the scene outside the frame is the image's mirror image. circular: the blur wraps round."
)
@_noise_option(0)
@_float_option
@options.quality_option
@_shared
def blur_command() -> None:
    """Blur, for deblur.

    \b
    Example:
      csctool degrade blur clean.png --kernel motion:10,45 --noise 2 -o blurred.png
    """


@degrade.command("noise", cls=Declared)
@options.output_option("The noisy image.")
@_noise_option(25)
@_float_option
@options.quality_option
@_shared
def noise_command() -> None:
    """Add Gaussian noise, for denoise.

    \b
    Example:
      csctool degrade noise clean.png --noise 25 -o noisy.png
    """


@degrade.command("sense", cls=Declared)
@options.output_option("The measurements, as .npz.")
@click.option(
    "--operator", type=click.Choice(["circulant", "fourier", "matrix"]), default="circulant", show_default=True
)
@click.option(
    "--rate", type=options.Number(0, 1, min_open=True), default=0.1, show_default=True, help="Measurements per pixel."
)
@_noise_option(0)
@_shared
def sense_command() -> None:
    """Take compressed measurements, for cs-recover.

    \b
    Example:
      csctool degrade sense clean.png --rate 0.2 -o measurements.npz
    """


@degrade.command("defocus", cls=Declared)
@options.output_option("The folder for the frames.", "FOLDER")
@click.option("--frames", type=click.IntRange(2, 1000), metavar="N", default=6, show_default=True, help="How many.")
@click.option(
    "--blur",
    type=options.Number(0, 100, min_open=True),
    default=5,
    show_default=True,
    help="The Gaussian blur's σ, in pixels, at the greatest distance from the focus.",
)
@_noise_option(1)
@_shared
def defocus_command() -> None:
    """Make a focus stack over a random depth map, for fuse.

    The frames are named 1, 2, 3... They are PNG, or TIFF if the image needs that.

    \b
    Example:
      csctool degrade defocus clean.png --frames 4 -o stack/
    """
