import pickle
from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio as psnr

from csctool.pipeline import tiles
from csctool.pipeline.blurred import Blurred
from csctool.pipeline.damage import Masked, Noisy
from csctool.pipeline.options import Options
from csctool.pipeline.restore import restore
from csctool.runtime.simd import round_up

TV = Options(method="tv")


def through_pickle(function, jobs):
    for job in jobs:
        sent_function, sent_job = pickle.loads(pickle.dumps((function, job)))
        yield sent_function(sent_job)


@pytest.fixture
def photo(cat):
    """Grey, 400×400: with small tiles, four of them meet at a corner."""
    return np.pad(cat[..., 1], 200, "symmetric")[150:550, 200:600] / np.float32(255)


@pytest.fixture
def small_tiles(monkeypatch):
    return lambda: monkeypatch.setattr(tiles, "TILE_PIXELS", 70_000)


@pytest.mark.parametrize("shape", [(1100, 1100), (4000, 6000), (1, 3_000_000), (30_000, 70), (1265, 1897)])
def test_tiles_are_bounded_cover_the_image_and_waste_little(shape):
    covered = np.zeros(shape, bool)
    grid = tiles.plan_grid(shape, 40)
    for tile in grid:
        covered[tile.core] = True
    sizes = [covered[tile.window].size for tile in grid]
    assert covered.all() and max(sizes) <= tiles.TILE_PIXELS and sum(sizes) < 1.17 * covered.size


@pytest.mark.parametrize("wrap", [False, True])
def test_every_tile_has_its_margin_and_the_weights_add_up(wrap, rng, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_PIXELS", 30_000)
    for _ in range(150):
        height, margin, step = (int(rng.integers(*span)) for span in ((1, 600), (tiles.FADE, 90), (1, 60)))
        shape = height, int(rng.integers(30_001, 200_000)) // height + 1
        image, result = rng.random(shape), np.full(shape, 9.0)
        for tile in tiles.plan_grid(shape, margin, wrap, widen=partial(round_up, block=step)):
            for core, window, length in zip(tile.core, tile.window, shape, strict=True):
                assert core.start == 0 or core.start - window.start >= margin - tiles.FADE
                assert core.stop == length or window.stop - core.stop >= margin - tiles.FADE
                assert (window.stop - window.start) % step == 0 or window == slice(0, length)
            tiles.paste(result, tile, tiles.cut(image, tile.window))
        np.testing.assert_allclose(result, image, atol=1e-5)


@pytest.mark.parametrize("task", ["inpaint", "denoise", "open", "circular"])
def test_tiled_equals_untiled(task, photo, shake, small_tiles, rng):
    noise, lost = rng.normal(0, 0.01, photo.shape), rng.random(photo.shape) < 0.5
    blurred = ndimage.convolve(photo, shake, mode="wrap" if task == "circular" else "reflect") + noise

    def damage():
        if task == "inpaint":
            return Masked(photo, lost)
        return Noisy(photo + 5 * noise) if task == "denoise" else Blurred(blurred, shake, task)

    whole = restore(damage(), TV)
    small_tiles()
    tiled = restore(damage(), TV, through_pickle)
    assert tiled.settings["tiles"] >= 4 and tiled.settings["noise"] == whole.settings["noise"]
    assert psnr(photo, tiled.image, data_range=1) == pytest.approx(psnr(photo, whole.image, data_range=1), abs=0.05)
    at_seams = (tiled.image - whole.image)[30:-30, 30:-30]  # Both are unsure at the image's own border.
    assert np.abs(at_seams).max() < 2 / 255


def test_tiles_that_disagree_fade_into_each_other(small_tiles):
    small_tiles()
    grid = tiles.plan_grid((400, 400), 40)
    result = np.full((400, 400), 99.0)
    for number, tile in enumerate(grid):
        tiles.paste(result, tile, np.full(result[tile.window].shape, number % 2.0))
    assert (result.min(), result.max()) == (0, 1)
    assert max(np.abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) < 0.04


def test_tiles_without_damage_are_skipped(photo, small_tiles):
    small_tiles()
    lost = np.zeros(photo.shape, bool)
    lost[5:8, 5:8] = lost[390:393, 390:393] = True
    restored = restore(Masked(np.where(lost, np.nan, photo), lost), TV)
    assert restored.settings["tiles"] == 2
    np.testing.assert_array_equal(restored.image[~lost], photo[~lost])
    assert np.abs(restored.image - photo).max() < 0.1


def test_a_hole_on_a_border_is_filled_as_a_whole(monkeypatch):
    ramp = np.add.outer(np.arange(700), np.arange(700)).astype(np.float32) / 1400
    lost = np.zeros(ramp.shape, bool)
    lost[300:400, 300:400] = True
    monkeypatch.setattr(tiles, "TILE_PIXELS", 200_000)
    seen = []

    def watch(function, jobs):
        for job in jobs:
            seen.append(np.count_nonzero(job.part.data == 0))
            yield function(job)

    result = restore(Masked(ramp, lost), TV, watch).image
    assert seen[-1] == lost.sum()
    assert np.abs(result - ramp).max() < 0.05


def test_a_hole_larger_than_a_tile_is_filled_from_its_rim(small_tiles):
    small_tiles()
    image = np.full((500, 500, 3), (200, 120, 40), np.uint8)
    lost = np.ones((500, 500), bool)
    lost[:20] = False
    result = restore(Masked(image * ~lost[..., None], lost), TV, through_pickle).image
    assert np.abs(result.astype(int) - image).max() <= 1
