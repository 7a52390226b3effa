"""The --kernel flag, for `deblur` and `degrade blur`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from csctool.errors import InputError
from csctool.files.faults import about

if TYPE_CHECKING:
    import numpy as np

kernel_option = click.option(
    "--kernel",
    required=True,
    type=click.Path(readable=False),
    metavar="KERNEL",
    help="box:9, gaussian:1.6, disk:4 or motion:10,45; an image, text, .npy or .mat file; or a folder matched by name.",
)


class Kernels:
    """Finds each image's kernel."""

    def __init__(self, text: str) -> None:
        from csctool.files.folders import Companions
        from csctool.files.kernels import KERNEL_SUFFIXES, is_kernel_name, named_kernel, read_kernel

        self._text = text
        self._files = None if is_kernel_name(text) else Companions(Path(text), "kernel", KERNEL_SUFFIXES)
        self.files = self._files.files if self._files else []
        if self._files:
            self._shared = None if self._files.is_folder else read_kernel(Path(text))
            return
        try:
            self._shared = named_kernel(text)
        except InputError as error:
            raise click.BadParameter(str(error), param_hint="'--kernel'") from error

    def name(self, source: Path) -> str:
        return str(self._files.of(source)) if self._files else self._text

    def kernel(self, source: Path, shape: tuple[int, ...]) -> "np.ndarray":
        from csctool.files.kernels import read_kernel
        from csctool.tasks.deblur import checked_kernel

        kernel = read_kernel(Path(self.name(source))) if self._shared is None else self._shared
        with about(f"{source}, with the kernel {self.name(source)}"):
            return checked_kernel(kernel, shape)
