from itertools import islice

import numpy as np
import pytest

from benchmarks.patch_learning import PLANTED_LAM, PLANTED_LENGTH, draw_atoms, measure_recovery, plant_atoms
from csctool.errors import InputError
from csctool.runtime.parallel import limit_threads
from csctool.sparse.patch.bpg import iterate_bpg
from csctool.sparse.patch.learning import learn_patch_atoms, sample_patches


def dense_algorithm_3(samples, atoms, lam):
    """The paper's formulas, one for one. Yields the atoms, the objective and whether the iteration was redone."""
    codes = np.zeros((len(samples), len(atoms)))
    last_atoms, last_codes, bounds, pace = atoms, codes, (0, 0), 1

    def objective(atoms, codes):
        return np.square(codes @ atoms - samples).sum() / 2 + lam * np.abs(codes).sum()

    def attempt(momentum):
        new, atom_bound = atoms, np.linalg.norm(codes.T @ codes, 2)
        if atom_bound:
            new = atoms + 0.9999 * min(momentum, np.sqrt(bounds[0] / atom_bound)) * (atoms - last_atoms)
            new = new - codes.T @ (codes @ new - samples) / atom_bound
            new = new / np.maximum(1, np.linalg.norm(new, axis=1, keepdims=True))
        code_bound = np.linalg.norm(new @ new.T, 2)
        moved = codes + 0.9999 * min(momentum, np.sqrt(bounds[1] / code_bound)) * (codes - last_codes)
        moved = moved - (moved @ new - samples) @ new.T / code_bound
        return new, np.sign(moved) * np.maximum(np.abs(moved) - lam / code_bound, 0), (atom_bound, code_bound)

    while True:
        last_pace, pace = pace, (1 + np.sqrt(1 + 4 * pace**2)) / 2
        following = attempt((last_pace - 1) / pace)
        if redone := objective(*following[:2]) > objective(atoms, codes):
            following = attempt(0)
        last_atoms, last_codes, (atoms, codes, bounds) = atoms, codes, following
        yield atoms, objective(atoms, codes), redone


def test_iterates_equal_the_papers_formulas_through_a_restart(rng):
    samples, start = 3 * rng.standard_normal((40, 5)), draw_atoms(8, 5, rng)
    pairs = list(zip(iterate_bpg(samples, start, 0.1), dense_algorithm_3(samples, start, 0.1), strict=False))
    assert any(redone for _, (_, _, redone) in pairs)
    for (atoms, objective), (expected_atoms, expected_objective, _) in pairs:
        np.testing.assert_allclose(atoms, expected_atoms, atol=1e-3)
        assert objective == pytest.approx(expected_objective, rel=1e-5)


def test_planted_atoms_are_recovered_and_the_rule_stops_it(rng):
    truth, samples = plant_atoms(72, 720, 4, rng)
    steps = list(islice(iterate_bpg(samples, draw_atoms(72, PLANTED_LENGTH, rng), PLANTED_LAM), 1000))
    objectives = np.array([objective for _, objective in steps])
    assert len(steps) < 400
    assert (np.diff(objectives) <= 1e-6 * objectives[1:]).all()
    assert measure_recovery(truth, steps[-1][0]) >= 95


def test_learning_is_the_same_on_any_number_of_threads(rng):
    examples = [(rng.uniform(0, 255, (3, 80, 80)).astype(np.float32), None)]
    results = []
    for threads in 1, 2:
        with limit_threads(threads):
            results.append(list(learn_patch_atoms(examples, 10, 3, 20, 4, seed=0))[-1][0])
    np.testing.assert_array_equal(*results)
    assert results[0].shape == (13, 3, 3, 3)
    np.testing.assert_allclose(results[0][:3].mean(axis=(2, 3)), np.eye(3) / 3, atol=1e-6)
    np.testing.assert_allclose(results[0][3:].mean(axis=(2, 3)), 0, atol=1e-5)


def test_learning_continues_from_its_own_atoms(rng):
    examples = [(rng.uniform(0, 255, (1, 40, 40)).cumsum(axis=2).astype(np.float32) / 9, None)]
    first = list(learn_patch_atoms(examples, 12, 4, 10, 20, seed=0))
    again = list(learn_patch_atoms(examples, 99, 9, 10, 5, seed=0, start=first[-1][0]))
    assert again[-1][0].shape == (13, 1, 4, 4)
    assert again[-1][1] < first[4][1]


def test_patches_hold_no_lost_pixel(rng):
    lost = rng.random((30, 40)) < 0.05
    planes = np.where(lost, np.nan, rng.random((1, 30, 40))).astype(np.float32)
    patches = sample_patches([(planes, ~lost), (planes[:, :2], None)], 4, 200, rng)
    assert len(patches) == 100
    assert np.isfinite(patches).all()


@pytest.mark.parametrize(
    ("planes", "known", "size", "cause"),
    [
        (np.eye(20)[None], np.indices((20, 20))[0] % 2 == 0, 4, "no whole 4×4 patch"),
        (np.eye(20)[None], None, 21, "no whole 21×21 patch"),
        (np.eye(20)[None], None, 1, "at least 2×2"),
        (np.full((1, 20, 20), 77.7), None, 5, "flat"),
    ],
)
def test_images_with_nothing_to_learn_are_refused(planes, known, size, cause):
    with pytest.raises(InputError, match=cause):
        next(learn_patch_atoms([(planes.astype(np.float32), known)], 8, size, 1, 5, seed=0))
