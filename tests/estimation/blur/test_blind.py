"""Planted blurs are found again, and a sharp photograph is left alone."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage.data import clock

import csctool
from csctool.errors import InputError, InputWarning
from csctool.estimation.blur.blind import find_blur
from csctool.estimation.blur.evidence import Spectra, weigh_phase
from csctool.estimation.blur.lines import fit_line
from csctool.estimation.blur.misfit import estimate_misfit
from csctool.estimation.blur.psf import make_named_kernel
from csctool.estimation.blur.streaks import find_streaks
from csctool.estimation.blur.taps import measure_thickness
from csctool.estimation.blur.views import Canvas, View
from csctool.runtime.parallel import limit_threads

HOOK = np.zeros((11, 11))
HOOK[1:10, 8] = HOOK[9, 2:8] = 1 / 15


@pytest.fixture(scope="module")
def leaves():
    """Overlapping discs, whose statistics are a photograph's."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:170, :170]
    scene = np.full((170, 170), 128.0)
    for radius in np.geomspace(40, 2, 220):
        scene[np.hypot(y - rng.uniform(0, 170), x - rng.uniform(0, 170)) < radius] = rng.uniform(20, 230)
    return ndimage.gaussian_filter(scene, 0.45)


def blur(scene, kernel, noise=1.0):
    blurred = signal.fftconvolve(scene, kernel, "valid")
    return (blurred + np.random.default_rng(1).normal(0, noise, blurred.shape)).astype(np.float32)


def find(grey, widest=None):
    return find_blur(grey, np.zeros(grey.shape, bool), 1.0, widest)


def likeness(first, second):
    """Their correlation at the best shift, and to within half a pixel."""
    first, second = (ndimage.gaussian_filter(np.pad(kernel, 2), 0.6) for kernel in (first, second))
    return signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


def test_a_shake_is_found_the_right_way_round(leaves):
    found = find(blur(leaves, HOOK))
    assert (found.kind, found.is_doubtful) == ("shake", False)
    assert likeness(found.kernel, HOOK) > 0.93 > 0.75 > likeness(found.kernel, HOOK[::-1, ::-1])
    assert 9 <= found.size <= 12


@pytest.mark.parametrize("name", ["motion:17,30", "motion:22,115"])
def test_a_straight_streak_is_read_from_the_cepstrum(name, leaves):
    grey = blur(leaves, make_named_kernel(name))
    line = fit_line(Spectra(View(grey, np.zeros(grey.shape, bool), 1.0), 41), 41, np.inf)
    assert likeness(line, make_named_kernel(name)) > 0.95


def test_a_real_streak_that_the_search_stops_short_of_gets_a_warning():
    with pytest.warns(InputWarning, match="doubtful|no kernel"):
        csctool.estimate_kernel(clock())


@pytest.mark.parametrize("name", ["disk:3.4", "gaussian:1.7"])
def test_a_round_blur_is_told_from_the_others(name, leaves):
    found = find(blur(leaves, make_named_kernel(name)), 21)
    assert found.kind == name.partition(":")[0]
    assert likeness(found.kernel, make_named_kernel(name)) > 0.98


def test_a_sharp_subject_before_a_soft_background_is_no_blur(leaves):
    portrait = ndimage.convolve(leaves, make_named_kernel("disk:4"))
    portrait[50:115, 50:115] = leaves[50:115, 50:115]
    assert find(blur(portrait, [[1]]), 21).kind == "none"


def test_a_clipped_light_does_not_hide_the_shake(leaves):
    scene = leaves.copy()
    scene[30:36, 20:80] = scene[120:124, 110:114] = 9000
    kernel = csctool.estimate_kernel(blur(scene, HOOK).clip(0, 255).round().astype(np.uint8), max_blur=21)
    assert likeness(kernel, HOOK) > 0.9


def test_a_soft_scene_leaves_the_kernel_thin(leaves):
    scene = ndimage.gaussian_filter(leaves, 1.5)
    scene[40:110, 40:110] = leaves[40:110, 40:110]
    found = find(blur(scene, HOOK), 25).kernel
    assert likeness(found, HOOK) > 0.93
    assert measure_thickness(found) < 0.51


def test_streaks_of_lights_are_the_kernel(rng):
    night = ndimage.gaussian_filter(rng.uniform(0, 60, (150, 150)), 3)
    night[[20, 40, 90, 120], [30, 110, 60, 20]] = 2000, 3000, 2500, 4000
    assert find_streaks(night, 31) == []
    streaks = find_streaks(blur(night, HOOK).clip(0, 255), 31)
    assert len(streaks) == 4
    assert min(likeness(streak, HOOK) for streak in streaks) > 0.97


def test_bright_letters_are_no_streaks():
    sign = Image.new("L", (240, 160), 10)
    pen = ImageDraw.Draw(sign)
    for top in range(8, 130, 30):
        pen.text((top % 17, top), "c c 7 c 7 7 c c 7 c c 7 c", 255, ImageFont.load_default(18))
    pen.rectangle((220, 145, 235, 155), 255)
    assert find_streaks(np.asarray(sign, np.float32), 31)
    assert csctool.estimate_kernel(np.asarray(sign)).size == 1


def test_the_bound_on_the_width_holds_and_threads_change_nothing(leaves):
    grey, kernels = blur(leaves[:90, :90], make_named_kernel("motion:7,30")), []
    for threads in 1, 3:
        with limit_threads(threads):
            kernels.append(find(grey, 8).kernel)
    assert 1 < len(kernels[0]) <= 8
    np.testing.assert_array_equal(*kernels)


def test_a_wrong_phase_shows(leaves):
    grey = blur(leaves, HOOK)
    canvas = Canvas(View(grey, np.zeros(grey.shape, bool), 1.0), 7)
    assert weigh_phase(canvas, HOOK) > 0.05 > 0 > weigh_phase(canvas, HOOK[::-1, ::-1])


def test_a_kernel_that_is_off_counts_as_noise(leaves):
    grey, disk = blur(leaves, make_named_kernel("disk:4"), 0.3), make_named_kernel("disk:4")
    invalid = np.zeros(grey.shape, bool)
    assert estimate_misfit(grey, invalid, disk, 0.3) < 0.2
    assert estimate_misfit(grey, invalid, make_named_kernel("disk:4.6"), 0.3) > 1


@pytest.mark.filterwarnings("ignore:it is too flat")
def test_images_with_nothing_to_go_by_stay_as_they_are(rng):
    ramp = np.tile(np.linspace(0, 1, 64), (48, 1))
    for image in np.zeros((48, 64)), np.full((48, 64, 3), 255, np.uint8), rng.random((48, 64)), ramp:
        np.testing.assert_allclose(csctool.deblur(image), image, atol=0.01)
    with pytest.warns(InputWarning, match="too small to find a blur"):
        np.testing.assert_array_equal(csctool.deblur(ramp[:20]), ramp[:20])
    with pytest.raises(InputError, match="1-D signal"):
        csctool.deblur(ramp[0])
    with pytest.raises(InputError, match="widest blur"):
        csctool.estimate_kernel(ramp, max_blur=2)
