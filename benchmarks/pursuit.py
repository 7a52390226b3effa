"""`sparse_code` by each method beside SPORCO's ConvBPDN, to within 1% of the optimum; and LoBCoD's use of threads.

The images have a frame of zeros, so that SPORCO's circular boundaries and our open ones pose the same problem.
"""

import sys
from functools import partial
from statistics import geometric_mean

import numpy as np
from scipy.ndimage import uniform_filter
from sporco.admm.cbpdn import ConvBPDN

import csctool
from benchmarks.common import find_data, read_grey, time_call
from csctool.methods import PURSUITS
from csctool.runtime.parallel import limit_threads, thread_count
from csctool.tasks.sparse_code import SparseCode

CASES = {"cameraman": 20.0, "house": 5.0, "peppers": 10.0}
TOLERANCES = 10 ** -np.arange(0, 3, 0.5)
PENALTIES = 4, 2, 8, 1, 16, 0.5
MARGIN = 1.01


def read_detail(name: str, frame: int = 16) -> np.ndarray:
    image = read_grey(find_data(f"standard/{name}.png"))[frame:-frame, frame:-frame]
    return np.pad(image - uniform_filter(image, 8), frame)


def measure_objective(image: np.ndarray, code: SparseCode, lam: float) -> float:
    return float(np.square(image - code.reconstruction).sum(dtype=float) / 2 + lam * np.abs(code.maps).sum(dtype=float))


def time_sporco(image: np.ndarray, filters: np.ndarray, lam: float, goal: float) -> tuple[float, float]:
    """With its default penalty, which adapts, and with the best of that and the fixed PENALTIES.

    One run counts the iterations that reach the goal. Another, which evaluates no objective, is timed.
    """

    def solver(**options: object) -> ConvBPDN:
        settings = ConvBPDN.Options({"RelStopTol": 0, "AuxVarObj": True, **options})
        return ConvBPDN(np.moveaxis(filters, 0, 2), image / 255, lam / 255, settings)

    def count_iterations(most: int, options: dict[str, object]) -> int:
        traced = solver(MaxMainIter=most, Callback=lambda state: state.itstat[-1].ObjFun * 255**2 <= goal, **options)
        traced.solve()
        return len(traced.itstat)

    default: tuple[int, dict[str, object]] = count_iterations(250, {}), {}
    best = default
    for rho in PENALTIES:
        options: dict[str, object] = {"rho": rho, "AutoRho": {"Enabled": False}}
        if (count := count_iterations(best[0], options)) < best[0]:
            best = count, options
    plain, tuned = (
        time_call(lambda: solver(MaxMainIter=count, FastSolve=True, **options).solve())  # noqa: B023
        for count, options in (default, best)
    )
    return plain, tuned


def time_ours(method: str, image: np.ndarray, filters: np.ndarray, lam: float, goal: float) -> float:
    """At the loosest tolerance that reaches the goal, dense maps included."""
    for tolerance in TOLERANCES:
        solve = partial(csctool.sparse_code, image, filters, lam, method=method, tolerance=tolerance)
        if measure_objective(image, solve(), lam) <= goal:
            return time_call(lambda: solve().maps)  # noqa: B023
    sys.exit(f"{method} does not come within 1% of the optimum")


def report_threads(filters: np.ndarray) -> None:
    threads = thread_count()
    for name, lam in ("peppers", 10.0), ("barbara", 10.0):
        image, times = read_detail(name), []
        for count in 1, threads:
            with limit_threads(count):
                times.append(time_call(partial(csctool.sparse_code, image, filters, lam, tolerance=0.1), repeats=5))
        print(
            f"lobcod on {name}, {len(image)} pixels a side: {threads} threads are {times[0] / times[1]:.2f} times one"
        )


def main() -> None:
    filters = np.load(find_data("reference/lobcod_fruit_filters.npy")).astype(np.float32)
    gains: dict[str, list[float]] = {method: [] for method in PURSUITS}
    print(f"{'seconds':20}{'SPORCO':>8}{'tuned':>8}", *(f"{method:>8}" for method in PURSUITS))
    for name, lam in CASES.items():
        image = read_detail(name)
        goal = MARGIN * measure_objective(image, csctool.sparse_code(image, filters, lam, tolerance=0.01), lam)
        untuned, theirs = time_sporco(image, filters, lam, goal)
        ours = [time_ours(method, image, filters, lam, goal) for method in PURSUITS]
        print(
            f"{f'{name}, lambda {lam:g}':20}{untuned:8.2f}{theirs:8.2f}", *(f"{each:8.3f}" for each in ours), flush=True
        )
        for method, each in zip(PURSUITS, ours, strict=True):
            gains[method].append(theirs / each)
    print(f"{'times as fast as tuned':36}", *(f"{geometric_mean(gains[method]):8.1f}" for method in PURSUITS))
    report_threads(filters)


if __name__ == "__main__":
    main()
