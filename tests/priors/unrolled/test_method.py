import gc
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage

import csctool
from csctool import data
from csctool.cli import main
from csctool.errors import InputError
from csctool.evaluation import degrade
from csctool.evaluation.metrics import psnr
from csctool.operators.noise import NoiseModel
from csctool.priors.unrolled.coder import VIEWS, remove_noise
from csctool.priors.unrolled.tuning import Loop


@pytest.fixture
def clean(cat):
    return cat[90:186, 100:196] / np.float32(255)


def add_noise(image, level, rng):
    return image + np.float32(level) * rng.standard_normal(image.shape, np.float32)


@pytest.mark.parametrize("channels", [np.s_[..., 1], np.s_[:], np.s_[..., [0, 1, 2, 1, 0]]])
def test_it_beats_a_patch_dictionary_and_effort_pays_on_the_mean(channels, samples, rng):
    scores = []
    for path in sorted((samples / "clean").iterdir()):
        clean = (np.asarray(Image.open(path))[90:186, 100:196] / np.float32(255))[channels]
        noisy, choices = add_noise(clean, 0.1, rng), ({"method": "patch"}, {"effort": "fast"}, {"effort": "best"})
        scores.append([psnr(csctool.denoise(noisy, noise=0.1, **options), clean) for options in choices])
    rival, fast, best = np.transpose(scores)
    assert (fast > rival + 0.2).all()
    assert best.mean() > fast.mean()
    assert (best - fast).min() > -0.1  # Nothing repeats in the cat's fur.


def score_deblurring(kernel, level, samples, rng):
    """The mean PSNR at the normal effort, and at the best."""
    scores = []
    for path in sorted((samples / "clean").iterdir()):
        clean = np.asarray(Image.open(path))[90:186, 100:196] / np.float32(255)
        blurred = degrade.blur(clean, kernel, False, level, rng)
        results = (csctool.deblur(blurred, kernel, noise=level / 255, effort=effort) for effort in ("normal", "best"))
        scores.append([psnr(result, clean) for result in results])
    return np.mean(scores, 0)


def test_the_best_effort_deblurs_better_than_the_default(shake, samples, rng):
    normal, best = score_deblurring(shake, 2, samples, rng)
    assert best > normal + 0.05


def test_the_default_needs_no_more_rounds_to_settle_a_small_images_border(samples, rng):
    normal, best = score_deblurring(np.full((9, 9), 1 / 81), 1, samples, rng)
    assert best > normal > 30.7


@pytest.mark.parametrize("view", range(len(VIEWS)))
def test_every_view_comes_back_in_place(view, clean, rng):
    planes = np.moveaxis(255 * clean[:45, :70], 2, 0)
    assert (remove_noise(add_noise(planes, 10, rng), NoiseModel(level=10), view) - planes).std() < 6


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, -40), (1000, 30000)])
def test_scale_and_offset_do_not_matter(scale, offset, clean, rng):
    noisy = add_noise(clean, 0.05, rng).astype(float)

    def compare(effort):
        moved = csctool.denoise(scale * noisy + offset, noise=scale * 0.05, effort=effort)
        return np.abs((moved - offset) / scale - csctool.denoise(noisy, noise=0.05, effort=effort))

    assert compare("fast").max() < 5e-4
    assert compare("normal").mean() < 5e-4  # Rounding changes which patches a few groups take.


@pytest.mark.parametrize("shade", [3, 128, 252])
def test_a_flat_sky_gets_no_pattern_and_clipping_does_not_shift_it(shade, rng):
    noisy = rng.normal(shade, 20, (96, 96, 3)).round().clip(0, 255).astype(np.uint8)
    result = csctool.denoise(noisy, noise=20)
    assert result.std() < 1.8
    assert result.mean() == pytest.approx(shade, abs=2.5)  # Clipping moved the noisy mean by over 6.


def test_a_star_of_a_thousand_deviations_keeps_its_light_and_a_quiet_sky(rng):
    sky = np.zeros((96, 96), np.float32)
    sky[48, 48] = 14_000
    sky = ndimage.gaussian_filter(sky, 1.5)
    error = csctool.denoise(add_noise(sky, 1, rng), noise=1, effort="fast") - sky
    assert np.abs(error).max() < 6
    assert error.std() < 0.45


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["noise", "lam", "strength"])
def test_a_huge_setting_does_not_overflow(name, clean):
    options = {"noise": 0.1, name: 1e40}
    assert csctool.denoise(clean, method="unrolled", **options).std() < clean.std()


def test_tiles_show_no_seam(cat, rng, monkeypatch):
    noisy = add_noise(cat / np.float32(255), 0.1, rng)
    whole = csctool.denoise(noisy, noise=0.1)
    monkeypatch.setattr("csctool.pipeline.tiles.TILE_PIXELS", 50_000)
    tiled = csctool.denoise(noisy, noise=0.1)
    assert not np.array_equal(tiled, whole)
    for axes in (0, 2), (1, 2):
        ratios = np.square(tiled - cat / 255).mean(axes) / np.square(whole - cat / 255).mean(axes)
        assert ratios.max() < 1.15


@pytest.mark.parametrize("task", ["inpaint", "deblur", "recover"])
def test_it_serves_every_task(task, clean, shake, rng):
    lost = rng.random(clean.shape[:2]) < 0.5
    restore, *arguments = {
        "inpaint": (csctool.inpaint, clean * ~lost[..., None], lost),
        "deblur": (csctool.deblur, degrade.blur(clean, shake, False, 2, rng), shake),
        "recover": (csctool.cs_recover, degrade.sense(clean, "circulant", 0.1, 0, rng)),
    }[task]
    assert psnr(restore(*arguments, method="unrolled"), clean) > psnr(restore(*arguments, method="tv"), clean) + 0.5


@pytest.mark.parametrize("cause", ["missing", "cut", "flipped", "version"])
def test_weights_that_cannot_be_used_are_named(cause, tmp_path):
    content = bytearray(Path(data.__file__).with_name("unrolled.npz").read_bytes())
    content[len(content) // 2] ^= 1
    if cause == "version":
        np.savez(tmp_path / "unrolled.npz", version=2)
    elif cause != "missing":
        (tmp_path / "unrolled.npz").write_bytes(content[:1000] if cause == "cut" else content)
    said = {"missing": "missing", "version": "not of version 1"}.get(cause, "damaged")
    with pytest.raises(InputError, match=f"unrolled.npz is {said}; install csctool again"):
        data.load_weights("unrolled", tmp_path)


def test_show_draws_the_filters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["show", "unrolled", "-o", "filters.png"], catch_exceptions=False)
    assert "96 convolutional atoms of 6×6×3" in result.output
    assert np.asarray(Image.open("filters.png")).std() > 20


def test_tying_the_colours_gains_on_one_pass(clean, rng):
    noisy = add_noise(clean, 0.04, rng)
    fast, normal = (psnr(csctool.denoise(noisy, noise=0.04, effort=effort), clean) for effort in ("fast", "normal"))
    assert normal > fast + 0.05


@pytest.mark.parametrize("effort", ["normal", "best"])
@pytest.mark.parametrize("channels", [np.s_[..., 1], np.s_[:]])
def test_a_higher_effort_leaves_a_sky_as_smooth(effort, channels, rng):
    sky = np.linspace([0.35, 0.5, 0.75], [0.6, 0.7, 0.8], 96, dtype=np.float32)[:, None].repeat(96, 1)[channels]
    noisy = add_noise(sky, 0.15, rng)
    fast, higher = (psnr(csctool.denoise(noisy, noise=0.15, effort=name), sky) for name in ("fast", effort))
    assert higher > fast - 0.1


@pytest.mark.parametrize("iterations", [4, 5, 9])
def test_a_loop_opens_with_its_first_turns_and_ends_with_its_last(iterations):
    turns = Loop(("tying", "coder"), ("groups", "groups", "both")).list_turns(iterations)
    assert (len(turns), turns[:2], turns[-2:]) == (iterations, ["tying", "coder"], ["groups", "both"])


def test_a_pass_leaves_no_garbage_that_would_pile_up_over_tiles(cat):
    planes = np.moveaxis(cat[:64, :64], 2, 0).astype(np.float32)
    remove_noise(planes, NoiseModel(level=10))
    gc.collect()
    remove_noise(planes, NoiseModel(level=10))
    assert gc.collect() == 0
