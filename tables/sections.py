"""The parts of a results page. Each writes its own CSV or picture beside the page and returns its Markdown."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure
from PIL import Image

Cell = float | str | None


@dataclass(frozen=True)
class Row:
    label: str
    printed: float | None = None  # The paper's figure for its own method.
    ours: float | None = None  # The same method, in csctool.
    default: float | None = None  # csctool with no --method, where it does the same job.
    quoted: Mapping[str, float] = field(default_factory=dict)  # Rivals' figures as the paper prints them.
    more: Mapping[str, Cell] = field(default_factory=dict)  # Anything else that was measured, such as seconds.

    def cells(self) -> dict[str, Cell]:
        difference = None if self.printed is None or self.ours is None else self.ours - self.printed
        figures = {"printed": self.printed, "ours": self.ours, "difference": difference, "our default": self.default}
        return {**figures, **self.more, **{f"{rival} (quoted)": value for rival, value in self.quoted.items()}}


@dataclass(frozen=True)
class Table:
    """Printed figures beside ours. Columns that no row fills are left out."""

    title: str
    rows: Sequence[Row]
    unit: str = "PSNR, dB"
    digits: int = 2
    mean: bool = False
    note: str = ""

    def write(self, stem: Path) -> str:
        cells = [row.cells() for row in self.rows]
        names = dict.fromkeys(name for row in cells for name in row)
        columns = {name: [row.get(name) for row in cells] for name in names}
        columns = {name: values for name, values in columns.items() if any(value is not None for value in values)}
        labels = [row.label for row in self.rows]
        picture = self._plot(labels, columns, stem)
        if self.mean:
            labels.append("mean")
            columns = {name: [*values, _mean(values)] for name, values in columns.items()}
        body = list(zip(labels, *columns.values(), strict=True))
        _write_csv(stem, ["case", *columns], body)

        lines = [[self.unit, *columns], ["---"] + ["---:"] * len(columns)]
        lines += [[label, *map(self._format, columns, values)] for label, *values in body]
        quoted = "Quoted columns are the paper's figures for methods not run here."
        return _paragraphs(
            f"## {self.title}",
            "\n".join(f"| {' | '.join(line)} |" for line in lines),
            quoted if any(row.quoted for row in self.rows) else "",
            self.note,
            picture,
            f"[CSV]({stem.name}.csv)",
        )

    def _format(self, column: str, value: Cell) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        sign = "+" if column == "difference" else ""
        return f"{value:{sign}d}" if isinstance(value, int) else f"{value:{sign}.{self.digits}f}"

    def _plot(self, labels: Sequence[str], columns: Mapping[str, list], stem: Path) -> str:
        markers = {"printed": "s", "ours": "o", "our default": "^"}
        if not markers.keys() & columns.keys():
            return ""
        figure = Figure(figsize=(7, 1.5 + 0.25 * len(labels)), layout="constrained")
        axes = figure.subplots()
        for colour, (name, marker) in enumerate(markers.items()):
            if name in columns:
                axes.plot(columns[name], range(len(labels)), f"C{colour}{marker}", label=name)
        axes.set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.5, -0.5), xlabel=self.unit)
        return _save(figure, self.title, stem)


@dataclass(frozen=True)
class Plot:
    """Curves, each a name with its (x values, y values)."""

    title: str
    x: str
    y: str
    curves: Mapping[str, tuple[Sequence[float], Sequence[float]]]
    log_x: bool = False
    log_y: bool = False
    note: str = ""

    def write(self, stem: Path) -> str:
        points = [(name, *point) for name, curve in self.curves.items() for point in zip(*curve, strict=True)]
        _write_csv(stem, ["curve", self.x, self.y], points)
        figure = Figure(figsize=(7, 4.5), layout="constrained")
        axes = figure.subplots()
        for name, (xs, ys) in self.curves.items():
            axes.plot(xs, ys, marker="o" if len(xs) < 15 else "", label=name)
        axes.set(xlabel=self.x, xscale="log" if self.log_x else "linear")
        axes.set(ylabel=self.y, yscale="log" if self.log_y else "linear")
        return _paragraphs(f"## {self.title}", _save(figure, self.title, stem), self.note, f"[CSV]({stem.name}.csv)")


@dataclass(frozen=True)
class Picture:
    """An 8-bit image that a command wrote, such as atoms or a fused scene."""

    title: str
    path: Path
    note: str = ""

    def write(self, stem: Path) -> str:
        with Image.open(self.path) as image:
            image.save(f"{stem}.png")
        return _paragraphs(f"## {self.title}", f"![{self.title}]({stem.name}.png)", self.note)


Section = Table | Plot | Picture


def _mean(values: Sequence[Cell]) -> float | None:
    # A mean over some rows only would not compare with its neighbours.
    numbers = [value for value in values if value is not None and not isinstance(value, str)]
    return fmean(numbers) if len(numbers) == len(values) else None


def _write_csv(stem: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    with Path(f"{stem}.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def _save(figure: Figure, title: str, stem: Path) -> str:
    figure.axes[0].grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(f"{stem}.png", dpi=110)
    return f"![{title}]({stem.name}.png)"


def _paragraphs(*texts: str) -> str:
    return "\n\n".join(filter(None, texts))
