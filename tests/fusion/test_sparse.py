from functools import partial

import numpy as np
import pytest
from scipy import ndimage, signal

import csctool
from csctool.dictionary import Dictionary
from csctool.fusion import sparse


@pytest.fixture
def filters(rng):
    filters = rng.standard_normal((12, 4, 4)).astype(np.float32)
    filters -= filters.mean(axis=(1, 2), keepdims=True)
    return filters / np.linalg.norm(filters, axis=(1, 2), keepdims=True)


def fusion(filters, alternations=4):
    return sparse.SparseFusion("lobcod", filters[:, None], 1.0, 5, False, alternations)


def test_the_base_solves_equation_23(rng):
    plane = rng.random((5, 7), np.float32)
    down, across = np.kron(np.diff(np.eye(5), axis=0), np.eye(7)), np.kron(np.eye(5), np.diff(np.eye(7), axis=0))
    expected = np.linalg.solve(np.eye(35) + 5 * (down.T @ down + across.T @ across), plane.ravel())
    np.testing.assert_allclose(sparse.solve_base(plane).ravel(), expected, atol=1e-5)


def test_alternating_lowers_the_joint_objective(scenes, filters):
    plane = 255 * scenes.texture(32, 32, 1)[..., 0]

    def objective(alternations):
        base, pursuit = fusion(filters, alternations).split(plane)
        misfit = np.square(plane - base - pursuit.reconstruction()).sum()
        roughness = sum(np.square(np.diff(base, axis=axis)).sum() for axis in (0, 1))
        return misfit / 2 + np.abs(pursuit.maps()).sum() + 5 * roughness / 2

    assert objective(8) < objective(3) < 0.95 * objective(1)


@pytest.mark.parametrize("base", ["select", "average"])
def test_the_result_follows_equations_24_to_29(scenes, filters, base):
    frames = [frame[..., 0] for frame in scenes.stack(scenes.texture(30, 45, 1))]
    bases, pursuits = zip(*(fusion(filters).split(255 * frame) for frame in frames), strict=True)
    maps = np.array([pursuit.maps() for pursuit in pursuits])
    winners = ndimage.uniform_filter(np.abs(maps).sum(axis=1), (1, 5, 5)).argmax(axis=0)
    edges = sum(map(partial(signal.convolve2d, mode="valid"), np.choose(winners, maps), filters))
    smooth = np.choose(winners[2:-1, 2:-1], bases) if base == "select" else np.mean(bases, axis=0)
    fused = csctool.fuse(frames, dictionary=Dictionary("convolutional", filters), window=5, base=base, align="none")
    assert scenes.psnr(fused, (edges + smooth) / 255) > 55


@pytest.mark.parametrize(
    "options", [{"method": "lobcod"}, {"method": "admm"}, {"method": "dual"}, {"method": "lobcod", "adapt": True}]
)
def test_each_pursuit_fuses_colour(scenes, options):
    sharp = scenes.texture(40, 64)
    frames = scenes.stack(sharp, 2, blur=2)
    fused = csctool.fuse(frames, effort="fast", **options)
    assert scenes.psnr(fused, sharp) > max(scenes.psnr(frame, sharp) for frame in frames) + 8


def test_tiles_and_moved_frames_leave_no_seam(scenes, monkeypatch):
    sharp = scenes.texture(72, 96, 1)
    first, second = scenes.stack(sharp, 2, blur=2)
    frames = [first, scenes.moved(second, (0, -3.5))[0]]
    whole = csctool.fuse(frames, method="lobcod", effort="fast")
    assert scenes.psnr(whole, sharp) > 36
    monkeypatch.setattr(sparse, "_TILE_SHAPE", (40, 72))
    assert scenes.psnr(csctool.fuse(frames, method="lobcod", effort="fast"), whole) > 48
