"""The figures of Heide, Heidrich and Wetzstein, "Fast and Flexible Convolutional Sparse Coding"."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
import tifffile
from PIL import Image, ImageDraw
from scipy.ndimage import distance_transform_cdt, uniform_filter
from scipy.signal import fftconvolve

import csctool
from benchmarks.common import read_grey
from csctool.sparse.training_data import CONTRAST_UNIT, normalise_contrast
from tables import Picture, Plot, Row, Run, Table, main, table
from tables._fourier import crop_city, draw_atoms, learn_normalised
from tables.harness import psnr, read
from tables.sections import Section

FIGURE_5 = {90: 23.2, 70: 21.3, 50: 19.2, 30: 16.5, 10: 14.8}
FIGURE_7 = {
    "fruit": "23.46 25.60 24.64 24.66 30.13 28.10 24.42 24.97 22.07 26.15 25.90 "
    "20.76 24.20 24.06 23.60 24.28 22.26 26.03 21.26 28.36 22.89 21.52",
    "city": "23.21 25.35 24.69 24.70 29.88 27.82 24.24 25.44 21.88 26.29 26.05 "
    "20.55 24.26 23.80 23.46 24.58 21.90 25.86 21.16 28.11 22.96 21.43",
}


def _filter_flags(run: Run, iterations: int | None = None) -> tuple[object, ...]:
    return "--atoms", run.pick(100, 16), "--size", run.pick(11, 7), "--iterations", iterations or run.pick(20, 4)


def _normalise(run: Run, name: str, crop: int | None = None) -> Path:
    """A contrast-normalised copy, with four units of contrast either side of mid-grey."""
    source = run.image(name, crop=crop)
    path = run.folder / "normalised" / Path(name).with_suffix(".tif")
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, np.clip(0.5 + normalise_contrast(read(source)[None])[0] / 255, 0, 1))
    return path


def _damage(run: Run, clean: list[Path], kept: float) -> tuple[Path, Path]:
    """Folders of the images with a random share of their pixels kept, and of their masks."""
    images, masks = (run.folder / f"{kind}-{kept}" for kind in ("damaged", "masks"))
    for folder in images, masks:
        folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    for path in clean:
        pixels = np.array(Image.open(path))
        lost = rng.random(pixels.shape) >= kept
        pixels[lost] = 0
        Image.fromarray(pixels).save(images / path.name)
        Image.fromarray(lost).save(masks / f"{path.stem}.png")
    return images, masks


def _inpaint(run: Run, clean: list[Path], kept: float, *flags: object) -> list[float]:
    (images, masks), results = _damage(run, clean, kept), run.folder / f"results-{len(run.commands)}"
    run.csctool("inpaint", images, "--mask", masks, *flags, "-o", results)
    return [psnr(results / path.name, path) for path in clean]


def _taper_edges(run: Run, images: Path, size: int) -> Path:
    """A folder of contrast-normalised copies that fade, over a filter's width, into their own circular blur."""
    folder = run.folder / f"{images.name}-tapered"
    folder.mkdir()
    for path in sorted(images.iterdir()):
        image = normalise_contrast(read_grey(path)[None])[0] / 255
        inside = np.outer(*(np.pad(np.ones(length - 2 * size), size, "linear_ramp") for length in image.shape))
        np.save(folder / f"{path.stem}.npy", inside * image + (1 - inside) * uniform_filter(image, size, mode="wrap"))
    return folder


@table
def figure1(run: Run) -> Iterator[Section]:
    """Heide's Figure 1: convergence of learning.

    100 filters of 11×11 with β = 1, on contrast-normalised images with circular boundaries and tapered edges. Fruit has
    fewer images than filters and is solved by Woodbury's formula. The 100 crops of a city photograph, which stands in
    for the paper's, are solved directly. The objective is of whole images; the paper leaves their borders out.
    """
    size, long = run.pick(11, 7), run.pick(100, 16)
    fruit, city = run.source("fruit"), crop_city(run, run.pick(100, 16), run.pick(100, 32))
    learn = partial(learn_normalised, run, method="admm", beta=1)
    runs = {
        "Fruit": learn(_taper_edges(run, fruit, size), flags=_filter_flags(run, long), normalise="none"),
        "Fruit, not tapered": learn(fruit, flags=_filter_flags(run, long)),
        "City": learn(_taper_edges(run, city, size), flags=_filter_flags(run), normalise="none"),
    }
    for name in "Fruit", "City":
        yield Plot(f"{name}, by iteration", "iteration", "objective", {"admm": runs[name].by_iteration()})
        yield Plot(f"{name}, by time", "seconds", "objective", {"admm": (runs[name].seconds, runs[name].objectives)})
        yield draw_atoms(run, f"{name}: the filters", runs[name].dictionary)
    rows = []
    for name in "Fruit", "Fruit, not tapered":
        objectives = runs[name].objectives
        more = {"over it after 13, %": 100 * (objectives[12] / min(objectives) - 1), "objective": min(objectives)}
        rows.append(Row(name, printed=13, ours=runs[name].iterations_to(1.01 * min(objectives)), more=more))
    note = f"Ours: to within 1% of the least objective of {long} iterations. The paper does not give its own test."
    yield Table("Iterations to converge", rows, "iterations", 1, note=note)


@table
def figure2(run: Run) -> Iterator[Section]:
    """Heide's Figure 2: how the filters evolve.

    The settings of Figure 1, on Fruit, from one random start.
    """
    for iterations in run.pick((1, 7, 8, 13), (1, 4)):
        learning = learn_normalised(run, run.source("fruit"), "admm", 1, _filter_flags(run, iterations))
        yield draw_atoms(run, f"After iteration {iterations}", learning.dictionary)


@table
def figure4(run: Run) -> Iterator[Section]:
    """Heide's Figure 4: what open boundaries extrapolate.

    Two contrast-normalised Fruit images are coded with β = 1 by `sparse_code`, and the maps are convolved in full. The
    paper says that lines go on across the red boundary, and fall off quickly.
    """
    flags = "--method", "admm", "--normalise", "contrast", "--lambda", CONTRAST_UNIT
    filters = csctool.load_dictionary(run.learn(run.source("fruit"), *flags, *_filter_flags(run))).atoms
    margin, pictures, curves = len(filters[0]) - 1, [], {}
    for number in 1, 2:
        image = normalise_contrast(read_grey(run.source(f"fruit/{number}.jpg"))[None])[0]
        maps = csctool.sparse_code(image, filters, CONTRAST_UNIT, method="admm").maps
        whole = fftconvolve(maps, filters, axes=(1, 2)).sum(axis=0)
        outside = distance_transform_cdt(np.pad(np.zeros_like(image), margin, constant_values=1))
        levels = [float(np.sqrt(np.square(whole[outside == step]).mean())) for step in range(margin + 1)]
        curves[f"image {number}"] = range(margin + 1), [level / levels[0] for level in levels]
        pictures.append(
            Image.fromarray((128 + whole).clip(0, 255).astype(np.uint8).repeat(4, 0).repeat(4, 1)).convert("RGB")
        )
        frame = 4 * np.array([0, 0, *image.shape[::-1]]) + 4 * margin
        ImageDraw.Draw(pictures[-1]).rectangle(frame.tolist(), outline="red")
    Image.fromarray(np.hstack(pictures)).save(run.folder / "extrapolated.png")
    yield Picture("The reconstructions", run.folder / "extrapolated.png")
    yield Plot("The fall outside", "pixels past the boundary", "RMS, as a share of that inside", curves)


@table
def figure5(run: Run) -> Iterator[Section]:
    """Heide's Figure 5: learning from incomplete images.

    Filters are learned from the kept pixels of the contrast-normalised Fruit images, and then fill the others. The
    paper names neither its images nor the peak of its PSNR, which here is eight units of contrast. Known pixels are
    kept as they are. So only the trend compares with the printed figures.
    """
    clean = [_normalise(run, f"fruit/{number}.jpg", run.pick(None, 48)) for number in range(1, run.pick(11, 4))]
    rows = []
    for percent in run.pick(FIGURE_5, (90, 10)):
        images, masks = _damage(run, clean, percent / 100)
        flags = "--method", "admm", "--lambda", CONTRAST_UNIT * np.sqrt(percent / 100).round(2)
        filters = run.learn(images, "--mask", masks, *flags, *_filter_flags(run))
        ours = fmean(_inpaint(run, clean, percent / 100, "--method", "admm", "--dictionary", filters))
        rows.append(Row(f"{percent}%", FIGURE_5[percent], ours, fmean(_inpaint(run, clean, percent / 100))))
        if percent in (50, 10):
            yield draw_atoms(run, f"Filters from {percent}% of the pixels", filters)
    yield Table("Pixels kept", rows, note="β is 1, times the root of the share that is kept.")


@table
def figure7(run: Run) -> Iterator[Section]:
    """Heide's Figure 7: inpainting 22 contrast-normalised images with half their pixels lost.

    The images come from the authors' later code; that they are the paper's, in its order, is not confirmed. The peak
    of the PSNR is eight units of contrast; the paper does not give its own.
    """
    clean = [_normalise(run, f"heide22/{number}.png", run.pick(None, 96)) for number in range(1, run.pick(23, 3))]
    default = _inpaint(run, clean, 0.5)
    for name, printed in FIGURE_7.items():
        flags = "--method", "admm", "--normalise", "contrast", "--lambda", CONTRAST_UNIT
        filters = run.learn(run.source(name), *flags, *_filter_flags(run))
        ours = _inpaint(run, clean, 0.5, "--method", "admm", "--dictionary", filters)
        figures = zip(clean, map(float, printed.split()), ours, default, strict=False)
        yield Table(f"Filters from {name.title()}", [Row(path.stem, *row) for path, *row in figures], mean=True)


@table
def section52(run: Run) -> Iterator[Section]:
    """Heide's section 5.2: inpainting plain images with half their pixels lost.

    The mean over the 22 images of Figure 7, in grey, with the shipped filters and the low-frequency term.
    """
    clean = [run.image(f"heide22/{number}.png", crop=run.pick(None, 96)) for number in range(1, run.pick(23, 3))]
    admm, dual, default = (fmean(_inpaint(run, clean, 0.5, "--method", name)) for name in ("admm", "dual", "auto"))
    yield Table("Mean", [Row("50% lost", 29.0, admm, default, {"Dong et al.": 23.5}, {"dual": dual})])


def _pose_gaussian_problem(
    run: Run, shape: tuple[int, ...], widths: list[float], bumps: int, noise: float
) -> np.ndarray:
    """Save Gaussian filters, and one in 16 of the samples of a signal made of them, with NaN for the rest."""
    rng, reach = np.random.default_rng(0), int(3 * max(widths))
    distances = np.square(np.indices(len(shape) * [2 * reach + 1]) - reach).sum(axis=0)
    filters = np.array([np.exp(-distances / (2 * width**2)) for width in widths], np.float32)
    maps = np.zeros((len(widths), *shape))
    maps.flat[rng.choice(maps.size, bumps, replace=False)] = rng.uniform(0.3, 1, bumps)
    clean = sum(fftconvolve(one, gaussian, "same") for one, gaussian in zip(maps, filters, strict=True))
    clean /= clean.max()
    samples = np.full(shape, np.nan, np.float32)
    kept = rng.choice(clean.size, clean.size // 16, replace=False)
    samples.flat[kept] = clean.flat[kept] + rng.normal(0, noise, len(kept))
    np.save(run.folder / "gaussians.npy", filters)
    np.save(run.folder / "samples.npy", samples)
    return clean


@table
def figure9(run: Run) -> Iterator[Section]:
    """Heide's Figure 9: a known basis, and 6.25% of the samples.

    The signals are sums of Gaussians at random places, with a peak of 1. The 2-D samples have noise of σ = 0.01, as in
    the paper, which prints pictures but no figures.
    """

    def recovered(*flags: object) -> np.ndarray:
        run.csctool("inpaint", "samples.npy", *flags, "-o", "recovered.npy")
        return np.load(run.folder / "recovered.npy")

    def decibels(result: np.ndarray) -> float:
        return float(-10 * np.log10(np.mean((result - clean) ** 2)))

    basis = "--method", "admm", "--dictionary", "gaussians.npy"
    clean = _pose_gaussian_problem(run, (1024,), [16, 24, 40], 8, 0)
    result, places = recovered(*basis), range(len(clean))
    yield Plot("In one dimension", "sample", "value", {"signal": (places, clean), "recovered": (places, result)})
    rows = [Row("1-D", ours=decibels(result))]

    clean = _pose_gaussian_problem(run, run.pick((128, 128), (64, 64)), [3, 5, 8], run.pick(24, 6), 0.01)
    result = recovered(*basis, "--noise", 2.55)
    rows.append(Row("2-D", ours=decibels(result), default=decibels(recovered("--noise", 2.55))))
    strip = np.hstack([clean, np.nan_to_num(np.load(run.folder / "samples.npy")), result])
    Image.fromarray(np.rint(255 * strip.clip(0, 1)).astype(np.uint8)).save(run.folder / "strip.png")
    yield Picture("In two dimensions: the signal, its samples, the recovery", run.folder / "strip.png")
    yield Table("Recovery", rows)


if __name__ == "__main__":
    main()
