import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import signal

from csctool.estimation.jpeg import estimate_jpeg_noise
from csctool.estimation.noise import estimate_noise
from csctool.estimation.sensing import estimate_sensed_noise
from csctool.estimation.white import measure_white_noise
from csctool.image.scale import Scale
from csctool.operators.sensing import Circulant, Fourier, Matrix
from tests.helpers import compress, to_bytes


def level(image):
    return estimate_noise(image, Scale.of_type(image.dtype)).level


def noisy_bytes(image, noise, rng):
    return to_bytes(image + rng.normal(0, noise, image.shape))


@pytest.fixture
def shaken(cat, shake):
    return signal.fftconvolve(cat.astype(float), shake[..., None], "valid")


@pytest.mark.parametrize("noise", [1, 2.55, 5])
def test_blurred_photograph(noise, shaken, rng):
    assert level(noisy_bytes(shaken, noise, rng)) == pytest.approx(np.hypot(noise, 0.29), rel=0.05)


@pytest.mark.parametrize("noise", [8, 25, 50])
def test_fur(noise, cat, rng):
    assert level(cat / 255 + rng.normal(0, noise / 255, cat.shape)) == pytest.approx(noise, rel=0.07)


def test_borders_and_blown_highlights_do_not_hide_the_noise(shaken, rng):
    shaken[:100] = 258
    image = np.pad(noisy_bytes(shaken, 5, rng), ((90, 90), (0, 0), (0, 0)), constant_values=16)
    assert level(image) == pytest.approx(5, rel=0.07)


def test_clean_text_has_no_noise():
    page = Image.new("L", (300, 200), 255)
    for row in range(10):
        ImageDraw.Draw(page).text((3, 19 * row), "The quick brown fox jumps over the lazy dog"[row:], 0, font_size=14)
    assert level(np.asarray(page)) < 1


@pytest.mark.parametrize("quality", [50, 75, 92])
@pytest.mark.parametrize("grey", [False, True])
def test_jpeg_that_was_cropped_and_turned(quality, grey, shaken, rng):
    clean = shaken[..., 1] if grey else shaken
    decoded = compress(noisy_bytes(clean, 2, rng), quality)
    turned = np.atleast_3d(np.rot90(decoded[3:, 5:]))
    error = np.hypot(measure_white_noise(turned, 1).level, estimate_jpeg_noise(turned, 1))
    assert error == pytest.approx((decoded - clean).std(), rel=0.3)
    assert level(turned) > 0.9 * error


@pytest.mark.parametrize("kind", ["circulant", "fourier", "matrix"])
def test_measurements(kind, cat, rng):
    side = 24 if kind == "matrix" else 96
    image = cat[None, 60 : 60 + side, 100 : 100 + side, 1].astype(np.float32)
    indices = rng.choice(image.size, image.size // 3, replace=False)
    if kind == "matrix":
        operator = Matrix(rng.standard_normal((700, image.size)) / 700**0.5, (side, side))
    elif kind == "fourier":
        operator = Fourier((side, side), indices)
    else:
        operator = Circulant(rng.standard_normal((side, side, 2)) @ [1, 1j] / (2 * len(indices)) ** 0.5, indices)
    data = operator.forward(image)
    noise = rng.standard_normal((*data.shape, 2)) @ ([1, 0] if kind == "matrix" else [0.5**0.5, 0.5**0.5 * 1j])
    assert estimate_sensed_noise(operator, data) < 3
    assert estimate_sensed_noise(operator, data + 20 * noise.astype(data.dtype)) == pytest.approx(20, rel=0.2)
