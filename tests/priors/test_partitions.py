import numpy as np
import pytest
from sklearn.linear_model import Lasso

from csctool.operators.base import Problem
from csctool.operators.noise import NoiseModel
from csctool.operators.sensing import Matrix
from csctool.priors.patch import PartitionDenoiser, list_corners
from csctool.priors.pnp import Iteration, pnp_admm
from csctool.sparse.patch.lasso import PatchCoder
from csctool.sparse.patch.learning import overcomplete_dct, remove_constants


def lasso(matrix, target, lam):
    return Lasso(lam / len(matrix), fit_intercept=False, tol=1e-10, max_iter=100_000).fit(matrix, target).coef_


def test_codes_equal_scikit_learns(rng):
    atoms, patches = rng.standard_normal((21, 13)), rng.standard_normal((300, 13))
    atoms[4] = 0
    coder = PatchCoder(atoms, len(patches))
    for _ in range(1000):
        fit = coder.refine(patches, 1.0)
    expected = lasso(atoms.T, patches.T, 1.0)
    np.testing.assert_allclose(coder.codes, expected, atol=5e-3)
    np.testing.assert_allclose(fit, coder.codes @ atoms, atol=1e-3)


def synthesis_matrix(atoms, corner, shape):
    """Every atom at every patch of the partition, cut off at the image's borders, as columns."""
    size, columns = atoms.shape[-1], []
    for top in range(corner[0], shape[0] + size, size):
        for left in range(corner[1], shape[1] + size, size):
            canvas = np.zeros((len(atoms), shape[0] + 2 * size, shape[1] + 2 * size))
            canvas[:, top : top + size, left : left + size] = atoms[:, 0]
            columns.extend(canvas[:, size:-size, size:-size].reshape(len(atoms), -1))
    return np.transpose(columns)


@pytest.mark.parametrize("corner", [(4, 4), (1, 3)])
def test_a_ragged_partition_reaches_the_optimum_of_model_6(rng, corner):
    shape, lam = (9, 10), 0.3
    atoms = rng.standard_normal((20, 1, 4, 4)) / 4
    sensing, data = rng.standard_normal((120, 90)) / 10, rng.standard_normal(120)
    coded, free = (sensing @ synthesis_matrix(some, corner, shape) for some in (atoms, np.ones((1, 1, 4, 4))))
    beyond_free = np.eye(len(data)) - free @ np.linalg.pinv(free)
    residual = beyond_free @ (data - coded @ lasso(beyond_free @ coded, beyond_free @ data, lam))

    problem = Problem(Matrix(sensing, shape), data[None].astype(np.float32), NoiseModel(level=0))
    prior = PartitionDenoiser(remove_constants(atoms), corner, (1, *shape))
    image = pnp_admm(problem, prior, [Iteration(1, lam)] * 1500)
    np.testing.assert_allclose(data - sensing @ image.ravel(), residual, atol=5e-3)


def test_the_first_five_partitions_are_the_papers():
    assert list_corners(8, 5) == [(8, 8), (8, 4), (4, 8), (8, 2), (2, 8)]


def test_eight_partitions_share_no_grid_line():
    assert [sorted(sides) for sides in zip(*list_corners(8, 8), strict=True)] == [list(range(1, 9))] * 2


@pytest.mark.parametrize("size", [2, 3, 6, 8, 12])
def test_partitions_differ_until_none_is_left(size):
    for count in range(1, size**2 + 3):
        chosen = list_corners(size, count)
        assert len(set(chosen)) == len(chosen) == min(count, size**2)
        assert all(1 <= side <= size for corner in chosen for side in corner)


def test_the_dct_spans_all_patches_with_one_constant():
    atoms = overcomplete_dct()
    rows = atoms.reshape(256, 64)
    assert np.linalg.matrix_rank(rows) == 64
    np.testing.assert_allclose(np.linalg.norm(rows, axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(remove_constants(atoms), atoms[1:], atol=1e-6)
