import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.common import find_set
from scripts.readme_table import JOBS, make_table
from tables import Picture, Plot, Row, Run, Table, psnr
from tables.harness import make_page
from tables.patch import IMAGES, damage

ROOT = Path(__file__).parents[2]


def example(run):
    """An example.

    How it was measured.
    """
    rows = [
        Row("a", 30.0, run.pick(31.0, 20.0), 33.0, quoted={"K-SVD": 29.0}, more={"filters": 81}),
        Row("b", 32.0, 31.5, quoted={"K-SVD": 28.0}),
    ]
    yield Table("Figures", rows, mean=True)
    yield Plot("Curves", "seconds", "objective", {"ours": ([1, 2], [4, 3])}, log_y=True)
    Image.new("L", (4, 4)).save(run.folder / "atoms.png")
    yield Picture("Atoms", run.folder / "atoms.png")


def test_a_page_sets_printed_figures_beside_ours(tmp_path):
    text = make_page("paper", example, False, tmp_path).read_text()
    assert text.startswith("# An example\n\nHow it was measured.")
    assert "| PSNR, dB | printed | ours | difference | our default | filters | K-SVD (quoted) |" in text
    assert "| a | 30.00 | 31.00 | +1.00 | 33.00 | 81 | 29.00 |" in text
    assert "| mean | 31.00 | 31.25 | +0.25 |  |  | 28.50 |" in text
    with (tmp_path / "paper-example-1.csv").open() as file:
        assert [row["difference"] for row in csv.DictReader(file)] == ["1.0", "-0.5", "0.25"]
    assert len(list(tmp_path.glob("paper-example-?.png"))) == 3


def test_a_quick_run_is_marked_and_leaves_the_full_one_alone(tmp_path):
    make_page("paper", example, False, tmp_path)
    full = {path: path.read_bytes() for path in tmp_path.glob("paper*")}
    page = make_page("paper", example, True, tmp_path)
    assert page.name == "paper-example-quick.md"
    assert "Quick run" in page.read_text()
    assert full == {path: path.read_bytes() for path in full}


def test_a_failed_command_leaves_no_page(tmp_path):
    def broken(run):
        yield Table("First", [Row("a", ours=1.0)])
        run.csctool("no-such-command")

    with pytest.raises(SystemExit, match="csctool no-such-command"):
        make_page("paper", broken, False, tmp_path)
    assert not list(tmp_path.glob("*.md"))


def test_missing_data_says_how_to_get_it(tmp_path):
    with pytest.raises(SystemExit, match="make data"):
        Run(True, tmp_path, tmp_path).image("standard/lena.png")


def test_a_set_is_used_whole_or_not_at_all(tmp_path):
    (tmp_path / "recovery").mkdir()
    for name in "castle.jpg", "stray.jpg":
        (tmp_path / "recovery" / name).touch()
    with pytest.raises(SystemExit, match=r"plane\.jpg is missing"):
        Run(True, tmp_path, tmp_path).source("recovery")
    with pytest.raises(SystemExit, match=r"plane\.jpg is missing"):
        find_set("recovery/*.jpg", tmp_path)
    (tmp_path / "recovery/plane.jpg").touch()
    assert [path.name for path in find_set("recovery/*.jpg", tmp_path)] == ["castle.jpg", "plane.jpg"]


@pytest.mark.parametrize("name", ["blind", "first_run", "fusion", "large", "noise"])
def test_a_benchmark_without_its_images_says_how_to_get_them(name, tmp_path):
    command, settings = [sys.executable, "-m", f"benchmarks.{name}"], os.environ | {"DATA": str(tmp_path)}
    done = subprocess.run(command, cwd=ROOT, env=settings, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "make data" in done.stderr
    assert "Traceback" not in done.stderr


def test_psnr_is_the_same_at_any_depth(tmp_path):
    Image.new("L", (4, 4), 100).save(tmp_path / "clean.png")
    Image.fromarray(np.full((4, 4), 110 / 255, np.float32)).save(tmp_path / "float.tif")
    Image.fromarray(np.full((4, 4), 110 * 257, np.uint16)).save(tmp_path / "deep.png")
    for name in "float.tif", "deep.png":
        assert psnr(tmp_path / name, tmp_path / "clean.png", peak=100) == pytest.approx(20)


def test_nu_is_in_the_units_in_which_the_command_takes_the_noise(tmp_path, cat):
    (source := tmp_path / IMAGES["Lena"]).parent.mkdir()
    Image.fromarray(cat[:32, :32]).save(source)
    run = Run(True, tmp_path, tmp_path)
    case = damage(run, "Lena", "sense", 0.3, 0.1)
    case.score(run, "--method", "tv", "--report", "report.json")
    assert case.nu == pytest.approx(json.loads((tmp_path / "report.json").read_text())[0]["noise"])


def test_make_finds_each_table_and_makes_it_once(tmp_path, outside_make):
    for folder in "tables", "results":
        (tmp_path / folder).mkdir()
    (tmp_path / "pyproject.toml").touch()
    (tmp_path / "tables/paper.py").write_text("@table\ndef one(run):\ndef helper():\n@table\ndef two(run):\n")
    (tmp_path / "results/paper-one.md").touch()

    def planned(*words):
        command = ["make", "-n", "-f", ROOT / "Makefile", "tables", "DATA=copy", *words]
        lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
        return [line.split()[-1] for line in lines if "-m tables.paper" in line or "fetch_data" in line]

    assert planned() == ["two"]
    assert planned("QUICK=1") == ["one", "two"]


def test_the_readme_table_keeps_the_rows_that_we_lose():
    ours, theirs = {"psnr": 30.0, "seconds": 6.0, "cores": 2.0}, {"psnr": 31.0, "seconds": 2.0, "cores": 1.0}
    figures = {suite: {"normal": ours} | dict.fromkeys(job.peers, theirs) for suite, job in JOBS.items()}
    head, _, *rows = make_table(figures).splitlines()
    assert len(rows) == sum(len(job.peers) for job in JOBS.values())
    assert all(row.endswith("| 31.00 | 1.0 | 3 |") and row.count("|") == head.count("|") for row in rows)
