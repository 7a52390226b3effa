"""Reports: a row for each file, as JSON or CSV."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from csctool.files.output import check_suffix, replacing


def check_report(path: Path | None) -> None:
    if path:
        check_suffix(path, (".json", ".csv"))


def write_report(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a list of objects, or a table whose columns are all the rows' keys."""
    text = _as_csv(rows) if path.suffix.lower() == ".csv" else json.dumps(_plain(rows), indent=2) + "\n"
    with replacing(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON has no infinity, which is the PSNR of an exact result.
    return str(value) if isinstance(value, Path) else value


def _as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    table = csv.DictWriter(text, list({key: None for row in rows for key in row}))
    table.writeheader()
    table.writerows({key: _cell(value) for key, value in _plain(row).items()} for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return value
