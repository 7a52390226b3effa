import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from csctool.image.boxes import any_in_patch, dilate, erode, separate_boxes, sum_blocks


@pytest.mark.parametrize("radius", [1, 2, 7])
def test_window_questions_equal_morphology(rng, radius):
    lost = ndimage.gaussian_filter(rng.standard_normal((60, 70)), 6) > 0
    side = 2 * radius + 1
    assert np.array_equal(dilate(lost, radius), ndimage.maximum_filter(lost, side, mode="constant"))
    assert np.array_equal(erode(lost, radius), ndimage.minimum_filter(lost, side, mode="constant", cval=True))
    touched = sliding_window_view(lost, (side + 1, side + 1)).any(axis=(2, 3))
    assert np.array_equal(any_in_patch(lost, side + 1), np.pad(touched, (0, side)))


def test_a_dilation_wider_than_a_thin_mask_is_exact():
    marked = np.zeros((3, 500), bool)
    marked[1, 200] = True
    assert np.flatnonzero(dilate(marked, 150).all(axis=0)).tolist() == list(range(50, 351))


@pytest.mark.parametrize("size", [2, 3, 16])
def test_block_sums_include_the_ragged_edges(rng, size):
    plane = rng.integers(0, 256, (11, 7), np.uint8)
    expected = [[plane[y : y + size, x : x + size].sum() for x in range(0, 7, size)] for y in range(0, 11, size)]
    assert sum_blocks(plane, size, float).tolist() == expected


@pytest.mark.parametrize("share", [0, 0.002, 0.01, 0.1])
def test_separate_boxes_hold_every_margin_and_do_not_overlap(share, rng):
    marked, covered = rng.random((90, 70)) < share, np.zeros((90, 70), int)
    for box in separate_boxes(marked, 3):
        covered[box] += 1
    assert covered.max() <= 1
    assert covered[dilate(marked, 3)].all()
    assert share > 0.002 or covered.mean() < 0.3
