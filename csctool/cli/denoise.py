"""csctool denoise"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from csctool.cli.options import inputs_argument, noise_option, restoring_options


@click.command("denoise")
@inputs_argument
@noise_option()
@restoring_options
def command(**shared: Any) -> None:
    """Remove noise.

    \b
    Examples:
      csctool denoise noisy.png -o clean.png
      csctool denoise night/ --noise 12 -o clean/ --report night.csv
    """
    from csctool.cli.batch import Job, Request, restore_all
    from csctool.files.images import read_image
    from csctool.tasks.denoise import run_denoise

    request = Request(**shared)

    def load(source: Path) -> Job:
        picture = read_image(source, request.max_pixels)
        if picture.metadata.is_signal:
            from csctool.tasks.signals import restore_signal

            return Job(picture, partial(restore_signal, picture.pixels, None))
        return Job(picture, partial(run_denoise, picture.pixels))

    restore_all(request, load)
