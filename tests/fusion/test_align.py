import numpy as np
import pytest

import csctool
from csctool.errors import InputError, InputWarning
from csctool.fusion.align import align
from csctool.fusion.stack import Frame, Placement, Stack
from csctool.fusion.warp import measure_move


def placements(frames):
    stack = Stack(lambda n: Frame(frames[n], 255), frames[0].shape, dict.fromkeys(range(len(frames)), Placement()))
    return align(stack)


def error(placement, transform, shape):
    return measure_move(np.linalg.inv(transform) @ placement.transform, shape)


@pytest.mark.parametrize(
    "move",
    [
        {"shift": (0.3, -0.2)},
        {"shift": (2.5, -4.25), "degrees": 0.7, "scale": 0.98},
        {"shift": (-21, 30)},
        {"shift": (6, 9), "degrees": -8, "scale": 1.15},
        {"shift": (1, 2), "tilt": (1e-4, -5e-5)},
    ],
    ids=["slight", "usual", "far", "turned", "tilted"],
)
def test_a_move_is_found_between_frames_that_are_sharp_in_different_places(scenes, move):
    first, second = scenes.stack(scenes.texture(192, 224), 2, blur=2, noise=0.004)
    second, transform = scenes.moved(second, **move)
    assert error(placements([first, second])[1], transform, first.shape) < 0.15


def test_a_deep_stack_is_aligned_in_any_order(scenes):
    frames = scenes.stack(scenes.texture(160, 240), 8, noise=0.004)
    moves = [scenes.moved(frame, (0.4 * n, -0.3 * n), 0.1 * n, 1 - 0.007 * n) for n, frame in enumerate(frames)]
    order = [2, 7, 0, 5, 3, 6, 1, 4]
    found = placements([moves[n][0] for n in order])
    for place, n in list(enumerate(order))[1:]:
        assert error(found[place], moves[n][1] @ np.linalg.inv(moves[2][1]), frames[0].shape) < 0.25


def test_a_large_frame_is_aligned_at_a_lower_resolution(scenes):
    first, second = scenes.stack(scenes.texture(701, 803, 1), 2)
    second, transform = scenes.moved(second, (3.3, -7.6), 0.4, 1.01)
    assert error(placements([first, second])[1], transform, first.shape) < 0.1


@pytest.mark.parametrize("gamma", [1, 2.2])
@pytest.mark.parametrize("side", [48, 160])
def test_frames_in_register_are_left_as_they_are(scenes, gamma, side):
    frames = [frame ** (1 / gamma) for frame in scenes.stack(scenes.texture(side, side) ** gamma, 4)]
    assert [(p.transform, p.gains) for p in placements(frames).values()] == [(None, None)] * 4


def test_exposure_and_white_balance_follow_the_first_frame(scenes):
    sharp = scenes.texture()
    frames = scenes.stack(sharp)
    gains = np.array([[1, 1, 1], [0.9, 0.92, 0.85], [1.1, 1.08, 1.15]], np.float32)
    drifting = [frame * gain for frame, gain in zip(frames, gains, strict=True)]
    found = placements(drifting)
    np.testing.assert_allclose([found[1].gains, found[2].gains], 1 / gains[1:], rtol=0.004)
    assert scenes.psnr(csctool.fuse(drifting), sharp) > 45


def test_a_border_that_one_frame_lacks_comes_from_the_other(scenes):
    scene = scenes.texture(128, 180)
    soft = scenes.stack(scene, 2)[0][:, :160]  # Blurred on the right.
    fused = csctool.fuse([soft, scene[:, 20:]])
    np.testing.assert_allclose(fused[:, :19], soft[:, :19], atol=1e-5)
    assert scenes.psnr(fused[:, 100:], scene[:, 100:160]) > 45


@pytest.mark.parametrize("black", [False, True])
def test_a_stray_frame_is_named_and_left_out(scenes, black):
    first, second = scenes.stack(scenes.texture(), 2)
    stray = scenes.texture() * (not black)
    with pytest.warns(InputWarning, match=r"images\[1\]: it cannot be aligned"):
        fused = csctool.fuse([first, stray, second])
    np.testing.assert_array_equal(fused, csctool.fuse([first, second]))
    with pytest.raises(InputError, match=r"images\[1\]: it cannot be aligned with images\[0\]"):
        csctool.fuse([first, stray])
    with pytest.raises(InputError, match=r"images\[0\]: no other frame"):
        csctool.fuse([stray, first, second])


def test_frames_of_nothing_but_noise_are_taken_as_they_are(rng):
    frames = list(rng.normal(0.5, 0.04, (4, 100, 120, 1)))
    assert [placement.transform for placement in placements(frames).values()] == [None] * 4
