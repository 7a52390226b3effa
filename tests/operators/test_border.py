import numpy as np
import pytest
from PIL import Image
from scipy import linalg, ndimage

import csctool
from csctool.estimation.blur.psf import make_named_kernel
from csctool.evaluation import degrade
from csctool.evaluation.metrics import psnr
from csctool.image.spectra import apply_response
from csctool.operators.blur import OpenBlur
from csctool.operators.border import solve_border, solve_toeplitz


@pytest.mark.parametrize("size", [1, 2, 9])
def test_levinson_solves_each_system(size, rng):
    columns = np.fft.ifft(10 ** rng.uniform(0, 4, (32, 5)), axis=0)[:size]
    targets = rng.standard_normal((3, size, 5)) + 1j * rng.standard_normal((3, size, 5))
    solutions = solve_toeplitz(columns, targets)
    for system in range(5):
        np.testing.assert_allclose(solutions[..., system] @ linalg.toeplitz(columns[:, system]).T, targets[..., system])


@pytest.mark.parametrize("frame", [np.s_[3:20, 0:15], np.s_[0:24, 2:11]])
def test_a_single_band_is_solved_exactly(frame, rng):
    response = 1 / (np.abs(np.fft.rfft2(rng.random((4, 5)) / 10, (24, 15))) ** 2 + 1e-3)
    planted = rng.standard_normal((2, 24, 15))
    planted[:, *frame] = 0
    np.testing.assert_allclose(solve_border(apply_response(planted, response), response, frame), planted, atol=1e-9)


def test_one_iteration_nears_the_exact_step_while_rho_leaps(cat, shake):
    """As in the short loops, whose first steps are ill-conditioned."""
    data = ndimage.convolve(cat[..., 1].astype(np.float32), shake)[None, 20:-20, 20:-20]
    quick, exact = OpenBlur(shake, data.shape[1:]), OpenBlur(shake, data.shape[1:])
    exact.tolerance = 1e-5
    steps, guess = (quick.data_step(data, 1), exact.data_step(data, 100)), quick.first_guess(data)
    for rho in (2e-4, 6e-4, 2e-3, 6e-3):
        rough, better = (step(guess, rho) for step in steps)
        assert np.linalg.norm(rough - better) < 0.1 * np.linalg.norm(better - guess)
        guess = ndimage.gaussian_filter(better, (0, 1, 1))


@pytest.mark.parametrize("effort", ["fast", "normal"])
def test_an_image_without_noise_does_not_ring_at_its_borders(effort, samples, rng):
    clean = np.asarray(Image.open(samples / "clean/astronaut.png"))[:160, -160:] / np.float32(255)
    kernel = make_named_kernel("gaussian:3")
    blurred = degrade.blur(clean, kernel, False, 0, rng)
    assert psnr(csctool.deblur(blurred, kernel, effort=effort), clean) > psnr(blurred, clean) + 5
