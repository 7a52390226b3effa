"""The four restoring commands."""

import click

from csctool.cli import options
from csctool.cli.commands import Declared


@click.command("inpaint", cls=Declared)
@options.inputs_argument
@options.mask_options
@options.noise_option(
    "Denoise the known pixels too: their noise, in 8-bit levels.  [default: they are left as they are]"
)
@options.restoring_options
def inpaint() -> None:
    """Fill lost pixels: scratches, text, holes.

    NaN pixels of a float image are filled too, and need no mask. A 1-D .npy signal is filled from the 1-D
    filters of --dictionary.

    \b
    Examples:
      csctool inpaint photo.png --mask scratches.png -o repaired.png
      csctool inpaint scans/ --mask-color '#ff00ff' --grow 1 -o repaired/
    """


@click.command("deblur", cls=Declared)
@options.inputs_argument
@click.option(
    "--kernel",
    type=options.KERNEL,
    metavar="KERNEL",
    help=f"{options.KERNEL_HELP}  [default: estimated from each image]",
)
@click.option(
    "--save-kernel",
    type=click.Path(readable=False),
    help="Write the estimated kernel to .txt, .csv, .npy, .png or .tif; with several inputs, to a folder.",
)
@click.option(
    "--max-blur",
    type=click.IntRange(min=3),
    metavar="N",
    help="The widest blur to look for, in pixels.  [default: 101]",
)
@options.noise_option()
@options.boundary_option("open: the scene goes on past the frame, as in a photograph. circular: the blur wraps round.")
@options.restoring_options
def deblur() -> None:
    """Undo camera shake, motion blur or defocus: deconvolution, blind or with a known PSF.

    The kernel is the point spread function (PSF). Without --kernel, an image in which no blur is found stays as it is.

    \b
    Examples:
      csctool deblur shaken.jpg -o sharp.jpg
      csctool deblur soft.png --kernel gaussian:1.6 -o sharp.png
      csctool deblur shaken.jpg --kernel shake.txt -o sharp.png
    """


@click.command("denoise", cls=Declared)
@options.inputs_argument
@options.noise_option("Assume white noise of this deviation, in 8-bit levels.  [default: a model is estimated]")
@click.option(
    "--strength",
    type=options.Number(min=0),
    default=1.0,
    show_default=True,
    help="Scale the noise that is assumed: under 1 keeps grain, over 1 smooths more.",
)
@options.restoring_options
def denoise() -> None:
    """Remove noise: a camera's, a scientific sensor's, or white.

    \b
    Examples:
      csctool denoise noisy.png -o clean.png
      csctool denoise portrait.jpg --strength 0.7 -o grainy.jpg
      csctool denoise night/ --noise 12 -o clean/ --report night.csv
    """


@click.command("cs-recover", cls=Declared)
@click.argument("inputs", metavar="MEASUREMENTS.npz...", nargs=-1, required=True, type=options.PATH)
@options.noise_option(
    "The noise's standard deviation, in 255ths of the values' unit.  [default: the file's, or estimated]"
)
@options.restoring_options
def cs_recover() -> None:
    """Recover images from compressed sensing measurements.

    A .tif or .npy result holds floats, and any other 8 bits. Results in a folder are .tif.

    \b
    Example:
      csctool cs-recover measurements.npz -o recovered.png
    """
