import numpy as np
import pytest

from csctool.sparse.tree import targets
from csctool.sparse.tree.layout import cap_dilations, cluster_atoms, grow_dilations
from csctool.sparse.tree.measures import count_supports, psnr_star

CURVELETS = targets.curvelet_atoms, targets.curvelet_pyramid
PACKETS = targets.packet_atoms, targets.packet_pyramid


@pytest.mark.parametrize(
    ("family", "tiles", "support"), [(CURVELETS, [1, 9, 25, 41], 17358), (PACKETS, [1, 5, 41, 365], 13429)]
)
def test_the_targets_have_the_papers_sizes(family, tiles, support):
    make_atoms, make_pyramid = family
    assert [len(tiling) for tiling in make_pyramid(4)] == tiles
    assert [len(make_atoms(levels)) for levels in (1, 2, 3, 4)] == tiles
    assert count_supports(make_atoms(3)).sum() == pytest.approx(support, rel=0.02)


@pytest.mark.parametrize("family", [CURVELETS, PACKETS])
@pytest.mark.parametrize("levels", [3, 4])
def test_an_atom_lies_in_its_parents_tile(family, levels):
    make_atoms, make_pyramid = family
    fine, coarse = (np.abs(np.fft.rfft2(make_atoms(level), (129, 129))) ** 2 for level in (levels, levels - 1))
    overlaps = np.tensordot(fine, coarse / coarse.max(axis=(1, 2), keepdims=True), ([1, 2], [1, 2]))
    np.testing.assert_array_equal(overlaps.argmax(axis=1), make_pyramid(levels)[-1])


def test_dilations_follow_equation_25_until_they_reach_far_enough():
    assert grow_dilations(4, 1) == [1, 1, 2, 3]  # The paper's example.
    assert grow_dilations(3, 2) == [1, 1, 1, 2, 2, 3]
    assert cap_dilations(3, 2, 1, reach=4) == [1] * 6
    assert cap_dilations(3, 2, 1, reach=8) == [1, 1, 1, 2, 2, 2]
    assert cap_dilations(3, 2, 1, reach=30) == grow_dilations(3, 2)


def test_atoms_cluster_by_frequency_whatever_their_phase(rng):
    kinds = rng.permutation(np.repeat([0, 1, 2], 3))
    down, across = np.mgrid[:9, :9]
    waves = np.array([down, across, down + across])[kinds] * 1.5 + rng.uniform(0, 6, (9, 1, 1))
    _, parents = cluster_atoms(np.cos(waves), 2)
    np.testing.assert_array_equal(parents[:, None] == parents, kinds[:, None] == kinds)


def test_psnr_star_by_hand():
    target = np.array([[[3, -1], [0.01, 0]]])  # A range of 4, and two pixels that count.
    assert psnr_star(target + 0.1, target) == pytest.approx([10 * np.log10(4**2 / (0.04 / 2))])
