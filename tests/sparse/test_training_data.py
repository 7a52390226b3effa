import numpy as np
import pytest

from csctool.errors import InputError
from csctool.sparse.training_data import CONTRAST_UNIT, extract_hog, normalise_contrast


def test_contrast_normalisation_ignores_brightness_and_gain(rng):
    planes = rng.normal(100, 10, (3, 40, 50)).astype("f")
    normal = normalise_contrast(planes)
    np.testing.assert_allclose(normalise_contrast(3 * planes - 70), normal, atol=0.01)
    assert normal.std() == pytest.approx(CONTRAST_UNIT, rel=0.1)


def test_strong_contrast_is_evened_out_but_flat_areas_stay_flat(rng):
    planes = (rng.normal(size=(1, 60, 200)) * np.repeat([0.5, 10, 10, 10, 60], 40)).astype("f")
    normal = normalise_contrast(planes)
    assert normal[..., 170:].std() == pytest.approx(normal[..., 60:140].std(), rel=0.15)
    assert normal[..., :30].std() < 0.1 * CONTRAST_UNIT


def test_lost_pixels_play_no_part(rng):
    planes, known = rng.normal(100, 10, (1, 40, 40)).astype("f"), rng.random((40, 40)) < 0.5
    known[:20, :20] = False
    normal = normalise_contrast(np.where(known, planes, np.nan), known)
    assert not normal[:, ~known].any()
    assert normal[:, known].std() == pytest.approx(CONTRAST_UNIT, rel=0.1)


def test_a_blank_image_has_no_features():
    blank = np.full((1, 16, 16), 200, "f")
    assert np.abs(normalise_contrast(blank)).max() < 1e-3
    assert not extract_hog(blank).any()


@pytest.mark.parametrize("plane", range(9))
def test_each_hog_plane_answers_to_its_own_direction(plane):
    angle = np.radians(20 * plane + 10)
    rows, columns = np.mgrid[:33, :42]
    features = extract_hog((columns * np.cos(angle) + rows * np.sin(angle))[None].astype("f"))
    assert features.shape == (9, 8, 10)
    assert (features[:, 1:-1, 1:-1].argmax(axis=0) == plane).all()


def test_hog_refuses_an_image_smaller_than_a_cell():
    with pytest.raises(InputError, match="at least 4×4"):
        extract_hog(np.zeros((1, 3, 20), "f"))
