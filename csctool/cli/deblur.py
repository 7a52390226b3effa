"""csctool deblur"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from csctool.cli.blurring import Kernels, kernel_option
from csctool.cli.options import boundary_option, inputs_argument, noise_option, restoring_options


@click.command("deblur")
@inputs_argument
@kernel_option
@noise_option()
@boundary_option("open: the scene goes on past the frame, as in a photograph. circular: the blur wraps round.")
@restoring_options
def command(kernel: str, boundary: str, **shared: Any) -> None:
    """Undo a known blur.

    \b
    Examples:
      csctool deblur soft.png --kernel gaussian:1.6 -o sharp.png
      csctool deblur shaken.jpg --kernel shake.txt -o sharp.png
    """
    from csctool.cli.batch import Job, Request, restore_all
    from csctool.files.images import read_image
    from csctool.tasks.deblur import run_deblur

    request = Request(**shared)
    kernels = Kernels(kernel)

    def load(source: Path) -> Job:
        picture = read_image(source, request.max_pixels)
        restore = partial(run_deblur, picture.pixels, kernels.kernel(source, picture.pixels.shape), boundary)
        return Job(picture, restore, {"kernel": kernels.name(source)})

    restore_all(request, load, kernels.files)
