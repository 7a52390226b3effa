"""Puts a file's name on the errors and warnings that concern it."""

import os
import stat
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, wraps
from pathlib import Path
from typing import TypeVar

from csctool.errors import InputError
from csctool.files.streams import on_disk

Found = TypeVar("Found")

subject: ContextVar[Path | str | None] = ContextVar("subject", default=None)  # The file that a warning is about.


class FileError(InputError):
    """An `InputError` whose message already begins with its file's name."""


@contextmanager
def blame_file(path: Path | str) -> Iterator[None]:
    """Name `path` in any error or warning from the block, unless an inner block names another file."""
    token = subject.set(path)
    try:
        yield
    except (FileError, BrokenPipeError):
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from error
    except OSError as error:
        raise FileError(f"{path}: {(error.strerror or str(error)).lower()}") from error
    except MemoryError as error:
        raise FileError(f"{path}: there is not enough memory for it") from error
    finally:
        subject.reset(token)


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Report whatever a library raises on a broken file, which can be of any type, as that file's fault."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(f"this {kind} file is damaged or incomplete ({_summarise(error)})") from error


@contextmanager
def encoding(kind: str) -> Iterator[None]:
    """An encoder may refuse what an input's metadata asks of it."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, RuntimeError, TypeError, OverflowError, struct.error) as error:
        raise InputError(f"it cannot be written as {kind} ({_summarise(error)})") from error


def _summarise(error: Exception) -> str:
    return str(error).partition("\n")[0][:120] or type(error).__name__


def read_start(path: Path) -> bytes:
    """The start of a file, which tells its format whatever its name says."""
    path = on_disk(path)
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise InputError("this is a folder; give a file" if stat.S_ISDIR(mode) else "this is not a regular file")
    with path.open("rb") as stream:
        start = stream.read(128)
    if not start:
        raise InputError("the file is empty")
    return start


def identify_file(path: Path) -> tuple[int, int] | str:
    """A key that is equal for two names of one file, through links too."""
    try:
        status = on_disk(path).stat()
    except OSError:
        return os.path.realpath(on_disk(path))
    # Some network drives number no file. Most of those ignore letter case too.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(on_disk(path)).casefold()


def remember(survey: Callable[[Path], Found]) -> Callable[[Path], Found]:
    """Survey a large file once while it is unchanged, and not again for each of its pages."""
    recall = lru_cache(8)(lambda path, *stamp: survey(path))

    @wraps(survey)
    def look_up(path: Path) -> Found:
        status = path.stat()
        if status.st_size < 1 << 18:  # It may be rewritten within one tick of the clock.
            return survey(path)
        return recall(path.absolute(), status.st_ino, status.st_size, status.st_mtime_ns)

    return look_up
