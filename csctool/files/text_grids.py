"""A grid of numbers in text, as programs and spreadsheets save it. What could mean two things is refused."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from csctool.errors import InputError
from csctool.files.limits import MAX_TEXT_BYTES
from csctool.files.streams import on_disk

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans({"\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_NUMBER = re.compile(r"([+-]?(?:\d++[.,]?\d*+|[.,]\d+)(?:[ed][+-]?\d+)?)(?:/(0*[1-9]\d*)| ?(%))?", re.IGNORECASE)
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity|na|n/a|null|none)|#(n/a|[a-z/0]+[!?])", re.IGNORECASE)
_NUMBERS_ONLY = re.compile(r"(?=.*\d)[-+\d.,;|/%eEdD\s\"']+")
_COMMENT = re.compile(r"(^\s*(%|//|```)|^\"?sep=|(^|\s)#(?!N/A|[A-Z/0]+[!?])).*")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_grid(path: Path) -> np.ndarray:
    lines = _split_lines(read_text(path))
    texts = [line for _, line in lines]
    delimiter = _find_delimiter(list(filter(_NUMBERS_ONLY.fullmatch, texts)) or texts)
    rows = [_Row(number, _split_cells(line, delimiter)) for number, line in lines]
    rows = _drop_headings([row for row in rows if any(row.cells)])
    if delimiter == ",":
        _refuse_split_decimals(rows)
    rows = _trim_columns(rows)
    _refuse_thousands(rows, ",." if delimiter in (";", "\t") else ",")
    return np.array([[_parse_value(cell, row.line) for cell in row.cells] for row in rows])


def read_text(path: Path) -> str:
    if on_disk(path).stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"it is over the limit of {MAX_TEXT_BYTES // 10**6} MB for text; save it as .npy")
    content = on_disk(path).read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if not encoding and b"\0" in (start := content.rstrip(b"\0")[:200]):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # Every code page agrees on the digits.
    if re.search(r"[\0-\x08]", text.rstrip("\0")):
        raise InputError("this is not text, an image, or a .npy, .npz or .mat file")
    return unicodedata.normalize("NFKC", text.rstrip("\0")).translate(_PLAIN)


def _split_lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines, less comments. An array as NumPy or MATLAB prints it gives a line for each row."""
    found = []
    for number, whole in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = _COMMENT.sub("", whole)
        printed = re.split(r"\]\s*+,?\s*+\[|;", re.sub(r"^\s*\w+\s*=\s*(?=\[)", "", line))
        rows = [row for part in printed if (row := part.strip("[], \t"))]
        is_printed = ("[" in line or "]" in line) and all(map(_NUMBERS_ONLY.fullmatch, rows))
        found += [(number, row) for row in (rows if is_printed else [line]) if row.strip()]
    return found


def _find_delimiter(lines: list[str]) -> str | None:
    """None stands for runs of white space."""
    text = "\n".join(line.strip().rstrip(";") for line in lines)
    for mark in ";|":
        if mark in text:
            return mark
    if "\t" in text and not re.search(r",\t|\t,|[.,]\d+ +[-+\d]", text):
        return "\t"
    return "," if "," in text and not re.search(r"[\d\"]\s*[ \t]\"?[-+.\d]", text.replace("\n", "_")) else None


def _split_cells(line: str, delimiter: str | None) -> list[str]:
    line = line if delimiter == ";" else line.rstrip("; ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if delimiter else line.split()
    except csv.Error as error:
        raise InputError(f"it is not a grid of numbers ({error})") from error
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell))


def _drop_headings(rows: list[_Row]) -> list[_Row]:
    """Drop titles and column headings, and the row numbers under an empty heading."""
    width = len(list(filter(None, rows[-1].cells))) if rows else 0
    start = next((at for at, row in enumerate(rows) if not _is_title(list(filter(None, row.cells)), width)), None)
    if start is None:
        raise InputError("it holds no rows of numbers")
    heading, rows = rows[start - 1].cells if start else [], rows[start:]
    first = list(filter(None, rows[0].cells))
    if len(rows) > 1 and len(first) > 1 and _counts_up(first):
        if not rows[0].cells[0] and all(row.cells[0] for row in rows[1:]):
            heading, rows = rows[0].cells, rows[1:]
        elif not all(cell.isdecimal() for row in rows for cell in row.cells if cell):
            raise InputError(
                f"line {rows[0].line} could be column numbers or values; delete it, or write the values as 1.0"
            )
    if len(heading) == len(rows[0].cells) and len(rows) > 1 and _counts_up([row.cells[0] for row in rows]):
        if not heading[0]:
            return [_Row(row.line, row.cells[1:]) for row in rows]
        if len(rows) > 2:
            raise InputError("the first column could be row numbers or values; delete it, or the line of headings")
    return rows


def _is_title(cells: list[str], width: int) -> bool:
    if _is_value(cells[0]) and len(cells) == width:
        return False
    # A row of numbers with a slip in it is no title: it must be reported.
    words = sum(not _is_value(cell) and bool(re.search(r"^[^\W\d]|[^\W\d]{2}|^[-=*_]+$", cell)) for cell in cells)
    return 2 * words > len(cells) or (words > 0 and len(cells) != width and not _is_value(cells[0]))


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def _refuse_split_decimals(rows: list[_Row]) -> None:
    """Commas that may be decimal marks: every other cell is then 0, and none has a point."""
    split = [row for row in rows if len(row.cells) % 2 == 0 and set(row.cells[::2]) <= {"0", "-0"}]
    plain = any(re.search("[.,]", cell) for row in rows for cell in row.cells)
    if split and not plain and len(split) + sum(row.cells == ["0"] for row in rows) == len(rows):
        raise InputError(
            f"line {split[0].line}: the comma in '{','.join(split[0].cells[:2])}' could be a decimal mark or "
            "separate two cells; write decimals with a point, or separate cells with spaces"
        )


def _trim_columns(rows: list[_Row]) -> list[_Row]:
    """Trim the empty columns at either side, and insist on a value in every other cell."""
    filled = [[column for column, cell in enumerate(row.cells) if cell] for row in rows]
    if [] in filled:
        raise InputError(f"line {rows[filled.index([])].line} has a row number but no values")
    left, right = min(columns[0] for columns in filled), filled[0][-1] + 1
    for row, columns in zip(rows, filled, strict=True):
        for cell in filter(None, row.cells):
            if not _is_value(cell):
                raise InputError(f"line {row.line}: {cell[:30]!r} is not a number")
        if len(columns) != len(filled[0]):
            raise InputError(
                f"line {row.line} has {len(columns)} values, but line {rows[0].line} has {len(filled[0])}; "
                "every row needs as many, with 0 in empty cells"
            )
        if columns != list(range(left, right)):
            raise InputError(f"line {row.line} has an empty cell; write 0 in it")
    return [_Row(row.line, row.cells[left:right]) for row in rows]


def _refuse_thousands(rows: list[_Row], marks: str) -> None:
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    for mark in marks:
        marked = [(line, cell) for line, cell in cells if mark in cell]
        grouped = all(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}", cell) for _, cell in marked)
        if marked and grouped and any(mark not in cell and cell.strip("0.,") for _, cell in cells):
            raise InputError(
                f"line {marked[0][0]}: in {marked[0][1]!r} the '{mark}' could mark decimals or thousands; "
                "save it without thousands separators, or with more decimals"
            )


def _parse_value(cell: str, line: int) -> float:
    match = _NUMBER.fullmatch(cell)
    if not match:
        raise InputError(f"line {line} holds {cell}; every value must be a finite number")
    number, denominator, percent = match.groups()
    return float(number.lower().replace(",", ".").replace("d", "e")) / (100 if percent else float(denominator or 1))
