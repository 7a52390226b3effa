"""Noise that was cut off at black or white, and counts of photons, which only look so."""

import numpy as np
import pytest
import skimage
from PIL import Image, ImageDraw
from scipy import ndimage

import csctool
from csctool.estimation.clipping import find_kept_variance
from csctool.estimation.noise import estimate_noise
from csctool.evaluation.metrics import psnr
from csctool.image.scale import Scale
from tests.helpers import to_bytes


def estimate(image):
    return estimate_noise(image, Scale.of_image(image))


def print_page(pitch):
    page = Image.new("RGB", (224, 224), "white")
    for row, top in enumerate(range(0, 224, pitch)):
        ImageDraw.Draw(page).text((3, top), "The quick brown fox jumps over the lazy dog again"[row:], 0, font_size=13)
    return np.asarray(page, float)


@pytest.fixture
def scenes(cat):
    poster, photo = print_page(30), cat[40:264, 60:284].astype(float)
    poster[150:, :112] = 0
    return {
        "poster": poster,
        "dense print": print_page(18)[..., 0],
        "grey paper": 40 + 0.7 * print_page(18),
        "night sky": skimage.data.hubble_deep_field()[:224, :224].astype(float),
        "dusk": photo / 6,
        "tinted": photo * [1, 0.45, 0.2],
        "crushed": np.where(np.arange(224) < 150, photo[..., 1] / 4 - 75, photo[..., 1]),
    }


@pytest.mark.parametrize("shade", [-10, 0, 20, 128, 245])
def test_the_kept_variance_is_that_of_a_large_sample(shade, rng):
    noisy = rng.normal(shade, 20, (1, 500, 500)).clip(0, 255)
    assert find_kept_variance(noisy, (0, 255))[0] == pytest.approx(noisy.var() / 400, rel=0.02)


@pytest.mark.parametrize("noise", [10, 25, 50])
@pytest.mark.parametrize("name", ["poster", "dense print", "grey paper", "night sky", "dusk"])
def test_the_level_is_that_before_clipping(name, noise, scenes, rng):
    model = estimate(to_bytes(rng.normal(scenes[name], noise)))
    assert model.level == pytest.approx(noise, rel=0.12)
    assert (model.curve, model.limits) == (None, (0, 255))


def test_a_scene_that_is_mostly_beyond_black(scenes, rng):
    assert estimate(to_bytes(rng.normal(scenes["crushed"], 25))).level == pytest.approx(25, rel=0.1)


def test_skin_before_a_white_backdrop_is_not_noise(rng):
    rows, columns = np.indices((256, 256))
    cover = ndimage.gaussian_filter(1.0 * (columns + 0.3 * rows > 130), 1.5)[..., None]
    skin = [200, 150, 130] + 10 * ndimage.gaussian_filter(rng.standard_normal((256, 256)), 1)[..., None]
    assert estimate(to_bytes(255 + cover * (skin - 255))).level < 1


@pytest.mark.parametrize(("dtype", "black", "unit"), [(np.float32, 0, 1 / 255), (np.uint16, 200, 12)])
def test_other_types_are_clipped_where_they_pile_up(dtype, black, unit, scenes, rng):
    noisy = (black + unit * rng.normal(scenes["poster"], 25).clip(0, 255)).astype(dtype)
    assert estimate(noisy).level / Scale.of_image(noisy).factor == pytest.approx(25 * unit, rel=0.1)


@pytest.mark.parametrize("name", ["poster", "night sky", "dusk"])
def test_the_result_is_as_good_as_with_the_level_given(name, scenes, rng):
    clean, noisy = to_bytes(scenes[name]), to_bytes(rng.normal(scenes[name], 25))
    untold, told = (psnr(csctool.denoise(noisy, noise=noise, effort="fast"), clean) for noise in (None, 25))
    assert untold > told - 0.3


@pytest.mark.parametrize("name", ["night sky", "dusk", "tinted"])
@pytest.mark.parametrize(("dtype", "gain"), [(np.float32, 1), (np.uint8, 15)])
def test_a_few_photons_keep_their_mean(name, dtype, gain, scenes, rng):
    counts = (gain * rng.poisson(scenes[name] / 20)).clip(0, 255).astype(dtype)
    assert estimate(counts).gain / Scale.of_image(counts).factor == pytest.approx(gain, rel=0.2)
    assert csctool.denoise(counts, effort="fast").mean() == pytest.approx(counts.mean(), rel=0.03)


def test_clipped_read_noise_does_not_lift_black(rng):
    clean = np.tile(np.linspace(-80, 200, 256).clip(0), (256, 1))
    noisy = to_bytes(rng.normal(rng.poisson(clean), 8))
    assert estimate(noisy).gain == pytest.approx(1, rel=0.3)
    assert csctool.denoise(noisy, effort="fast")[clean == 0].mean() < 0.6 * noisy[clean == 0].mean()
