import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import csctool
from csctool.data import load_shipped
from csctool.dictionary import Dictionary
from csctool.operators.mask import Mask
from csctool.priors.convolutional import make_dihedral_copies

COLOUR = data.rocket()[150:214, 280:344] / 255
GREY = data.camera()[100:164, 200:264] / 255
LOST = np.random.default_rng(0).random(GREY.shape) < 0.5


def inpainted(image, **options):
    return psnr(image, csctool.inpaint(image, LOST, **{"method": "lobcod"} | options), data_range=1)


def smoothly_filled(image):
    planes = np.moveaxis(np.atleast_3d(image), 2, 0).astype(np.float32)
    return psnr(planes, Mask(LOST).first_guess(planes), data_range=1)


@pytest.mark.parametrize("method", ["lobcod", "admm", "dual"])
@pytest.mark.parametrize("image", [GREY, COLOUR], ids=["grey", "colour"])
def test_inpainting_beats_a_smooth_fill(method, image):
    assert inpainted(image, method=method) > smoothly_filled(image) + 0.5


def test_turned_filters_are_distinct_and_their_mean_is_better():
    assert len({view.tobytes() for view in make_dihedral_copies(np.arange(9.0).reshape(1, 1, 3, 3), 8)}) == 8
    assert inpainted(GREY, effort="best") > inpainted(GREY, effort="fast") + 0.1


def test_adapting_learns_a_texture(rng):
    rows, columns = np.indices((128, 128))
    weave = 0.5 + 0.2 * np.sin(2.1 * rows + 0.9 * columns) + 0.1 * np.sin(0.7 * rows - 1.9 * columns)
    lost = rng.random(weave.shape) < 0.5
    plain, adapted = (csctool.inpaint(weave, lost, method="lobcod", effort="fast", adapt=on) for on in (False, True))
    assert psnr(weave, adapted) > psnr(weave, plain) + 3


@pytest.mark.parametrize("kind", ["convolutional", "tree"])
def test_scale_of_the_atoms_and_empty_atoms_do_not_matter(kind):
    atoms = np.concatenate([load_shipped("convolutional") * 1e-3, np.zeros((1, 8, 8))])
    given = inpainted(GREY, dictionary=Dictionary(kind, atoms), effort="fast")
    assert given == pytest.approx(inpainted(GREY, effort="fast"), abs=0.1)


def test_colour_filters_code_the_channels_together():
    dictionary = csctool.learn(data.rocket()[220:420, 220:420], atoms=32, iterations=15, colour=True)
    assert inpainted(COLOUR, dictionary=dictionary) > smoothly_filled(COLOUR) + 1


@pytest.mark.parametrize("adapt", [False, True])
def test_flat_image_stays_flat(adapt):
    flat = np.full(GREY.shape, 90, np.uint8)
    np.testing.assert_array_equal(csctool.inpaint(flat, LOST, method="lobcod", adapt=adapt), flat)


@pytest.mark.parametrize("method", ["lobcod", "admm", "dual"])
def test_denoising_and_deblurring_gain(rng, method):
    noisy = GREY + rng.normal(0, 0.1, GREY.shape)
    assert psnr(GREY, csctool.denoise(noisy, noise=0.1, method=method)) > psnr(GREY, noisy) + 6
    blurred = ndimage.uniform_filter(GREY, 5) + rng.normal(0, 0.005, GREY.shape)
    assert psnr(GREY, csctool.deblur(blurred, np.ones((5, 5)), noise=0.005, method=method)) > psnr(GREY, blurred) + 4


def test_noisy_known_pixels_are_cleaned(rng):
    noisy = GREY + rng.normal(0, 0.1, GREY.shape)
    result = csctool.inpaint(noisy, LOST, noise=0.1, method="lobcod")
    assert psnr(GREY[~LOST], result[~LOST]) > psnr(GREY[~LOST], noisy[~LOST]) + 3


def test_recovery_from_a_sixth_as_many_complex_measurements(rng):
    kernel = rng.normal(size=GREY.shape) + 1j * rng.normal(size=GREY.shape)
    indices = rng.choice(GREY.size, GREY.size // 6, replace=False)
    values = np.fft.ifft2(np.fft.fft2(kernel) * np.fft.fft2(GREY)).ravel()[indices]
    measurements = {
        "operator": "circulant",
        "shape": GREY.shape,
        "kernel": kernel,
        "indices": indices,
        "values": values,
    }
    assert psnr(GREY, csctool.cs_recover(measurements, method="lobcod").astype(float)) > 30
