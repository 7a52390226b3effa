import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from csctool import load_dictionary
from csctool.cli.run import learn
from csctool.dictionary import Dictionary
from csctool.evaluation.drawing import draw_dictionary

SMALL = "--atoms 4 --size 3 --iterations 2"


@pytest.mark.parametrize(
    ("arguments", "shape", "mode"),
    [
        ("clean.png --normalise contrast", (4, 3, 3), "L"),
        ("clean.png --color", (4, 3, 3, 3), "RGB"),
        ("clean.png --features hog", (4, 3, 3, 9), "L"),
        ("cube.npy", (4, 3, 3, 5), "L"),
        ("signal.npy", (4, 3), "L"),
    ],
)
def test_each_kind_is_learned_and_drawn(csctool, clean, rng, arguments, shape, mode):
    np.save("cube.npy", rng.random((12, 12, 5)))
    np.save("signal.npy", rng.random(200))
    csctool(f"learn {arguments} {SMALL} -o d.npz --report r.json")
    assert load_dictionary("d.npz").atoms.shape == shape
    assert [row["iteration"] for row in json.loads(Path("r.json").read_text())] == [1, 2]
    assert "4 convolutional atoms" in csctool("show d.npz -o d.png").stdout
    with Image.open("d.png") as sheet:
        assert sheet.mode == mode


def test_lost_pixels_have_no_say(csctool, clean):
    csctool("degrade mask clean.png -o damaged.png --mask-out m.png")
    assert "50.0%" in csctool(f"learn damaged.png --mask m.png {SMALL} -o a.npz").stdout
    csctool(f"learn clean.png --mask m.png {SMALL} -o b.npz")
    np.testing.assert_array_equal(load_dictionary("a.npz").atoms, load_dictionary("b.npz").atoms)


def test_ctrl_c_loses_nothing_and_init_goes_on_in_the_same_way(csctool, clean, monkeypatch):
    seen = []

    def interrupted(*arguments, steps=learn.start_learning):
        seen.append(next(steps(*arguments)))
        yield seen[0]
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(learn, "start_learning", interrupted)
        assert "--init" in csctool(f"learn clean.png {SMALL} --features hog -o d.npz", 1).stderr
    np.testing.assert_array_equal(load_dictionary("d.npz").atoms, seen[0].dictionary.atoms)
    csctool("learn clean.png --init d.npz --iterations 1 -o e.npz")
    assert load_dictionary("e.npz").meta["features"] == "hog"


def test_a_checkpoint_is_on_disk_while_learning_goes_on(csctool, clean, monkeypatch):
    saved = []

    def watched(*arguments, steps=learn.start_learning):
        for step in steps(*arguments):
            yield step
            saved.append(load_dictionary("d.npz").meta["iterations"])

    monkeypatch.setattr(learn, "start_learning", watched)
    monkeypatch.setattr("csctool.cli.run.learn.CHECKPOINT_SECONDS", -1)
    csctool(f"learn clean.png {SMALL} -o d.npz")
    assert saved == [1, 2]


def test_the_example_at_fault_is_named(csctool, clean, rng):
    np.save("cube.npy", rng.random((12, 12, 5)))
    assert "cube.npy: it has 5 channels" in csctool(f"learn clean.png cube.npy {SMALL} -o d.npz", 1).stderr


def test_atoms_are_drawn_in_reading_order_about_mid_grey():
    sheet = draw_dictionary(Dictionary("patch", np.array([3, -0.5, 0, 1]).reshape(4, 1, 1)))
    assert sheet[20::52, 20::52].tolist() == [[240, 16], [128, 240]]


def test_a_hog_stroke_lies_along_the_edge():
    atoms = np.zeros((1, 1, 1, 9))
    atoms[..., 4] = 1  # A gradient that points down, so a level edge.
    glyph = draw_dictionary(Dictionary("convolutional", atoms, {"features": "hog"}))[4:-4, 4:-4]
    assert set(np.nonzero(glyph > 128)[0]) == {7}
