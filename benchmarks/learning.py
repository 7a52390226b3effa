"""Objective against time for the four convolutional learners and SPORCO's, on Fruit and City.

All start from the same random filters. Their own objectives do not compare, since their boundaries and their codes'
accuracy differ, so each checkpoint's filters are scored alike: by the optimum of the pursuit with open boundaries.
Times are CPU seconds on one thread.
"""

import csv
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, product

import numpy as np
import sporco.fft
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter
from sporco.dictlrn.cbpdndl import ConvBPDNDictLearn
from threadpoolctl import threadpool_limits

from benchmarks.common import RESULTS, find_set, read_grey
from csctool.runtime.parallel import limit_threads
from csctool.sparse.filters import normalise_filters
from csctool.sparse.fourier import admm, dual
from csctool.sparse.lobcod.learning import learn_batch, learn_stochastic
from csctool.sparse.lobcod.pursuit import LobcodPursuit

LAM, FILTER_SHAPE = 20.0, (81, 1, 8, 8)
CHECKPOINTS = 3, 6, 12, 25, 50
SPORCO_CHECKPOINTS = 12, 25, 50, 100, 200
CODE_PENALTIES, FILTER_PENALTIES = (1.5, 4.5, 13.5), (0.03, 0.1, 0.3)

Checkpoints = Iterator[tuple[float, np.ndarray]]  # Seconds so far, and the filters.


def time_run(learn: Callable, signals: list[np.ndarray], start: np.ndarray) -> Checkpoints:
    began, paused = time.process_time(), 0.0
    steps = learn([(signal, None) for signal in signals], start, LAM, CHECKPOINTS[-1], np.random.default_rng(0))
    for iteration, (filters, _) in enumerate(steps, 1):
        if iteration in CHECKPOINTS:
            now = time.process_time()
            yield now - began - paused, filters
            paused += time.process_time() - now


def time_whole_runs(learn: Callable, signals: list[np.ndarray], start: np.ndarray) -> Checkpoints:
    """For learners whose schedule depends on the number of iterations."""
    for iterations in CHECKPOINTS:
        began = time.process_time()
        *_, (filters, _) = learn([(one, None) for one in signals], start, LAM, 3 * iterations, np.random.default_rng(0))
        yield time.process_time() - began, filters


def run_sporco(signals: list[np.ndarray], start: np.ndarray) -> Checkpoints:
    """With the penalties that do best by the second checkpoint. The search is not counted in its time."""

    def try_penalties(penalties: tuple[float, float]) -> float:
        _, (_, filters) = islice(run_consensus(signals, start, *penalties), 2)
        return find_optimum(signals, filters)

    best = min(product(CODE_PENALTIES, FILTER_PENALTIES), key=try_penalties)
    print(f"SPORCO's penalties: {best[0]} for the maps, {best[1]} for the filters")
    return run_consensus(signals, start, *best)


def run_consensus(signals: list[np.ndarray], start: np.ndarray, code_rho: float, filter_rho: float) -> Checkpoints:
    """SPORCO's ADMM consensus, on images scaled to 0-1."""
    fixed = {"AutoRho": {"Enabled": False}}
    settings = {"AccurateDFid": False, "CBPDN": {"rho": code_rho, **fixed}, "CCMOD": {"rho": filter_rho, **fixed}}
    options = ConvBPDNDictLearn.Options(settings, dmethod="cns")
    images, filters = np.moveaxis(np.concatenate(signals), 0, 2) / 255, np.moveaxis(start[:, 0], 0, 2)
    learner, seconds = ConvBPDNDictLearn(filters, images, LAM / 255, options, dmethod="cns", dimK=1), 0.0
    for iterations in np.diff(SPORCO_CHECKPOINTS, prepend=0):
        learner.opt["MaxMainIter"], began = iterations, time.process_time()
        learned = learner.solve().squeeze()
        seconds += time.process_time() - began
        yield seconds, normalise_filters(np.moveaxis(learned, 2, 0)[:, None])


LEARNERS = {
    "lobcod": partial(time_whole_runs, learn_stochastic),
    "lobcod-batch": partial(time_whole_runs, learn_batch),
    "admm": partial(time_run, admm.learn_filters),
    "dual": partial(time_run, dual.learn_filters),
    "SPORCO": run_sporco,
}


def find_optimum(signals: list[np.ndarray], filters: np.ndarray) -> float:
    pursuits = [LobcodPursuit(signal, np.ascontiguousarray(filters)) for signal in signals]
    for pursuit in pursuits:
        pursuit.solve(LAM, 0.1)
    return sum(pursuit.objective(LAM) for pursuit in pursuits)


def find_arrival(goal: float, curve: np.ndarray) -> float:
    """Interpolated between checkpoints, and never before the first; infinite if the goal is not reached."""
    seconds, best = curve[:, 0], np.minimum.accumulate(curve[:, 1])
    return float(np.interp(-goal, -best, seconds, right=np.inf))


def trace_curve(learner: str, name: str, start: np.ndarray) -> np.ndarray:
    """Rows of seconds and objective."""
    images = [read_grey(path) for path in find_set(f"{name}/*.jpg")]
    signals = [(image - uniform_filter(image, 8))[None] for image in images]
    return np.array(
        [(seconds, find_optimum(signals, filters)) for seconds, filters in LEARNERS[learner](signals, start)]
    )


def print_race(name: str, curves: dict[str, np.ndarray]) -> None:
    their_seconds, goal = curves["SPORCO"][-1]
    print(f"{name}: {'seconds':>12} {'objective':>11} {'to SPORCO’s':>12} {'speed-up':>9}")
    for learner, curve in curves.items():
        reached = find_arrival(goal, curve)
        print(f"  {learner:12} {curve[-1, 0]:5.1f} {curve[-1, 1]:11.5g} {reached:12.2f} {their_seconds / reached:9.1f}")


def warm_up() -> np.ndarray:
    """The first filters, once every learner's kernels are compiled."""
    start = normalise_filters(np.random.default_rng(0).standard_normal(FILTER_SHAPE))
    noise = np.random.default_rng(0).normal(0, LAM, (1, 32, 32)).astype(np.float32)
    for learn in learn_stochastic, learn_batch, admm.learn_filters, dual.learn_filters:
        list(learn([(noise, None)], start, LAM, 2, np.random.default_rng(0)))
    return start


def write_plot(races: dict[str, dict[str, np.ndarray]]) -> None:
    RESULTS.mkdir(exist_ok=True)
    figure = Figure(figsize=(10, 4), layout="constrained")
    with (RESULTS / "learning.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["images", "learner", "seconds", "objective"])
        for axes, (name, curves) in zip(figure.subplots(1, 2), races.items(), strict=True):
            for learner, curve in curves.items():
                table.writerows([name, learner, *point] for point in curve)
                axes.semilogx(*curve.T, "o-", label=learner)
            axes.set(title=name.title(), xlabel="CPU seconds", ylabel="objective")
            axes.grid(alpha=0.3)
            axes.legend()
    figure.savefig(RESULTS / "learning.png", dpi=90)
    print(RESULTS / "learning.png")


def main() -> None:
    sporco.fft.pyfftw_threads = 1
    start, races = warm_up(), {}
    with limit_threads(1), threadpool_limits(1):
        for name in "fruit", "city":
            races[name] = {learner: trace_curve(learner, name, start) for learner in LEARNERS}
            print_race(name, races[name])
    write_plot(races)


if __name__ == "__main__":
    main()
