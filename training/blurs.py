"""Kernels to tune on."""

import numpy as np
from scipy import ndimage

from csctool.estimation.blur.psf import make_named_kernel
from csctool.estimation.blur.taps import centre
from training.scenes import Rng, blur, draw_log


def draw_shake(rng: Rng, width: float) -> np.ndarray:
    """The track of a point of light, whose speed wanders."""
    speed = ndimage.gaussian_filter1d(rng.standard_normal((2, 400)), rng.uniform(15, 50), axis=1)
    track = np.cumsum(speed + rng.normal(0, 0.6, (2, 1)) * speed.std(), axis=1)
    track = (track - track.mean(1, keepdims=True)) * width / np.ptp(track, axis=1).max()
    side = 2 * int(width) + 7
    fine = np.histogram2d(*track, bins=2 * side, range=[[-side / 2, side / 2]] * 2)[0]
    kernel = blur(fine, rng.uniform(0.3, 1.5)).reshape(side, 2, side, 2).sum((1, 3))
    return centre(kernel * (kernel > kernel.max() / 500))


def draw_kernel(rng: Rng) -> np.ndarray:
    if rng.random() < 0.6:
        return draw_shake(rng, rng.uniform(3, 28))
    names = (
        f"disk:{draw_log(rng, 1.2, 8)}",
        f"gaussian:{draw_log(rng, 0.5, 3)}",
        f"motion:{rng.uniform(3, 25)},{rng.uniform(0, 180)}",
        f"box:{rng.integers(2, 12)}",
    )
    return make_named_kernel(rng.choice(names, p=[0.35, 0.3, 0.25, 0.1]))
