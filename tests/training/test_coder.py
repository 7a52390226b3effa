"""What the coder trains on, and, where PyTorch is installed, its gradients."""

import multiprocessing
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from training import simulation
from training.coder.batches import Batches
from training.scenes import Scenes


@pytest.fixture
def scenes(samples, tmp_path):
    photo = Image.open(samples / "clean/astronaut.png").resize((256, 256))
    for number in range(12):
        photo.rotate(30 * number).save(tmp_path / f"{number:02}.webp")
    return Scenes(tmp_path)


def test_a_batch_depends_on_the_seed_and_the_step_alone(scenes):
    running = Batches(scenes, 1)
    earlier, later = running.draw(5), running.draw(6)
    assert np.array_equal(Batches(scenes, 1).draw(6).inputs.maps, later.inputs.maps)
    assert not np.array_equal(earlier.wanted, later.wanted)


def test_white_noise_has_the_same_level_in_every_octave(rng):
    energies = simulation.measure_octaves(rng.normal(0, 5, (3, 512, 512)))
    np.testing.assert_allclose([energy.mean((1, 2)) for energy in energies], 25, rtol=0.1)


@pytest.mark.parametrize("add_noise", [simulation.add_camera_noise, simulation.add_coloured_noise])
def test_a_shot_describes_its_own_noise(add_noise, scenes, rng):
    for _ in range(8):
        shot = add_noise(scenes.draw(rng, 128), rng)
        finest = simulation.measure_octaves(shot.noisy - shot.clean)[0][0]
        assert (finest / (shot.levels * shot.spectrum[0, 0]) ** 2).mean() == pytest.approx(1, rel=0.35)


def test_the_bias_of_a_shade_is_what_clipping_adds_to_its_mean(rng):
    clean = np.tile(np.float32([0, 128, 255]), (300, 100))
    bias = simulation._find_bias(clean, rng.normal(0, 10, clean.shape))
    np.testing.assert_allclose(bias[0, :3], np.array([1, 0, -1]) * 10 / (2 * np.pi) ** 0.5, atol=0.15)


def test_our_gradients_are_pytorchs():
    torch = pytest.importorskip("torch")
    from training.coder.convolution import convolve_plainly, convolve_quickly

    torch.manual_seed(0)
    shapes = (5, 8, 16, 16), (3, 3, 16, 32), (5, 8, 16, 32), (5, 32)
    maps, filters, base, thresholds = arguments = [torch.randn(shape, requires_grad=True) for shape in shapes]
    extras = {"base": base, "thresholds": thresholds, "levels": torch.rand(5, 8, 16), "floor": 0}
    ours, theirs = (
        torch.autograd.grad(convolve(maps, filters, **extras).square().mean(), arguments)
        for convolve in (convolve_quickly, convolve_plainly)
    )
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-3)


def test_the_workers_give_the_mean_slope_of_the_weights_as_they_are_now(scenes):
    torch = pytest.importorskip("torch")
    from training.coder.slopes import Workers, find_slopes
    from training.coder.train import draw_weights

    torch.manual_seed(0)
    weights = {name: weight.requires_grad_() for name, weight in draw_weights([16] * 3, [1] * 3).items()}
    with closing(Workers(weights, scenes, [1, 2], first=7)) as workers:
        for step in 7, 8:
            workers.fill_slopes()
            by_batch = [find_slopes(weights, Batches(scenes, seed).draw(step)) for seed in (1, 2)]
            for weight, first, second in zip(weights.values(), *by_batch, strict=True):
                torch.testing.assert_close(weight.grad, (first + second) / 2)
            weights["tail"].data *= 3


def test_a_worker_that_dies_is_reported(scenes):
    torch = pytest.importorskip("torch")
    from training.coder.slopes import Workers

    others = set(multiprocessing.active_children())
    with closing(Workers({"tail": torch.zeros(3)}, scenes, [1], first=0)) as workers:
        (worker,) = set(multiprocessing.active_children()) - others
        worker.kill()
        with pytest.raises(ChildProcessError, match="has died"):
            workers.fill_slopes()
