"""Block proximal gradient beside scikit-learn's two dictionary learners: CPU seconds to the same objective.

All minimise ½‖samples − codes · atoms‖² + λ‖codes‖₁ from the same atoms, on one thread. One lasso, which is not timed,
scores every dictionary. The goals lie 5% and 2% above the objective at which block proximal gradient stops.
"""

import math
import time
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice

import numpy as np

from benchmarks.common import find_set, read_grey
from csctool.methods import LEARNERS
from csctool.runtime.parallel import limit_threads, serial_blas
from csctool.sparse.patch.bpg import iterate_bpg
from csctool.sparse.patch.lasso import PatchCoder
from csctool.sparse.patch.learning import sample_patches

GAPS = (0.05, 0.02)
PATIENCE = 6  # A peer is stopped after this many times our seconds to the last goal.
PLANTED_LENGTH = 36
PLANTED_LAM = 0.5 / math.sqrt(PLANTED_LENGTH)


def draw_atoms(count: int, length: int, rng: np.random.Generator) -> np.ndarray:
    atoms = rng.standard_normal((count, length))
    return atoms / np.linalg.norm(atoms, axis=1, keepdims=True)


def plant_atoms(count: int, samples: int, sparsity: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Section 4.1 of Xu and Yin: random atoms, and samples that each mix `sparsity` of them."""
    atoms, codes = draw_atoms(count, PLANTED_LENGTH, rng), np.zeros((samples, count))
    used = rng.random(codes.shape).argsort(axis=1)[:, :sparsity]
    np.put_along_axis(codes, used, rng.standard_normal(used.shape), axis=1)
    return atoms, codes @ atoms


def measure_recovery(truth: np.ndarray, found: np.ndarray) -> float:
    """The percentage of true atoms that have a found one at a cosine of 0.99 or more."""
    cosines = np.abs(truth @ found.T) / np.linalg.norm(found, axis=1)
    return float(100 * np.mean(cosines.max(axis=1) >= 0.99))


def measure_objective(samples: np.ndarray, atoms: np.ndarray, lam: float) -> float:
    coder = PatchCoder(atoms, len(samples))
    coder.solve(samples, lam)
    for _ in range(8):
        fit = coder.refine(samples, lam)
    return float(np.square(samples - fit, dtype=float).sum() / 2 + lam * np.abs(coder.codes).sum(dtype=float))


def run_ours(samples: np.ndarray, atoms: np.ndarray, lam: float) -> Iterator[np.ndarray]:
    return (atoms for atoms, _ in islice(iterate_bpg(samples, atoms, lam), LEARNERS["bpg"].iterations))


def run_batch(samples: np.ndarray, atoms: np.ndarray, lam: float) -> Iterator[np.ndarray]:
    from sklearn.decomposition import DictionaryLearning

    codes = np.zeros((len(samples), len(atoms)), samples.dtype)
    while True:
        learner = DictionaryLearning(
            len(atoms), alpha=lam, max_iter=1, fit_algorithm="cd", code_init=codes, dict_init=atoms, random_state=0
        )
        codes, atoms = learner.fit_transform(samples), learner.components_
        yield atoms


def run_mini_batch(algorithm: str, samples: np.ndarray, atoms: np.ndarray, lam: float) -> Iterator[np.ndarray]:
    from sklearn.decomposition import MiniBatchDictionaryLearning

    learner = MiniBatchDictionaryLearning(
        len(atoms), alpha=lam, fit_algorithm=algorithm, dict_init=atoms, random_state=0
    )
    for part in cycle(np.array_split(samples, len(samples) // learner.batch_size)):
        yield learner.partial_fit(part).components_


PEERS = {
    "MiniBatchDictionaryLearning, cd": partial(run_mini_batch, "cd"),
    "MiniBatchDictionaryLearning, lars": partial(run_mini_batch, "lars"),
    "DictionaryLearning, cd": run_batch,
}


def find_arrival(
    goals: list[float], steps: Iterator[np.ndarray], samples: np.ndarray, lam: float, limit: float
) -> list:
    """The CPU seconds at which each goal is met, or infinity. Scores are taken at times a tenth apart."""
    reached, spent, scored = [math.inf] * len(goals), 0.0, 0.0
    while spent < limit and math.inf in reached:
        start = time.process_time()
        atoms = next(steps)
        spent += time.process_time() - start
        if spent > 1.1 * scored:
            scored, score = spent, measure_objective(samples, atoms, lam)
            reached = [min(at, spent) if score <= goal else at for at, goal in zip(reached, goals, strict=True)]
    return reached


def race(title: str, samples: np.ndarray, start: np.ndarray, lam: float) -> None:
    samples, start = samples.astype(np.float32), start.astype(np.float32)
    *_, final = run_ours(samples, start, lam)
    goals = [measure_objective(samples, final, lam) * (1 + gap) for gap in GAPS]
    own = find_arrival(goals, run_ours(samples, start, lam), samples, lam, math.inf)
    limit = PATIENCE * own[-1]
    print(f"{title}\n  {'seconds to within':36}" + "".join(f"{gap:>22.0%}" for gap in GAPS))
    print(f"  {'csctool, bpg':36}" + "".join(f"{at:22.2f}" for at in own))
    for name, peer in PEERS.items():
        theirs = find_arrival(goals, peer(samples, start.copy(), lam), samples, lam, limit)
        cells = (
            f"{'over ' * (at == math.inf)}{(shown := limit if at == math.inf else at):.2f} ({shown / mine:.1f}×)"
            for at, mine in zip(theirs, own, strict=True)
        )
        print(f"  {name:36}" + "".join(f"{cell:>22}" for cell in cells), flush=True)


def main() -> None:
    # Imported before any clock starts, and before BLAS is held to one thread.
    from sklearn import decomposition, exceptions  # noqa: F401

    warnings.simplefilter("ignore", exceptions.ConvergenceWarning)
    rng = np.random.default_rng(0)
    with limit_threads(1), serial_blas():
        _, samples = plant_atoms(72, 3600, 8, rng)
        race("72 planted atoms, 3,600 samples", samples, draw_atoms(72, PLANTED_LENGTH, rng), PLANTED_LAM)
        images = [(read_grey(path)[None] / 255, None) for path in find_set("flickr/train/*")]
        patches = rng.permutation(sample_patches(images, 8, 20_000, rng).reshape(-1, 64))
        race("256 atoms, 20,000 patches of 8×8", patches, draw_atoms(256, 64, rng), 0.1)


if __name__ == "__main__":
    main()
