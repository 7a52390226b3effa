"""Lights that outshine the scene, and kernels that lie on a camera's offset."""

import numpy as np
import pytest
from scipy import ndimage

import csctool
from csctool.errors import InputWarning
from csctool.estimation.blur.lights import separate_lights
from csctool.estimation.blur.psf import check_kernel, make_named_kernel, remove_background

SOFT = make_named_kernel("gaussian:1.5")


@pytest.mark.parametrize(("boundary", "kernel"), [("open", SOFT), ("circular", make_named_kernel("disk:3"))])
def test_stars_get_no_dark_rings_and_keep_their_light(boundary, kernel, rng):
    sky = np.full((96, 96), 500.0)
    sky[30, 30], sky[70, 60], sky[1, 70] = 5e5, 3e4, 2e5
    blurred = ndimage.convolve(sky, kernel, mode="wrap") + rng.normal(0, 11, sky.shape)
    sharp = csctool.deblur(blurred.astype(np.uint16), kernel, boundary=boundary, effort="fast")
    assert sharp.min() > 400
    assert sharp[70, 60] > 3 * blurred[70, 60]
    assert (sharp[64:77, 54:67] - 500.0).sum() == pytest.approx(3e4, rel=0.1)


@pytest.mark.parametrize(("dtype", "white"), [(np.float32, 1), (np.uint16, 200)])
def test_one_light_does_not_stop_the_rest_from_being_sharpened(dtype, white, cat, rng):
    scene = cat[80:176, 130:226, 1] / 255 * white
    blurred = ndimage.convolve(scene, SOFT) + rng.normal(0, 0.004 * white, scene.shape)
    lit = blurred.copy()
    lit[4:17, 4:17] += 300 * white * SOFT / SOFT.max()
    plain, beside = ((csctool.deblur(each.astype(dtype), SOFT, method="tv") - scene)[30:] for each in (blurred, lit))
    assert beside.std() < 1.05 * plain.std() < 0.9 * (blurred - scene)[30:].std()


def test_a_glint_that_is_no_brighter_than_white_is_left_to_the_prior():
    sky = np.full((64, 64), 40, np.float32)
    sky[31:33, 31:33] = 200
    assert separate_lights(ndimage.convolve(sky, SOFT)[None], SOFT, 0.5) is None
    sky[31:33, 31:33] = 1500
    assert separate_lights(ndimage.convolve(sky, SOFT)[None], SOFT, 0.5) is not None


def test_an_ordinary_photograph_has_no_lights(cat):
    assert separate_lights(ndimage.convolve(cat[..., 1].astype(np.float32), SOFT)[None], SOFT, 1.0) is None


@pytest.mark.parametrize(("side", "offset", "noise"), [(41, 100, 0), (21, 2000, 10), (63, 100, 5)])
def test_a_bead_is_taken_off_its_background(side, offset, noise, rng):
    bead = np.pad(SOFT, (side - len(SOFT)) // 2)
    measured = offset + 8000 * bead / bead.max() + rng.normal(0, noise, bead.shape)
    with pytest.warns(InputWarning, match="background"):
        kernel = remove_background(check_kernel(measured))
    assert np.abs(kernel - bead).sum() < 0.02


def test_a_kernel_keeps_its_own_wings():
    radius = np.hypot(*np.mgrid[-7:8, -7:8])
    names = "box:9", "disk:5", "gaussian:3", "motion:15,30"
    for kernel in 1 / (1 + radius**2), np.exp(-(radius**2) / 200), *map(make_named_kernel, names):
        kernel = check_kernel(kernel)
        assert remove_background(kernel) is kernel
