"""The fusion scenes of Zisselman, Sulam and Elad (section VII-C)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.signal import fftconvolve
from skimage.color import rgb2lab

from tables import Picture, Row, Run, Table, main, table
from tables.harness import psnr, read
from tables.sections import Section


@table
def scenes(run: Run) -> Iterator[Section]:
    """Multi-focus fusion: Barbara, Butterfly, Bird and Clocks (Figures 6 to 10).

    `ours` is `--method lobcod` with the paper's λ = 1, μ = 5 and windows, and filters learned on Fruit (shipped ones
    in a quick run). Bird is the authors' own pair, scored as their demo does it: Lab's lightness, without the
    borders, against a peak of 255. Lightness only reaches 100, so that adds 8.1 dB. Their Barbara and Butterfly pairs
    are not in the data: ours take the paper's blurs, inside and outside a central ellipse. The paper prints its PSNRs
    only inside its figures, and they are not quoted here. The frames are not aligned. Planes, which has no
    figure to compare with, is left out: the data holds no copy of it, and Clocks is a real pair from the same set.
    """
    filters = [] if run.quick else ["--dictionary", run.learn(run.source("fruit"))]
    crop = run.pick(256, 96)
    barbara, butterfly = (run.image(name, crop=crop) for name in ("standard/barbara.png", "focus/butterfly.bmp"))
    bird, *birds = (
        run.image(f"focus/bird/{name}.png", grey=False, crop=run.pick(None, 96))
        for name in ("sharp", "foreground", "background")
    )
    cases = [
        ("Barbara", barbara, make_pair(barbara, 9, 2), 9, psnr),
        ("Butterfly", butterfly, make_pair(butterfly, 16, 4), 8, psnr),
        ("Bird", bird, birds, 14, lightness_psnr),
    ]
    rows, pictures = [], []
    for name, sharp, pair, window, measure in run.pick(cases, cases[2:]):
        fuse = ["fuse", *pair, "--align", "none"]
        sparse = [*fuse, "--method", "lobcod", "--window", window, *filters]
        ours, default = run.score(*sparse, reference=sharp), run.score(*fuse, reference=sharp)
        more = {
            "averaged bases": measure(run.score(*sparse, "--base", "average", reference=sharp).path, sharp),
            "better frame": max(measure(frame, sharp) for frame in pair),
            "seconds": ours.seconds,
        }
        rows.append(Row(name, ours=measure(ours.path, sharp), default=measure(default.path, sharp), more=more))
        pictures.append(place_side_by_side(run, name, [*pair, ours.path, default.path]))
    yield Table("Synthetic pairs", rows)
    yield from pictures

    clocks = [run.image(f"focus/classic/clock_{letter}.tif", crop=run.pick(None, 160)) for letter in "AB"]
    run.csctool("fuse", *clocks, "--align", "none", "--method", "lobcod", "--window", 9, *filters, "-o", "sparse.png")
    run.csctool("fuse", *clocks, "-o", "default.png")
    note = " These two frames are several pixels out of register, which the default is here left to correct."
    yield place_side_by_side(run, "Clocks", [*clocks, run.folder / "sparse.png", run.folder / "default.png"], note)


def make_pair(path: Path, size: int, sigma: float) -> list[Path]:
    sharp = read(path)
    taps = np.exp(-0.5 * ((np.arange(size) - (size - 1) / 2) / sigma) ** 2)
    padded = np.pad(sharp, (size // 2, (size - 1) // 2), "symmetric")
    blurred = fftconvolve(padded, np.outer(taps, taps) / taps.sum() ** 2, "valid")
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, side) for side in sharp.shape), indexing="ij")
    inside = np.hypot(rows / 0.8, columns / 0.6) < 1
    pair = [path.with_stem(f"{path.stem}-{name}") for name in ("near", "far")]
    for target, is_sharp in zip(pair, (inside, ~inside), strict=True):
        Image.fromarray(np.where(is_sharp, sharp, blurred).round().astype(np.uint8)).save(target)
    return pair


def lightness_psnr(result: Path, reference: Path) -> float:
    error = (rgb2lab(read(result) / 255) - rgb2lab(read(reference) / 255))[7:-8, 7:-8, 0]
    return float(10 * np.log10(255**2 / np.mean(error**2)))


def place_side_by_side(run: Run, name: str, paths: list[Path], note: str = "") -> Picture:
    images = [np.asarray(Image.open(path)) for path in paths]
    Image.fromarray(np.vstack([np.hstack(images[:2]), np.hstack(images[2:])])).save(run.folder / f"{name}.png")
    return Picture(name, run.folder / f"{name}.png", f"Above, the frames. Below, lobcod and the default.{note}")


if __name__ == "__main__":
    main()
