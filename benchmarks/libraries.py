"""What csctool writes by hand, beside the library that could do it: the library's cost over ours, on one thread."""

import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest.mock import patch

import numba
import numpy as np
import skimage
from scipy import ndimage

import csctool
from benchmarks.common import read_grey
from csctool.estimation.blur import saturation
from csctool.estimation.blur.psf import make_named_kernel
from csctool.evaluation.metrics import psnr
from csctool.files.images import write_image
from csctool.files.picture import Picture
from csctool.fusion.warp import warp_plane
from csctool.image.boxes import dilate, whole_box
from csctool.image.filters import enlarge, shrink, smooth
from csctool.operators.blur import OpenBlur
from csctool.priors.groups import linalg
from csctool.priors.groups.matching import match, place_patches
from csctool.priors.groups.wiener import wiener_filter
from csctool.priors.tv import VariationDenoiser
from csctool.runtime.compiled import compiled
from csctool.runtime.parallel import limit_threads, serial_blas

Work = Callable[[], object]
Row = tuple[str, str, float]  # Ours, the library's, and the ratio.

REPEATS = 7
MEMBERS, PIXELS, STEP = 32, 40, 48  # A group of grey 6×6 patches, padded to whole vectors.
SAMPLE = Path(__file__).parents[1] / "sample_images/clean/cat.png"
# The program sets these itself, but only after the imports that are put before it here.
SET_UP = "import gc, os; gc.set_threshold(200_000); os.environ['OPENBLAS_NUM_THREADS'] = '1'; "
DENOISE = "from csctool.cli import main; main('denoise {0}/in.png -q --method tv -o {0}/out.png'.split())"
NUMBAS_CACHE = (
    "import csctool.runtime.compiled as c; from numba.core.caching import FunctionCache; "
    "c.MachineCode = lambda function, folder: FunctionCache(function); "
)


def compare_times(ours: Work, theirs: Work, clock: Callable[[], float] = time.process_time) -> float:
    """Of the least CPU times. The two take turns, and their first runs, which compile, do not win."""

    def seconds(work: Work) -> float:
        start = clock()
        work()
        return clock() - start

    best = np.min([[seconds(ours), seconds(theirs)] for _ in range(REPEATS)], axis=0)
    return float(best[1] / best[0])


def measure_peak(work: Work) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@compiled
def multiply_by_blocks(work: np.ndarray, count: int) -> None:
    for _ in range(count):
        linalg.upper_gram(work, STEP, STEP * STEP, 0, PIXELS, MEMBERS)


@numba.njit(fastmath=True)
def multiply_plainly(patches: np.ndarray, gram: np.ndarray, count: int) -> None:
    for _ in range(count):
        for row in range(len(patches)):
            for column in range(row, len(patches)):
                total = np.float32(0)
                for pixel in range(patches.shape[1]):
                    total += patches[row, pixel] * patches[column, pixel]
                gram[row, column] = total


def compare_groups(plane: np.ndarray) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    work, patches = rng.random(2 * STEP * STEP, np.float32), rng.random((MEMBERS, PIXELS), np.float32)
    gram = np.empty((MEMBERS, MEMBERS), np.float32)
    ratio = compare_times(lambda: multiply_by_blocks(work, 5000), lambda: multiply_plainly(patches, gram, 5000))
    yield "vector instructions: a group's Gram matrix", "plain Numba loops", ratio

    planes, places = plane[None, :, :256], place_patches((256, 256), 6, 4)
    groups, _ = match(planes, places, 6, MEMBERS, 32)
    centred = rng.standard_normal((len(places), MEMBERS, 36), np.float32)

    def solve_by_lapack() -> np.ndarray:
        grams = centred @ centred.swapaxes(1, 2)
        return np.linalg.solve(grams + np.eye(MEMBERS, dtype=np.float32), centred)

    ratio = compare_times(lambda: wiener_filter(planes, planes, groups, 6, 100.0), solve_by_lapack)
    yield "small Cholesky: a whole Wiener pass", "NumPy's batched products and `solve` alone", ratio

    distances = rng.random((len(places), 32 * 32), np.float32)
    ratio = compare_times(lambda: match(planes, places, 6, MEMBERS, 32), lambda: np.argpartition(distances, MEMBERS))
    yield "top-k: a whole matching, with its distances", "`argpartition` alone, on distances that are given", ratio


def compare_filters(plane: np.ndarray) -> Iterator[Row]:
    small, marked = shrink(plane, 4), plane > 200
    turn = np.array([[1, 0.01, 0.3], [-0.01, 1, 0.6], [0, 0, 1]])
    pairs: dict[tuple[str, str], tuple[Work, Work]] = {
        ("`smooth`, σ = 2.5", "`ndimage.gaussian_filter`, as wide"): (
            lambda: smooth(plane, 2.5),
            lambda: ndimage.gaussian_filter(plane, 2.5, mode="nearest", radius=7),
        ),
        ("`shrink` by 4", "`downscale_local_mean`"): (
            lambda: shrink(plane, 4),
            lambda: skimage.transform.downscale_local_mean(plane, 4),
        ),
        ("`enlarge` by 4", "`ndimage.zoom`, linear"): (
            lambda: enlarge(small, 4, *whole_box(plane.shape)),
            lambda: ndimage.zoom(small, 4, order=1, mode="nearest", grid_mode=True),
        ),
        ("`dilate` by 7", "`ndimage.maximum_filter`"): (
            lambda: dilate(marked, 7),
            lambda: ndimage.maximum_filter(marked, 15, mode="constant"),
        ),
        ("`warp`, 8×8 taps", "`transform.warp`, 4×4 taps"): (
            lambda: warp_plane(plane, turn),
            lambda: skimage.transform.warp(plane, turn, order=3, mode="edge"),
        ),
        ("total variation, 30 steps", "`denoise_tv_chambolle`"): (
            lambda: VariationDenoiser((1, *plane.shape), 30)(plane[None], 10),
            lambda: skimage.restoration.denoise_tv_chambolle(plane, 10, eps=0, max_num_iter=30),
        ),
    }
    yield from ((*names, compare_times(*works)) for names, works in pairs.items())
    large = np.tile(plane.astype(np.uint8), (16, 2))
    other = large ^ 1
    ratio = measure_peak(lambda: skimage.metrics.peak_signal_noise_ratio(large, other)) / measure_peak(
        lambda: psnr(large, other)
    )
    yield "PSNR of 8 megapixels: peak memory", "`peak_signal_noise_ratio`", ratio


def compare_lamps(plane: np.ndarray) -> Iterator[Row]:
    """Ours knows that a clipped pixel asks only for more light."""
    scene, kernel = 0.6 * plane[:, :256], make_named_kernel("motion:15,30").astype(np.float32)
    scene[60:64, 70:74] = scene[170:173, 150:153] = 6000
    blurred = np.random.default_rng(0).normal(ndimage.convolve(scene, kernel), 1).round().clip(0, 255).astype(np.uint8)

    def squared_error() -> float:
        return float(np.square(csctool.deblur(blurred, kernel) - scene.clip(0, 255)).mean())

    def by_library(blur: OpenBlur, data: np.ndarray, clipped: np.ndarray) -> np.ndarray:
        padded = blur.first_guess(data)[0]
        return skimage.restoration.richardson_lucy(padded, kernel, saturation.ROUNDS, clip=False)[None]

    with patch.object(saturation, "_richardson_lucy", by_library):
        theirs = squared_error()
    yield "Richardson-Lucy: squared error of `deblur` beside two lamps", "`richardson_lucy`", theirs / squared_error()


def compare_start_up(plane: np.ndarray) -> Iterator[Row]:
    """A short command as it is, beside the same with one more import, or with Numba's own cache."""
    with tempfile.TemporaryDirectory() as folder:
        write_image(Path(folder, "in.png"), Picture(plane[:64, :64].astype(np.uint8)))

        def command(before: str) -> Work:
            program = SET_UP + before + DENOISE.format(folder)
            return lambda: subprocess.run([sys.executable, "-c", program], check=True)

        for ours, theirs, before in (
            ("`fast_length` and `dct_matrix`", "importing `scipy.fft`", "import scipy.fft; "),
            ("`conjugate_gradients`", "importing `scipy.sparse.linalg`", "import scipy.sparse.linalg; "),
            ("the cache of compiled code", "Numba's own", NUMBAS_CACHE),
        ):
            ratio = compare_times(
                command(""), command(before), lambda: sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            )
            yield f"{ours}: a short command", theirs, ratio


def main() -> None:
    plane = np.ascontiguousarray(np.tile(read_grey(SAMPLE), (2, 4))[:256, :1024])
    print("| ours | the library's | its cost over ours |\n| --- | --- | ---: |")
    with limit_threads(1), serial_blas():
        for rows in compare_groups, compare_filters, compare_lamps, compare_start_up:
            for ours, theirs, ratio in rows(plane):
                print(f"| {ours} | {theirs} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    main()
