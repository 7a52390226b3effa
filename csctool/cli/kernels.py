"""What --kernel and --save-kernel point to."""

import os
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from csctool.errors import InputError
from csctool.estimation.blur.psf import Blur, check_kernel, make_named_kernel
from csctool.files.faults import blame_file
from csctool.files.folders import PairedFiles, list_files, make_folder, name_outputs
from csctool.files.kernels import KERNEL_SUFFIXES, check_kernel_target, is_kernel_name, read_kernel
from csctool.files.output import check_outputs


class Kernels:
    """Finds each image's kernel."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._files = None if is_kernel_name(text) else PairedFiles(Path(text), "kernel", KERNEL_SUFFIXES)
        self.files = self._files.files if self._files else []
        if self._files:
            self._shared = None if self._files.is_folder else read_kernel(Path(text))
            return
        try:
            self._shared = make_named_kernel(text)
        except InputError as error:
            raise click.BadParameter(str(error), param_hint="'--kernel'") from error

    def name(self, source: Path) -> str:
        return str(self._files.of(source)) if self._files else self._text

    def kernel(self, source: Path, shape: tuple[int, ...]) -> np.ndarray:
        kernel = read_kernel(Path(self.name(source))) if self._shared is None else self._shared
        with blame_file(f"{source}, with the kernel {self.name(source)}"):
            return check_kernel(kernel, shape)


def plan_kernel_files(
    typed: str | None, inputs: Sequence[Path], output: str, report: Path | None, also_read: Sequence[Path | None]
) -> dict[Path, Path]:
    """Where each input's kernel is saved. That must not replace any other file that the command reads or writes."""
    if typed is None:
        return {}
    path, sources = Path(typed), list_files(inputs)
    if path.is_dir() or typed.endswith(("/", os.sep)) or len(inputs) > 1 or inputs[0].is_dir():
        if not path.is_dir() and path.suffix.lower() in KERNEL_SUFFIXES:
            raise click.UsageError(f"with several inputs or a folder, --save-kernel must be a folder, not {path}")
        targets = name_outputs(path, sources, ".txt")
        make_folder(path)
    else:
        check_kernel_target(path)
        targets = [path]
    results = [Path(output), Path(output, sources[0].name)]
    clashes = [result for result in results if result.resolve() == targets[0].resolve()]
    check_outputs([*targets, report, *clashes], [*sources, *also_read])
    return dict(zip(sources, targets, strict=True))


def describe_blur(blur: Blur) -> str:
    names = {"shake": "camera shake", "disk": "defocus", "gaussian": "a Gaussian blur"}
    return f"found {names[blur.kind]}, {blur.size} pixels wide" if blur.kind in names else "no blur was found"
