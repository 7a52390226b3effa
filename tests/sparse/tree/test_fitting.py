from itertools import islice

import numpy as np
import pytest

from csctool.runtime.progress import watch_progress
from csctool.sparse.tree import fitting
from csctool.sparse.tree.fitting import iterate_palmtree
from csctool.sparse.tree.gauss_newton import iterate_gauss_newton
from csctool.sparse.tree.layout import lay_out
from csctool.sparse.tree.measures import compose_atoms, sum_squared_errors
from csctool.sparse.tree.objective import Objective, resize_centred

# The atoms are not in their parents' order.
LAYOUT = lay_out([np.array([0]), np.array([0, 0]), np.array([1, 0, 1, 0, 0])], [1, 1, 2], radius=1)
SIZE = 2 * LAYOUT.reach + 1


def near_diracs(rng, spread):
    return [np.pad([[1.0]], 1) + spread * rng.standard_normal((len(layer.parents), 3, 3)) for layer in LAYOUT.layers]


def atoms_of(kernels):
    """By composing in space, which shares nothing with the objective's spectra."""
    return compose_atoms(LAYOUT.tree(kernels, np.zeros((5, 1, 1)))).astype(float)


def jacobian(kernels, depth, edge):
    """Exact, since the atoms are affine in any one kernel."""
    columns = []
    for tap in np.ndindex(3, 3):
        moved = [layer.copy() for layer in kernels]
        moved[depth][edge][tap] += 1
        columns.append((atoms_of(moved) - atoms_of(kernels)).ravel())
    return np.transpose(columns)


@pytest.mark.parametrize("size", [4, 9, 14])
def test_the_objective_is_the_error_in_space(size, rng):
    kernels, target = near_diracs(rng, 0.5), rng.standard_normal((5, size, size))
    expected = sum_squared_errors(atoms_of(kernels), target).sum() / np.square(target).sum()
    assert Objective(LAYOUT, target).at(kernels).nre == pytest.approx(expected, rel=1e-5)


def test_the_gradient_matches_finite_differences(rng):
    kernels, objective = near_diracs(rng, 0.5), Objective(LAYOUT, rng.standard_normal((5, 12, 12)))
    point, below = objective.at(kernels), objective.below_leaves()
    for depth in 2, 1, 0:
        differences = np.zeros(kernels[depth].shape)
        for tap in np.ndindex(differences.shape):
            for sign in 1, -1:
                moved = [layer.copy() for layer in kernels]
                moved[depth][tap] += sign * 1e-4
                differences[tap] += sign * objective.at(moved).nre * objective.energy / 2e-4
        np.testing.assert_allclose(2 * objective.slope(depth, point, below).ravel(), differences.ravel(), atol=1e-6)
        below = objective.climb(depth, point.spectra[depth], below)


def test_a_sweep_is_the_papers_depth_first_one(rng):
    bound, target = 1.1, rng.standard_normal((5, SIZE, SIZE))
    kernels = [layer / np.linalg.norm(layer, axis=(1, 2), keepdims=True) for layer in near_diracs(rng, 0.5)]
    swept = next(iterate_palmtree(Objective(LAYOUT, target), kernels, bound))

    def visit(depth, edge):
        for child in np.flatnonzero(LAYOUT.layers[depth + 1].parents == edge) if depth < 2 else ():
            visit(depth + 1, child)
        shifts = jacobian(kernels, depth, edge)
        gradient = 2 * shifts.T @ (atoms_of(kernels) - target).ravel()
        moved = kernels[depth][edge] - gradient.reshape(3, 3) / (1.001 * 2 * np.linalg.norm(shifts, 2) ** 2)
        kernels[depth][edge] = moved * bound / max(bound, np.linalg.norm(moved))

    visit(0, 0)
    np.testing.assert_allclose(np.concatenate(swept.kernels), np.concatenate(kernels), atol=1e-5)
    assert np.linalg.norm(np.concatenate(swept.kernels), axis=(1, 2)).max() == pytest.approx(bound)


def test_a_gauss_newton_step_solves_the_dense_equations(rng):
    kernels, target = near_diracs(rng, 0.3), atoms_of(near_diracs(rng, 0.3))
    edges = [(depth, edge) for depth, layer in enumerate(kernels) for edge in range(len(layer))]
    matrix = np.hstack([jacobian(kernels, *edge) for edge in edges])
    normal = matrix.T @ matrix
    step = np.linalg.solve(normal + np.diag(normal.diagonal()), matrix.T @ (atoms_of(kernels) - target).ravel())
    _, stepped = islice(iterate_gauss_newton(Objective(LAYOUT, target), kernels), 2)
    np.testing.assert_allclose((np.concatenate(kernels) - np.concatenate(stepped.kernels)).ravel(), step, atol=1e-5)


@pytest.mark.parametrize("optimiser", [fitting.GAUSS_NEWTON, fitting.palmtree(), fitting.palmtree(0.8)])
def test_the_objective_never_rises(optimiser, rng):
    objective = Objective(LAYOUT, rng.standard_normal((5, 7, 7)))
    errors = [point.nre for point in islice(optimiser.iterate(objective, near_diracs(rng, 1)), 100)]
    assert np.diff(errors).max() < 1e-12
    assert errors[-1] < errors[0]


@pytest.mark.parametrize("optimiser", [fitting.GAUSS_NEWTON, fitting.palmtree()])
def test_a_planted_tree_is_recovered(optimiser, rng):
    target = atoms_of(near_diracs(rng, 0.15))
    fit, _ = fitting.fit_tree(LAYOUT, target, optimiser, False, 1, 0)
    np.testing.assert_allclose(atoms_of(fit.kernels), target, atol=1e-5)
    assert fit.iterations < optimiser.limit


def test_a_stalled_fit_stops_and_the_best_restart_is_kept(rng):
    target, shares = rng.standard_normal((5, 7, 7)), []
    with watch_progress(shares.append):
        fit, errors = fitting.fit_tree(LAYOUT, target, fitting.GAUSS_NEWTON, True, 4, 0)
    assert len(set(errors)) == 4
    assert Objective(LAYOUT, target).at(fit.kernels).nre == pytest.approx(min(errors))
    assert fit.iterations < fitting.GAUSS_NEWTON.limit
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize("before", [1, 4, 5])
@pytest.mark.parametrize("after", [1, 2, 5, 8])
def test_centring_keeps_the_centre(before, after):
    atoms = np.zeros((1, before, before))
    atoms[0, before // 2, before // 2] = 1
    result = resize_centred(atoms, after)
    assert result.shape == (1, after, after)
    assert result[0, after // 2, after // 2] == 1
