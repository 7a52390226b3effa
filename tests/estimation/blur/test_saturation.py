import numpy as np
from PIL import Image

import csctool
from csctool.estimation.blur.psf import make_named_kernel
from csctool.evaluation import degrade
from csctool.evaluation.metrics import psnr
from tests.helpers import to_bytes


def test_a_clean_photograph_with_a_blown_background_gains(samples, rng):
    scene = np.asarray(Image.open(samples / "clean/astronaut.png"))[200:, 200:] * np.float32(1.4 / 255)
    kernel = make_named_kernel("gaussian:3")
    blurred, truth = to_bytes(255 * degrade.blur(scene, kernel, False, 0.3, rng)), to_bytes(255 * scene)
    assert psnr(csctool.deblur(blurred, kernel), truth) > psnr(blurred, truth) + 1.5
