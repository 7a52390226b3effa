"""What the user sees: results on stdout; warnings, errors and progress on stderr."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from csctool.cli.process import end_start_up
from csctool.errors import InputWarning
from csctool.files.faults import subject

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


def say(line: str, *, err: bool = False) -> None:
    """Print a line, above any progress bar."""
    bars = sys.modules.get("tqdm")
    with bars.tqdm.external_write_mode() if bars else nullcontext():
        click.echo(line, err=err)


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[..., None]]:
    """Yield `show(share, note="")`, for a share from 0 to 1. It draws only on a terminal."""
    bar = None
    if not quiet and sys.stderr.isatty():
        from tqdm import tqdm

        bar = tqdm(total=1.0, desc=label, bar_format=_BAR, leave=False, dynamic_ncols=True, miniters=0)

    def show(share: float, note: str = "") -> None:
        if 0 < share < 1:
            end_start_up()
        if bar is not None:
            bar.set_postfix_str(note, refresh=False)
            bar.update(min(share, 1.0) - bar.n)

    with nullcontext() if bar is None else bar:
        yield show


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Show each warning once, as a line that names its file."""
    shown = set()

    def show(message: Warning | str, *origin: Any, **more: Any) -> None:
        line = f"Warning: {subject.get()}: {message}" if subject.get() else f"Warning: {message}"
        if line not in shown:
            shown.add(line)
            say(line, err=True)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield
