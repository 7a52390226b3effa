"""Write the README's comparison from the figures that `make bench` left: `python -m scripts.readme_table`."""

import json
import re
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import FIGURES

README = Path(__file__).parents[1] / "README.md"
HEAD = "| job | damage | csctool | peer | its dB | its cores | csctool's time |"
RULE = "| --- | --- | ---: | --- | ---: | ---: | ---: |"


class Job(NamedTuple):
    words: str
    page: str
    damage: str
    peers: dict[str, str]


FAST = {"fsr-fast": "OpenCV's FSR_FAST, borders mirrored"}
BEST = {"fsr-best": "OpenCV's FSR_BEST, borders mirrored"}
BIHARMONIC = {"biharmonic": "scikit-image's biharmonic"}
JOBS = {
    "camera": Job(
        "a camera's noise", "noise", "real", {"bm3d": "BM3D, told a level", "nlm": "OpenCV's non-local means, likewise"}
    ),
    "noise": Job("white noise, grey, level given", "unrolled", "made", {"bm3d": "BM3D"}),
    "shake": Job("circular camera shake, grey, kernel given", "unrolled", "made", {"bm3d": "BM3D"}),
    "half-small": Job("half of the pixels lost", "groups", "made", BEST | FAST),
    "text": Job("text over a photograph", "groups", "made", FAST | BIHARMONIC),
    "scratches": Job("scratches", "groups", "made", FAST | BIHARMONIC),
    "hand-held": Job("hand-held focus stack", "fusion", "made by csctool", {"enfuse": "Hugin and enfuse"}),
}


def make_table(figures: dict[str, dict[str, dict[str, float]]]) -> str:
    lines = [HEAD, RULE]
    for suite, job in JOBS.items():
        ours = figures[suite]["normal"]
        first = f"[{job.words}](docs/results/{job.page}.md) | {job.damage} | {ours['psnr']:.2f} "
        for tool, name in job.peers.items():
            theirs = figures[suite][tool]
            share = ours["seconds"] / theirs["seconds"]
            lines.append(f"| {first}| {name} | {theirs['psnr']:.2f} | {theirs['cores']:.1f} | {share:.2g} |")
            first = "| | "
    return "\n".join(lines)


if __name__ == "__main__":
    try:
        table = make_table(json.loads(FIGURES.read_text()))
    except (FileNotFoundError, KeyError) as error:
        sys.exit(f"{FIGURES} lacks a figure ({error}); run `make bench`, with Hugin and enfuse installed")
    text = re.sub(r"^\| job \|.*(\n\|.*)*", lambda _: table, README.read_text(encoding="utf-8"), flags=re.MULTILINE)
    README.write_text(text, encoding="utf-8")
