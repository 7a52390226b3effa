"""What the tables of the two Fourier papers share."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from csctool.sparse.training_data import CONTRAST_UNIT
from tables import Picture, Run

DUAL_BETA = 0.5


class Learning(NamedTuple):
    dictionary: Path
    seconds: list[float]
    objectives: list[float]  # In the papers' units, where local contrast is 1.

    def iterations_to(self, goal: float) -> int:
        return int(np.argmax(np.array(self.objectives) <= goal)) + 1

    def by_iteration(self) -> tuple[range, list[float]]:
        return range(1, len(self.objectives) + 1), self.objectives


def learn_normalised(
    run: Run, images: Path, method: str, beta: float, flags: Sequence[object], normalise: str = "contrast"
) -> Learning:
    """Learn as both papers do to compare objectives: on contrast-normalised images, with circular boundaries."""
    dictionary = run.folder / f"learned-{len(run.commands)}.npz"
    report = dictionary.with_suffix(".json")
    settings = "--normalise", normalise, "--boundary", "circular", "--lambda", beta * CONTRAST_UNIT
    run.csctool("learn", images, "--method", method, *settings, *flags, "--report", report, "-o", dictionary)
    rows = json.loads(report.read_text())
    objectives = [row["objective"] / CONTRAST_UNIT**2 for row in rows]
    return Learning(dictionary, [row["seconds"] for row in rows], objectives)


def crop_city(run: Run, count: int, side: int) -> Path:
    """A folder of crops at random places in one photograph of a city."""
    scene, folder = Image.open(run.source("photos/city.png")), run.folder / f"city-{count}"
    folder.mkdir(exist_ok=True)
    for number, (left, top) in enumerate(np.random.default_rng(0).integers(0, min(scene.size) - side, (count, 2))):
        scene.crop((left, top, left + side, top + side)).save(folder / f"{number}.png")
    return folder


def draw_atoms(run: Run, title: str, dictionary: Path) -> Picture:
    path = run.folder / f"atoms-{len(run.commands)}.png"
    run.csctool("show", dictionary, "-o", path)
    return Picture(title, path)
