"""Chabiron, Malgouyres, Wendt and Tourneret: Optimization of a Fast Transform Structured as a Convolutional Tree."""

import json
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

import csctool
from csctool.dictionary import Dictionary, Tree
from csctool.evaluation.drawing import draw_dictionary
from csctool.sparse.tree.measures import compose_atoms
from csctool.sparse.tree.objective import resize_centred
from csctool.sparse.tree.targets import curvelet_atoms
from tables import Picture, Plot, Row, Run, Table, main, table
from tables.sections import Section


class Printed(NamedTuple):
    nre: float
    gain: float
    psnr_summary: tuple[float, float, float]  # The least, the mean and the greatest.
    psnr: tuple[float, ...]  # Of the atoms in SHOWN.


SUPPORT = {"curvelet": 17358, "wavelet-packet": 13429}
SHOWN = {
    "curvelet": (1, 2, 6, 7, 11, 12, 16, 17, 21, 22),
    "wavelet-packet": (1, 2, 8, 9, 15, 16, 22, 23, 29, 30, 36, 37),
}
PRINTED = {
    "curvelet": {
        1: Printed(0.2685, 27.5, (25.4, 29, 32.1), (27, 25.4, 25.4, 28.1, 28.9, 32.1, 29, 28.9, 31.2, 31.2)),
        2: Printed(0.114, 9.9, (28.9, 35.8, 38.9), (35, 28.9, 28.9, 33.9, 38, 37.8, 38.1, 37.2, 38.8, 38.9)),
    },
    "wavelet-packet": {
        1: Printed(
            0.131, 15.9, (20.1, 26.3, 32.3), (25, 29.9, 23.6, 28, 24.8, 28.6, 28.6, 20.1, 23.4, 29.3, 28.6, 26.9)
        ),
        2: Printed(
            0.001, 5.7, (29.4, 41.7, 46.8), (41.6, 46.8, 39.9, 44.3, 41.8, 43.3, 43.1, 29.4, 42.4, 44.2, 43.3, 43.9)
        ),
    },
}


def fit(run: Run, target: str, radius: int, *flags: object) -> dict[str, Any]:
    """The report of one fit."""
    name = f"tree-{len(run.commands)}"
    outputs = ("-o", f"{name}.npz", "--report", f"{name}.json")
    run.csctool("approx-tree", "--target", target, "--radius", radius, *flags, *outputs)
    return json.loads((run.folder / f"{name}.json").read_text())[0]


def approximate(run: Run, target: str) -> Iterator[Section]:
    errors, gains, scores = [], [], []
    for radius in run.pick((1, 2), (1,)):
        printed, label = PRINTED[target][radius], f"c = {radius}"
        ours, default = fit(run, target, radius, "--method", "palmtree"), fit(run, target, radius)
        seconds = {"seconds": f"{ours['seconds']:.1f}", "default's seconds": f"{default['seconds']:.1f}"}
        errors.append(Row(label, printed.nre, ours["nre"], default["nre"], more=seconds))
        gains.append(Row(label, printed.gain, ours["gain"], more={"kernels": ours["kernels"]}))
        summaries = {"least": min, "mean": fmean, "greatest": max}
        for (name, summary), figure in zip(summaries.items(), printed.psnr_summary, strict=True):
            scores.append(Row(f"{label}, {name}", float(figure), summary(ours["psnr"]), summary(default["psnr"])))
        for atom, figure in zip(SHOWN[target], printed.psnr, strict=True):
            scores.append(Row(f"{label}, H{atom}", float(figure), ours["psnr"][atom - 1], default["psnr"][atom - 1]))
    yield Table("Normalised reconstruction error", errors, unit="NRE", digits=4)
    support = f"Our effective supports sum to {ours['effective_support']:,} pixels, the paper's to {SUPPORT[target]:,}."
    yield Table("Search-space gain", gains, unit="SSG", digits=1, note=support)
    order = "The paper does not give the order of its atoms, so only the least, mean and greatest are sure to compare."
    yield Table("Quality of each atom", scores, unit="PSNR*, dB", digits=1, note=order)
    run.csctool("show", default["output"], "-o", "atoms.png")
    yield Picture(f"Target, spectrum, default fit and spectrum, at {label}", run.folder / "atoms.png")


@table
def table1(run: Run) -> Iterator[Section]:
    """Convolutional tree, section 4.2 and Table 1: curvelets.

    25 atoms of unit norm, two edges for each tile. "Ours" is PALMTREE from Diracs; the default is Gauss-Newton.
    """
    return approximate(run, "curvelet")


@table
def table2(run: Run) -> Iterator[Section]:
    """Convolutional tree, section 4.3 and Table 2: wavelet packets.

    41 atoms of unit norm, two edges for each tile. "Ours" is PALMTREE from Diracs; the default is Gauss-Newton.
    """
    return approximate(run, "wavelet-packet")


def _compose_at_depth(tree: Tree, depth: int) -> np.ndarray:
    """The kernels from the root down to each edge at that depth, convolved together."""
    edges = np.flatnonzero(tree.parents < 0)
    for _ in range(depth - 1):
        edges = np.flatnonzero(np.isin(tree.parents, edges))
    return compose_atoms(replace(tree, leaves=edges))


def _draw(run: Run, title: str, dictionary: Dictionary, note: str = "") -> Picture:
    Image.fromarray(draw_dictionary(dictionary)).save(path := run.folder / f"{title}.png")
    return Picture(title, path, note)


@table
def figure5(run: Run) -> Iterator[Section]:
    """Convolutional tree, Figures 5 and 6: the shapes on the way from the root to the curvelets.

    PALMTREE with three levels, two edges for each tile, and c = 1. The paper finds that the shapes at depth 4 mimic the
    curvelets of a transform with two levels, which the fit never saw.
    """
    tree = csctool.load_dictionary(run.folder / fit(run, "curvelet", 1, "--method", "palmtree")["output"]).tree
    assert tree is not None
    for depth in range(1, 7):
        yield _draw(run, f"Depth {depth}", Dictionary("convolutional", _compose_at_depth(tree, depth)))
    coarse = curvelet_atoms(2)
    shapes = resize_centred(_compose_at_depth(tree, 4), len(coarse[0]))
    shapes /= np.linalg.norm(shapes, axis=(1, 2), keepdims=True)
    cosines = np.einsum("mij,mij->m", shapes, coarse)
    pairs = Dictionary("tree", shapes * np.sign(cosines)[:, None, None], tree=replace(tree, target=coarse))
    yield _draw(
        run, "Figure 6", pairs, "A curvelet of two levels and its spectrum; then the shape at depth 4 and its own."
    )
    rows = [Row(f"tile {number}", ours=abs(cosine)) for number, cosine in enumerate(cosines.tolist(), 1)]
    yield Table("Depth 4 against the curvelets of two levels", rows, "cosine", mean=True)


@table
def figure9(run: Run) -> Iterator[Section]:
    """Convolutional tree, Figure 9: where random starts lead.

    The paper runs PALMTREE from 499 random starts, with kernels from 2×2 to 5×5, and prints no numbers. Here there are
    12 starts with 3×3 kernels and 4 with 5×5, for J = 1, 2 and 3 edges for each tile.
    """
    for target in PRINTED:
        curves, rows = {}, []
        for radius, restarts in run.pick({1: 12, 2: 4}, {1: 4}).items():
            for edges in run.pick((1, 2, 3), (1,)):
                flags = ("--method", "palmtree", "--edges-per-tile", edges)
                randomly = fit(run, target, radius, *flags, "--start", "random", "--restarts", restarts)
                errors, label = sorted(randomly["restart_nre"]), f"c = {radius}, J = {edges}"
                shares = [(rank + step) / restarts for rank in range(restarts) for step in (0, 1)]
                curves[label] = (sorted(errors * 2), shares)
                spread = {"best": errors[0], "median": median(errors), "worst": errors[-1]}
                rows.append(Row(label, more=spread | {"from Diracs": fit(run, target, radius, *flags)["nre"]}))
        yield Plot(f"Distribution of the NRE: {target}", "NRE", "share of starts at or under it", curves, log_x=True)
        yield Table(f"Random starts against Diracs: {target}", rows, unit="NRE", digits=4)


if __name__ == "__main__":
    main()
