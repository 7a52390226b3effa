"""Writes a result or a report whole or not at all, and finds out beforehand whether it can be written."""

import csv
import errno
import io
import json
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from csctool.errors import InputError
from csctool.files.faults import blame_file, identify_file
from csctool.files.streams import STDIN, STDOUT, on_disk

# Where a spreadsheet would find a formula. One that splits at semicolons or tabs misses the quotes round a later cell.
_FORMULA_START = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@])""")


class _CheckedFile(io.BufferedRandom):
    """Hides its descriptor. Given one, Pillow and NumPy write to it directly, and can miss that the disk is full."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse outputs that cannot be written, that are inputs, or that are one another. None is passed over."""
    sources = {identify_file(path) for path in inputs if path}
    taken = set()
    tried_folders = set()
    for path in filter(None, outputs):
        with blame_file(path):
            key = identify_file(path)
            if path == STDIN:
                raise InputError("this output cannot be -; give the name of a file")
            if key in sources:
                raise InputError("this is an input, which is never overwritten; choose another name for the output")
            if key in taken:
                raise InputError("two outputs would have this name; give each its own")
            taken.add(key)
            if path.is_dir():
                raise InputError("this is a folder; give the name of a file to write")
            if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
                raise InputError("it exists and cannot be written; choose another name for the output")
            target = Path(os.path.realpath(on_disk(path)))
            if target.parent not in tried_folders:
                _try_folder(target)
                tried_folders.add(target.parent)


def check_suffix(path: Path, suffixes: Collection[str]) -> None:
    if path.suffix.lower() not in suffixes and path not in (STDIN, STDOUT):
        with blame_file(path):
            raise InputError(f"the ending of the name chooses the format; use {', '.join(suffixes)}")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a hidden file beside `path`, which takes its place only if the block ends well."""
    with blame_file(path):
        target = Path(os.path.realpath(on_disk(path)))
        draft = _name_draft(target)
        try:
            with _CheckedFile(io.FileIO(draft, "x+")) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.raw.fileno())
            with suppress(OSError):  # There may be no older result, or no permissions on this file system.
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        except OSError as error:
            raise InputError(_explain_unwritable(error)) from error
        finally:
            with suppress(OSError):
                draft.unlink()


def _try_folder(target: Path) -> None:
    draft = _name_draft(target)
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(_explain_unwritable(error)) from error
    draft.unlink()


def _name_draft(target: Path) -> Path:
    return target.with_name(f".csctool-{os.urandom(6).hex()}.part")


def _explain_unwritable(error: OSError) -> str:
    if error.errno == errno.ENOENT:
        return "cannot be written, as its folder does not exist; create that first"
    return f"cannot be written: {(error.strerror or str(error)).lower()}"


def check_report(path: Path | None) -> None:
    if path:
        check_suffix(path, (".json", ".csv"))


def write_report(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a list of objects, or a table whose columns are all the rows' keys."""
    text = _as_csv(rows) if path.suffix.lower() == ".csv" else json.dumps(_make_plain(rows), indent=2) + "\n"
    with replacing(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def _make_plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _make_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_make_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON has no infinity, which is the PSNR of an exact result.
    return str(value) if isinstance(value, Path) else value


def _as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    columns = list({key: None for row in rows for key in row})
    csv.writer(text).writerow(columns)
    table = csv.DictWriter(text, columns, quoting=csv.QUOTE_NONNUMERIC)
    table.writerows({key: _make_cell(value) for key, value in _make_plain(row).items()} for row in rows)
    return text.getvalue()


def _make_cell(value: Any) -> Any:
    value = json.dumps(value) if isinstance(value, list | dict) else value
    return _FORMULA_START.sub("'", value) if isinstance(value, str) else value
