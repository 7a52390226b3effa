"""csctool cs-recover"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from csctool.cli.options import PATH, noise_option, restoring_options


@click.command("cs-recover")
@click.argument("inputs", metavar="MEASUREMENTS.npz...", nargs=-1, required=True, type=PATH)
@noise_option("The noise's standard deviation, in 255ths of the values' unit.  [default: the file's, or estimated]")
@restoring_options
def command(**shared: Any) -> None:
    """Recover images from compressed measurements.

    A .tif or .npy result holds floats, and any other 8 bits. Results in a folder are .tif.

    \b
    Example:
      csctool cs-recover measurements.npz -o recovered.png
    """
    import numpy as np

    from csctool.cli.batch import Job, Request, restore_all
    from csctool.files.measurements import read_measurements
    from csctool.files.picture import Picture
    from csctool.tasks.cs_recover import run_cs_recover

    request = Request(**shared)

    def load(source: Path) -> Job:
        measurements = read_measurements(source, request.max_pixels)
        blank = Picture(np.broadcast_to(np.float32(0), measurements.shape))
        return Job(blank, partial(run_cs_recover, measurements), {"operator": measurements.operator}, is_image=False)

    restore_all(request, load, suffixes=(".npz",), result_suffix=".tif")
