"""Zisselman, Sulam and Elad: inpainting and learning. Their fusion scenes are in lobcod_fusion.py."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter

import csctool
from csctool.dictionary import Dictionary
from tables import Picture, Plot, Row, Run, Table, main, table
from tables.harness import read
from tables.sections import Section

LAM = 20
TRIED_LAMBDAS = 4, 2, 1, 0.5, 0.25
# SBDL and LoBCoD with filters from Fruit, then both with filters from the damaged image.
TABLE_II = {
    "barbara": (30.41, 30.93, 31.98, 32.50),
    "boat": (31.76, 31.82, 32.04, 32.27),
    "house": (36.17, 36.58, 36.19, 36.74),
    "lena": (35.92, 36.15, 36.01, 36.17),
    "peppers": (33.69, 33.54, 34.03, 34.48),
    "cameraman": (28.76, 28.88, 28.85, 29.04),
    "couple": (32.16, 32.46, 32.18, 32.56),
    "fingerprint": (30.91, 31.75, 30.96, 31.76),
    "hill": (33.12, 33.25, 33.21, 33.42),
    "man": (33.04, 33.18, 32.99, 33.25),
    "montage": (28.93, 29.18, 28.95, 29.23),
}


def inpaint_as_paper(clean: np.ndarray, lost: np.ndarray, filters: Dictionary, adapt: bool) -> tuple[float, float]:
    """Section VII-B, at the best λ: the PSNR of Equation 14's image, and of that with the known pixels put back."""
    base = uniform_filter(clean * ~lost, 8) / uniform_filter(1.0 * ~lost, 8)
    detail = (clean - base) * ~lost
    if adapt:
        filters = csctool.learn(detail / 255, masks=lost, normalise="none", init=filters, iterations=8, lam=10 / 255)
    codes = (csctool.sparse_code(detail, filters.atoms, lam, mask=lost, tolerance=0.3) for lam in TRIED_LAMBDAS)
    error = min((base + code.reconstruction - clean for code in codes), key=np.linalg.norm)
    plain, put_back = (float(10 * np.log10(255**2 / np.mean(each**2))) for each in (error, error * lost))
    return plain, put_back


@table
def table2(run: Run) -> Iterator[Section]:
    """LoBCoD, Table II: inpainting.

    Half of the pixels are lost, at random. "Ours" is the paper's recipe, through `sparse_code`: filters from Fruit, the
    8×8 mean of the known pixels as the base, and the λ that scores best on each image. Its image-specific filters go on
    from Fruit's for eight passes at λ = 10, which the paper leaves open. Each further column adds a departure: the
    known pixels are put back; `--dictionary` has a smoother base and λ by a rule; `--method lobcod` averages four
    turned copies of the shipped filters. Peppers is the 512×512 one, which the paper most likely used.
    """
    fruit = run.learn(run.source("fruit"), "--iterations", run.pick(100, 10))
    external: list[Row] = []
    specific: list[Row] = []
    for name in run.pick(list(TABLE_II), ["barbara", "house"]):
        source = "reference/peppers512.png" if name == "peppers" else f"standard/{name}.png"
        clean, mask = run.image(source, crop=run.pick(None, 96)), run.folder / f"{name}-mask.png"
        run.csctool("degrade", "mask", clean, "-o", f"{name}.png", "--mask-out", mask, "--missing", 0.5)
        inpaint = partial(run.score, "inpaint", f"{name}.png", "--mask", mask, reference=clean)
        default = inpaint().psnr
        for rows, (sbdl, printed), adapt in (
            (external, TABLE_II[name][:2], []),
            (specific, TABLE_II[name][2:], ["--adapt"]),
        ):
            ours, put_back = inpaint_as_paper(read(clean), read(mask) > 0, csctool.load_dictionary(fruit), bool(adapt))
            more = {
                "known put back": put_back,
                "`--dictionary`": inpaint("--dictionary", fruit, *adapt).psnr,
                "`--method lobcod`": inpaint("--method", "lobcod", *adapt).psnr,
            }
            rows.append(Row(name, printed, ours, default, {"SBDL": sbdl}, more))
    yield Table("External filters", external, mean=True)
    yield Table("Image-specific filters (`--adapt`)", specific, mean=True)


@table
def figure2(run: Run) -> Iterator[Section]:
    """LoBCoD, Figure 2: the objective against time on Fruit.

    81 filters of 8×8, with λ = 20, on ten images of 100×100 less their local means. Each curve is the objective that
    its learner reports. The paper's rivals are not built here; csctool's Fourier learners stand in their place.
    """
    curves = {}
    full = {"lobcod": 200, "lobcod-batch": 200, "admm": 40, "dual": 40}
    for method, iterations in run.pick(full, {"lobcod": 20, "lobcod-batch": 20, "dual": 3}).items():
        rows = learn_with_report(run, [run.source("fruit")], method, iterations, LAM)
        curves[method] = [row["seconds"] for row in rows], [row["objective"] for row in rows]
    yield Plot("Objective on the training images", "seconds", "objective", curves, log_x=True, log_y=True)
    run.csctool("show", "lobcod.npz", "-o", "filters.png")
    yield Picture("The filters of stochastic LoBCoD (Figure 4)", run.folder / "filters.png")


@table
def figure3(run: Run) -> Iterator[Section]:
    """LoBCoD, Figure 3: learning from a stream, scored on other images.

    Filters learn from Flickr photographs, 256×256, with λ = 0.1 for white at 1. Each point is a whole run, scored by
    the optimum of the pursuit on the test photographs. The paper's online rivals are not built here.
    """
    side, lam = run.pick(256, 96), 0.1 * 255
    training, tests = (
        [run.image(f"flickr/{part}/{path.name}", crop=side) for path in sorted(run.source(f"flickr/{part}").iterdir())]
        for part in ("train", "test")
    )
    details = [image - uniform_filter(image, 8) for image in map(read, tests)]
    curves = {}
    for method in run.pick(["lobcod", "lobcod-batch"], ["lobcod"]):
        points = []
        for iterations in run.pick([2, 5, 12, 30, 80, 200], [2, 5, 12]):
            seconds = learn_with_report(run, training[: run.pick(40, 8)], method, iterations, lam)[-1]["seconds"]
            filters = csctool.load_dictionary(run.folder / f"{method}.npz").atoms
            points.append((seconds, sum(find_optimum(detail, filters, lam) for detail in details) / 255**2))
        curves[method] = [point[0] for point in points], [point[1] for point in points]
    yield Plot("Objective on the test images", "seconds", "objective", curves, log_x=True)


def learn_with_report(run: Run, images: list[Path], method: str, iterations: int, lam: float) -> list[dict[str, float]]:
    """Learn into `method`.npz, and return each iteration's seconds and objective."""
    flags = "--method", method, "--iterations", iterations, "--lambda", lam
    run.csctool("learn", *images, *flags, "--report", "report.json", "-o", f"{method}.npz")
    return json.loads((run.folder / "report.json").read_text())


def find_optimum(detail: np.ndarray, filters: np.ndarray, lam: float) -> float:
    code = csctool.sparse_code(detail, filters, lam, tolerance=0.1)
    return float(np.square(detail - code.reconstruction).sum() / 2 + lam * np.abs(code.maps).sum(dtype=float))


if __name__ == "__main__":
    main()
