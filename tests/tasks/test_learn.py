import numpy as np
import pytest

import csctool
from csctool.dictionary import Dictionary
from csctool.errors import InputError
from csctool.pipeline.learning import LearnOptions, start_learning
from csctool.runtime import memory

GREY = np.random.default_rng(0).integers(0, 256, (32, 36), np.uint8)
COLOUR = np.random.default_rng(1).integers(0, 256, (32, 36, 3), np.uint8)
SMALL = {"atoms": 4, "size": 5, "iterations": 2}
FILTERS = Dictionary("convolutional", np.ones((4, 5, 5)))


@pytest.mark.parametrize(
    ("images", "options", "kind", "shape"),
    [
        ([GREY, COLOUR], {}, "convolutional", (4, 5, 5)),
        ([GREY, COLOUR], {"colour": True}, "convolutional", (4, 5, 5, 3)),
        (COLOUR[..., :2], {}, "convolutional", (4, 5, 5, 2)),
        (GREY, {"features": "hog"}, "convolutional", (4, 5, 5, 9)),
        (GREY, {"normalise": "contrast", "masks": GREY < 50}, "convolutional", (4, 5, 5)),
        (GREY.ravel(), {"masks": GREY.ravel() < 50}, "convolutional", (4, 5)),
        (GREY[:3, :4], {}, "convolutional", (4, 5, 5)),
        (GREY, {"method": "admm", "boundary": "circular"}, "convolutional", (4, 5, 5)),
        (GREY, {"method": "dual"}, "convolutional", (4, 5, 5)),
        (GREY, {"method": "bpg"}, "patch", (5, 5, 5)),
    ],
)
def test_each_kind_is_learned_and_can_be_continued(images, options, kind, shape):
    first = csctool.learn(images, **SMALL, **options)
    second = csctool.learn(images, init=first, iterations=1, **options)
    assert (first.kind, first.atoms.shape) == (second.kind, second.atoms.shape) == (kind, shape)
    assert not np.array_equal(first.atoms, second.atoms)


def test_continuing_starts_where_learning_stopped():
    steps = list(start_learning([(GREY, None)], LearnOptions(atoms=4, size=5, iterations=30)))
    assert [(step.iteration, step.total) for step in steps] == [(number, 30) for number in range(1, 31)]
    resumed = next(start_learning([(GREY, None)], LearnOptions(init=steps[-1].dictionary)))
    assert resumed.objective - steps[-1].objective < 0.3 * (steps[0].objective - steps[-1].objective)


def test_lambda_is_in_the_images_own_units():
    from_bytes = csctool.learn(GREY, lam=51, **SMALL)
    from_floats = csctool.learn(GREY / 255, lam=0.2, **SMALL)
    assert from_floats.meta["lambda"] == pytest.approx(51)
    np.testing.assert_allclose(from_floats.atoms, from_bytes.atoms, atol=1e-3)


def test_lost_pixels_have_no_say():
    lost = GREY < 80
    results = [csctool.learn(np.where(lost, np.uint8(fill), GREY), masks=lost, **SMALL).atoms for fill in (0, 255)]
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("images", "options", "cause"),
    [
        ([], {}, "no images"),
        (np.full((20, 20), 0.5), {}, "flat"),
        (np.full((20, 20), 0.5), {"method": "admm"}, "flat"),
        ([GREY, np.full((9, 9), np.nan)], {}, "image 2 of 2: 81 pixels are NaN"),
        ([GREY, GREY[0]], {}, "cannot be learned from together"),
        ([GREY, COLOUR[..., :2]], {}, "2 channels, but the atoms have 1"),
        ([GREY, GREY], {"masks": [None]}, "2 images but 1 masks"),
        (GREY, {"masks": GREY[1:] > 9}, "must match"),
        (GREY, {"masks": GREY >= 0}, "hides every pixel"),
        (GREY, {"method": "ksvd"}, "no method 'ksvd'"),
        (GREY, {"atoms": 0}, "atoms must be a whole number"),
        (GREY, {"size": 10**5}, "too many"),
        (GREY, {"size": 200, "atoms": 2}, "far over the examples' side of 32"),
        (GREY.reshape(-1, 2), {}, "far over the examples' side of 2"),
        (GREY, {"lam": 1e300}, "no detail above lambda"),
        (GREY, {"lam": float("nan")}, "lambda must be"),
        (GREY, {"boundary": "circular"}, "choose admm or dual"),
        (GREY, {"features": "hog", "masks": GREY < 9}, "whole images"),
        (GREY[0], {"method": "bpg"}, "1-D signals"),
        (GREY, {"init": "filters.npz"}, "load_dictionary"),
        (GREY, {"init": FILTERS, "method": "bpg"}, "cannot continue a convolutional"),
        (GREY, {"init": FILTERS, "atoms": 9}, "cannot change"),
        (COLOUR, {"init": FILTERS, "colour": True}, "1 channels, but these examples need 3"),
    ],
)
def test_bad_input_is_explained(images, options, cause):
    with pytest.raises(InputError, match=cause):
        csctool.learn(images, iterations=1, **options)


@pytest.mark.parametrize(
    ("dictionary", "name", "cause"),
    [
        (FILTERS.atoms, "d.npz", "give a dictionary"),
        (FILTERS, "d.npy", r"d\.npy: .*use \.npz"),
        (FILTERS, "gone/d.npz", r"d\.npz: .*folder does not exist"),
        (Dictionary("patch", FILTERS.atoms, {"when": object()}), "d.npz", r"d\.npz: .*JSON"),
        (Dictionary("patch", FILTERS.atoms * np.nan), "d.npz", r"d\.npz: .*NaN"),
    ],
)
def test_a_dictionary_that_cannot_be_saved_leaves_no_file(dictionary, name, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        csctool.save_dictionary(dictionary, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["lobcod", "admm", "dual", "bpg"])
def test_faint_images_lower_the_default_lambda_and_refuse_a_given_one(method):
    faint = GREY // 64 + 120
    with pytest.warns(UserWarning, match="lambda .* is lowered"):
        steps = list(start_learning([(faint, None)], LearnOptions(method=method, atoms=4, size=5, iterations=6)))
    assert steps[-1].dictionary.meta["lambda"] < 2
    assert steps[-1].objective < 0.99 * steps[0].objective
    for lam in 20, 1e40:
        with pytest.raises(InputError, match="no detail above lambda"):
            csctool.learn(faint, method=method, lam=lam, **SMALL)


@pytest.mark.parametrize("shape", [(-1, 1), (1, -1), (-1, 1, 1)])
def test_a_column_or_a_row_is_a_signal(shape):
    signal, lost = GREY.ravel(), GREY.ravel() < 50
    atoms = csctool.learn(signal.reshape(shape), masks=lost.reshape(shape[:2]), **SMALL).atoms
    np.testing.assert_array_equal(atoms, csctool.learn(signal, masks=lost, **SMALL).atoms)


def test_too_many_atoms_for_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "find_free_memory", lambda: 1e8)
    with pytest.raises(InputError, match="GB are free"):
        csctool.learn(GREY, method="bpg", atoms=20_000, size=4, iterations=1)
