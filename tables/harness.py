"""Runs a table's commands and writes its page."""

import argparse
import hashlib
import inspect
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import tifffile
from PIL import Image

from benchmarks.common import CSCTOOL, DATA, RESULTS, find_data
from tables.sections import Section

Value = TypeVar("Value")

QUICK_WARNING = (
    "**Quick run.** Inputs and iterations are cut down to show that the table can be made. "
    "These figures do not compare with the printed ones."
)


class Outcome(NamedTuple):
    stdout: str
    seconds: float  # Of the whole command, start-up included.


class Score(NamedTuple):
    psnr: float
    seconds: float
    path: Path


def read(path: Path) -> np.ndarray:
    """An image as floats on 0-255, whatever its depth."""
    pixels = tifffile.imread(path) if path.suffix in (".tif", ".tiff") else np.asarray(Image.open(path))
    return pixels * (255.0 if pixels.dtype.kind == "f" else 255 / np.iinfo(pixels.dtype).max)


def psnr(result: Path, reference: Path, peak: float = 255) -> float:
    return float(10 * np.log10(peak**2 / np.mean((read(result).clip(0, 255) - read(reference)) ** 2)))


@dataclass
class Run:
    """One table's workplace. Commands run in `folder`, which starts empty."""

    quick: bool
    folder: Path
    data: Path = DATA
    commands: list[str] = field(default_factory=list)

    def pick(self, full: Value, quick: Value) -> Value:
        return quick if self.quick else full

    def source(self, name: str) -> Path:
        """A file or folder of the public data."""
        return find_data(name, self.data)

    def image(self, name: str, *, grey: bool = True, crop: int | None = None) -> Path:
        """A PNG copy of a public image, cut to its central `crop` × `crop` pixels."""
        image = Image.open(self.source(name)).convert("L" if grey else "RGB")
        if crop:
            width, height = min(crop, image.width), min(crop, image.height)
            left, top = (image.width - width) // 2, (image.height - height) // 2
            image = image.crop((left, top, left + width, top + height))
        path = self.folder / f"{'grey' if grey else 'colour'}{crop or ''}" / Path(name).with_suffix(".png")
        path.parent.mkdir(parents=True, exist_ok=True)
        image.save(path)
        return path

    def csctool(self, *words: object) -> Outcome:
        """Run one command, or stop the table with its error. With no --seed, every command takes the seed 0."""
        command = self._record(words)
        start = time.perf_counter()
        done = subprocess.run([*CSCTOOL, *map(str, words)], cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{command}\nfailed in {self.folder}:\n{done.stderr}")
        return Outcome(done.stdout, time.perf_counter() - start)

    def score(self, *words: object, reference: Path, peak: float = 255, suffix: str = ".png") -> Score:
        """Run a restoring command, given without its -o, and measure its result against `reference`."""
        path = self.folder / f"result-{len(self.commands)}{suffix}"
        seconds = self.csctool(*words, "-o", path).seconds
        return Score(psnr(path, reference, peak), seconds, path)

    def learn(self, *words: object) -> Path:
        """The dictionary that `csctool learn` makes of these words, learned once for all tables that ask alike."""
        key = hashlib.sha256(self._shorten(words).encode())
        for named in (self.folder / str(word) for word in words):
            for file in filter(Path.is_file, [named, *sorted(named.glob("*"))]):
                key.update(file.read_bytes())
        kept = self.folder.parent / f"dictionary-{key.hexdigest()[:12]}.npz"
        if kept.exists():
            self._record(("learn", *words, "-o", kept))
        else:
            # Moved only when whole, since an interrupted `learn` leaves its checkpoint behind.
            self.csctool("learn", *words, "-o", kept.name)
            (self.folder / kept.name).replace(kept)
        return kept

    def _shorten(self, words: Iterable[object]) -> str:
        places = {f"{self.folder}/": "", f"{self.folder.parent}/": "", f"{self.data}/": "data/"}
        text = shlex.join(map(str, words))
        for place, short in places.items():
            text = text.replace(place, short)
        return text

    def _record(self, words: Iterable[object]) -> str:
        self.commands.append(f"csctool {self._shorten(words)}")
        return self.commands[-1]


Maker = Callable[[Run], Iterable[Section]]
_makers: dict[str, dict[str, Maker]] = {}


def table(maker: Maker) -> Maker:
    """Register a table. Its docstring opens its page: the first line as the title, the rest as the method."""
    _makers.setdefault(maker.__module__, {})[maker.__name__] = maker
    return maker


def make_page(paper: str, maker: Maker, quick: bool, results: Path = RESULTS) -> Path:
    """Run one table. The page is written last, so that make takes only a finished table as made."""
    name = f"{paper}-{maker.__name__}"
    folder = (results / "work" / ("quick" if quick else "full") / name).resolve()
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    run, stem = Run(quick, folder), f"{name}-quick" if quick else name

    start = time.perf_counter()
    sections = [section.write(results / f"{stem}-{number}") for number, section in enumerate(maker(run), 1)]
    seconds = time.perf_counter() - start

    title, _, method = (inspect.getdoc(maker) or name).partition("\n")
    footer = f"Made by `make {name}{' QUICK=1' * quick}` in {seconds:.0f} s on {os.cpu_count()} cores."
    commands = "<details><summary>Commands</summary>\n\n```\n" + "\n".join(run.commands) + "\n```\n</details>"
    parts = [f"# {title.rstrip('.')}", QUICK_WARNING * quick, method.strip(), *sections, footer, commands]
    draft = folder / "page.md"
    draft.write_text("\n\n".join(filter(None, parts)) + "\n", encoding="utf-8")
    page = draft.replace(results / f"{stem}.md")
    print(f"{page} ({seconds:.0f} s)")
    return page


def main() -> None:
    """The command line of a paper's module."""
    makers, paper = _makers["__main__"], Path(sys.argv[0]).stem
    parser = argparse.ArgumentParser(f"python -m tables.{paper}", epilog="QUICK=1 makes small versions.")
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(makers)}; all by default")
    names = parser.parse_args().tables or list(makers)
    if unknown := [name for name in names if name not in makers]:
        parser.error(f"no table {unknown[0]}; choose from {', '.join(makers)}")
    for name in names:
        make_page(paper, makers[name], quick=os.environ.get("QUICK", "") not in ("", "0"))
