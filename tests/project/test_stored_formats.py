"""Format 1, spelled out without csctool's writers. Files like these exist, so add cases and never change one."""

import numpy as np
import pytest

import csctool
from csctool.files.measurements import read_measurements

ATOMS = np.arange(18, dtype=np.float32).reshape(2, 3, 3)
TREE = {"kernels": ATOMS, "dilations": [1, 2], "parents": [-1, 0], "leaves": [0, 1], "target": ATOMS}
SENSING = {
    "circulant": {"kernel": np.full((2, 3), 1 + 2j), "indices": [0, 5]},
    "fourier": {"indices": [0, 5]},
    "matrix": {"matrix": np.eye(2, 6)},
}


@pytest.mark.parametrize(("kind", "more"), [("convolutional", {}), ("patch", {}), ("tree", TREE)])
def test_a_dictionary_in_format_1_is_read(tmp_path, kind, more):
    np.savez(tmp_path / "old.npz", format=1, kind=kind, atoms=ATOMS, meta='{"seed": 3}', **more)
    dictionary = csctool.load_dictionary(tmp_path / "old.npz")
    assert (dictionary.kind, dictionary.meta) == (kind, {"seed": 3})
    assert np.array_equal(dictionary.atoms, ATOMS)
    assert all(np.array_equal(getattr(dictionary.tree, key), value) for key, value in more.items())


@pytest.mark.parametrize("operator", SENSING)
def test_measurements_in_format_1_are_read(tmp_path, operator):
    common = {"format": 1, "operator": operator, "shape": (2, 3), "values": [0.5, 0.25], "noise": 0.125}
    np.savez(tmp_path / "old.npz", **common, **SENSING[operator])
    read = read_measurements(tmp_path / "old.npz")
    assert (read.operator, read.shape, read.values.tolist(), read.noise) == (operator, (2, 3), [[0.5, 0.25]], 0.125)
    assert all(np.array_equal(read.arrays[key], value) for key, value in SENSING[operator].items())
