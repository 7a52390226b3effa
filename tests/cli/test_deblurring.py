"""`deblur` with no kernel, and on cut-outs."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from csctool.estimation.blur.psf import make_named_kernel
from csctool.files.kernels import read_kernel, write_kernel


def read(name):
    return np.asarray(Image.open(name))


def test_each_image_of_a_batch_gets_its_kernel_which_gives_the_same_result_again(csctool, cat):
    sharp = cat[60:188, 110:238]
    Path("in").mkdir()
    Image.fromarray(sharp).save("in/sharp.png")
    Image.fromarray(ndimage.convolve(sharp, make_named_kernel("disk:3")[..., None])).save("in/soft.png")
    said = csctool("deblur in -o out --method tv --save-kernel found --max-blur 15 --report r.json").output
    assert "sharp.png: no blur was found" in said and "soft.png: found defocus, 7 pixels wide" in said
    rows = json.loads(Path("r.json").read_text())
    assert [(row["blur"], row["blur_size"]) for row in rows] == [("none", 1), ("disk", 7)]
    np.testing.assert_array_equal(read("out/sharp.png"), sharp)
    assert np.std(read("out/soft.png") - 1.0 * sharp) < 0.7 * np.std(read("in/soft.png") - 1.0 * sharp)

    csctool("deblur in -o again --method tv --kernel found")
    for name in "sharp.png", "soft.png":
        np.testing.assert_array_equal(read(f"again/{name}"), read(f"out/{name}"))
    for suffix in ".png", ".tif", ".npy", ".csv":
        write_kernel(Path(f"k{suffix}"), read_kernel(Path("found/soft.txt")))
        np.testing.assert_allclose(read_kernel(Path(f"k{suffix}")), np.loadtxt("found/soft.txt"), rtol=1e-12)


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--kernel box:3 --max-blur 9", 2, "leave out --kernel"),
        ("--save-kernel k.jpg", 1, "k.jpg: the ending"),
        ("--save-kernel clean.png", 1, "never overwritten"),
        ("--save-kernel out.png", 1, "two outputs"),
        ("clean.png --save-kernel k.txt", 2, "must be a folder"),
    ],
)
def test_flags_that_cannot_work_are_refused_before_the_work(csctool, clean, flags, status, cause):
    assert cause in csctool(f"deblur clean.png {flags} -o out.png", status).output
    assert not Path("out.png").exists()


@pytest.mark.parametrize("boundary", ["open", "circular"])
def test_what_lies_under_transparent_pixels_is_not_data(csctool, cat, rng, boundary):
    sharp, opaque = cat[80:160, 130:210, 1], np.hypot(*np.mgrid[-40:40, -40:40]) < 30
    blurred = ndimage.gaussian_filter(sharp, 1.6)
    results = []
    for under in np.zeros_like(sharp), rng.integers(256, size=sharp.shape, dtype=np.uint8):
        Image.fromarray(np.dstack([np.where(opaque, blurred, under), opaque * np.uint8(255)])).save("cut.png")
        csctool(f"deblur cut.png --kernel gaussian:1.6 --method tv --boundary {boundary} -o out.png")
        np.testing.assert_array_equal(read("out.png")[~opaque, 0], under[~opaque])
        results.append(read("out.png")[opaque, 0])
    np.testing.assert_array_equal(*results)
    assert np.std(results[0] - 1.0 * sharp[opaque]) < 0.8 * np.std((blurred - 1.0 * sharp)[opaque])
