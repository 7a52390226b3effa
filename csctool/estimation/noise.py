"""Estimates an image's noise model from a sample of its patches, so that a large image takes no longer."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csctool.data import load_weights
from csctool.errors import warn
from csctool.estimation.clipping import find_ends
from csctool.estimation.curve import fit_counts, fit_curve
from csctool.estimation.jpeg import estimate_jpeg_noise
from csctool.estimation.spectrum import SIDE, describe_patches, judge_patches
from csctool.estimation.white import SAMPLES, measure_white_noise
from csctool.image.colour import group_channels, is_grey_as_colour
from csctool.image.filters import halve
from csctool.image.scale import WHITE, Scale
from csctool.operators.noise import Curve, NoiseModel
from csctool.runtime.parallel import serial_blas

MOST_PATCHES, LEAST_PATCHES = 1000, 8
LEAST_PIXELS = 256
UNSEEN = 2.0  # A white floor up to this level is believed, whatever it is. Filtering it harms nothing.
SHARED_NOISE = 1.25  # Brightness this much noisier than a channel shows that the channels share their noise.
DOUBTFUL, CERTAIN = 0.5, 3.5  # Log odds of noise. Between them, only a share of the estimate is believed.
SHORTFALL = 1.1  # The estimator aims at the median, and the coder does best when it is told a little more.
LEVEL_WEIGHTS = 1.35 * np.array([[0.1, 0.3, 0.3, 0.1], [0, 0.05, 0.1, 0.05]])  # From a spectrum to one white level.
WHITE_MISFIT = 0.2
LEAST_RISE = 1.2  # If the estimator sees less, a bump in the measured curve is one shade's texture, such as a lawn's.
UNEQUAL, UNEQUAL_IF_CLIPPED = 1.4, 2.0  # From this ratio of the channels' levels they are evened out,
UNLIKE = 3.0  # and from this one they are restored apart,
UNRELATED = 0.35  # as they are if no two have detail that is correlated this much.
CAMERA_ODDS = -3.0  # Under these log odds of white noise, unequal channels are a camera's.
NEARLY_BARE = 1.5  # Roughness over level. Skin and other fine textures have more.
BLOWN = 0.75  # With this share of a patch clipped, the scene itself lies beyond black or white.


class Reading(NamedTuple):
    """What the trained estimator makes of some channels."""

    model: NoiseModel
    belief: float  # That there is any noise, from 0 to 1. The model's level has been scaled by it.
    white_odds: float
    finest: np.ndarray  # The deviations in the finest octave: of brightness, and of any colour.
    rise: float  # The ratio of the greatest deviation to the least, over brightness.

    def is_white(self, floor: float) -> bool:
        """If white noise of `floor` explains the finest octave, then what is coarser is more likely blurred texture."""
        return self.white_odds > 0 or bool(np.abs(self.finest / max(floor, 1e-30) - 1).max() < WHITE_MISFIT)


@serial_blas()
def estimate_noise(image: np.ndarray, scale: Scale, jpeg_weight: float = 1.0) -> NoiseModel:
    """White noise is measured, which is exact. Any other kind is judged by `spectrum`, which also says which it is.

    The error that JPEG left counts as white noise of `jpeg_weight` times its deviation.
    """
    image = np.atleast_3d(image)
    if is_grey_as_colour(image):
        image = image[..., :1]  # Grey saved as colour is restored as one channel.
    is_small = math.prod(image.shape[:2]) < LEAST_PIXELS
    if is_small or ((image[::7] == image[0, 0]).all() and (image == image[0, 0]).all()):
        warn(f"it is too {'small' if is_small else 'flat'} to estimate the noise from; give its level, if any")
    parts = [
        (slice(group.start + part.start, group.start + part.stop), model)
        for group in group_channels(image.shape[2])
        for part, model in _estimate_group(image[..., group], scale, jpeg_weight)
    ]
    if len(parts) == 1:
        return parts[0][1]
    power = sum((part.stop - part.start) * model.level**2 for part, model in parts) / image.shape[2]
    return NoiseModel(level=math.sqrt(power), parts=tuple(parts))


def add_limits(noise: NoiseModel, image: np.ndarray, scale: Scale) -> NoiseModel:
    """Say where the noise was clipped."""
    black, white = (end * scale.factor for end in find_ends(image))
    if noise.read_noise < noise.gain:
        black = -math.inf  # Mostly places that got no photon pile up there, and their mean is right as it is.
    return replace(noise, limits=(black, white))


def _estimate_group(image: np.ndarray, scale: Scale, jpeg_weight: float) -> list[tuple[slice, NoiseModel]]:
    """One model for one channel or three, unless the three are as unlike as stains are."""
    whole, singles = slice(0, image.shape[2]), [slice(number, number + 1) for number in range(image.shape[2])]
    patches = _sample_patches(image, scale)
    if len(singles) == 3 and len(patches) >= LEAST_PATCHES:
        floors = [measure_white_noise(image[..., one], scale.factor, samples=SAMPLES // 4) for one in singles]
        levels = np.array([floor.level for floor in floors])
        ratio = levels.max() / max(levels.min(), 1e-6 * levels.max(), 1e-30)
        correlation = _correlate_detail(patches, levels)
        is_clipped = ((patches == 0) | (patches == WHITE)).mean((0, 2, 3)).max() > 0.05
        is_unequal = ratio > (UNEQUAL_IF_CLIPPED if is_clipped else UNEQUAL)
        if is_unequal or correlation < UNRELATED:
            # A camera's channels are unequal too, but its noise is never white.
            noisiest = _read_spectrum(patches[:, singles[levels.argmax()]])
            is_white = noisiest is not None and noisiest.white_odds > CAMERA_ODDS and noisiest.is_white(levels.max())
            if is_white and ratio < UNLIKE and correlation >= UNRELATED:
                # Under shot noise, a tint alone makes them unequal.
                if fit_curve(image[..., singles[levels.argmax()]], scale.factor, any_shape=False):
                    alike = _estimate_alike(image, patches, scale, jpeg_weight)
                    if alike.gain:
                        return [(whole, alike)]
                level = math.sqrt(np.mean(levels**2))
                return [(whole, NoiseModel(level=level, balance=tuple((levels / level).tolist())))]
            if is_white or (ratio > UNLIKE and correlation < UNRELATED):
                return [(one, _estimate_alike(image[..., one], patches[:, one], scale, jpeg_weight)) for one in singles]
    return [(whole, _estimate_alike(image, patches, scale, jpeg_weight))]


def _estimate_alike(image: np.ndarray, patches: np.ndarray, scale: Scale, jpeg_weight: float) -> NoiseModel:
    floor = measure_white_noise(image, scale.factor)
    shared = measure_white_noise(image, scale.factor, brightness=True) if image.shape[2] == 3 else floor
    level = shared.level if shared.level > SHARED_NOISE * floor.level else floor.level
    if floor.roughness < NEARLY_BARE * floor.level:  # A blown sky would pass for proof that there is little noise.
        lit = patches[_measure_clipped(patches) < BLOWN]
        patches = lit if len(lit) >= LEAST_PATCHES else patches
    reading = _read_spectrum(patches) if level else None
    if reading and floor.is_bare():  # The estimator takes dense print for texture, but the paper shows the noise.
        is_independent = 1 / SHARED_NOISE < shared.level / floor.level < SHARED_NOISE
        reading = reading._replace(belief=1.0, white_odds=math.inf if is_independent else reading.white_odds)
    if reading:  # A texture that fills the frame has a floor too.
        level -= (1 - reading.belief) * max(level - UNSEEN, 0)
    model = NoiseModel(level=math.hypot(level, jpeg_weight * estimate_jpeg_noise(image, scale.factor)))
    if reading and reading.belief:
        if reading.is_white(floor.level):
            if counted := fit_counts(image, scale.factor):
                return counted
            model = fit_curve(image, scale.factor, any_shape=reading.rise > LEAST_RISE) or model
        elif reading.model.level > (floor.level if floor.is_bare() else model.level):
            model = reading.model
    return add_limits(model, image, scale)


def _sample_patches(image: np.ndarray, scale: Scale) -> np.ndarray:
    """(patches, channels, 32, 32) on the working scale. They lie on JPEG's grid, and overlap only in a small image."""
    if min(image.shape[:2]) < SIDE:
        return np.empty((0, image.shape[2], SIDE, SIDE), np.float32)
    step = SIDE if math.prod(image.shape[:2]) > 100 * SIDE**2 else 8
    windows = np.lib.stride_tricks.sliding_window_view(image, (SIDE, SIDE), (0, 1))[::step, ::step]
    count = math.prod(windows.shape[:2])
    chosen = np.random.default_rng(0).choice(count, min(count, MOST_PATCHES if step == SIDE else 200), replace=False)
    return (windows[np.unravel_index(np.sort(chosen), windows.shape[:2])] * np.float64(scale.factor)).astype(np.float32)


def _read_spectrum(patches: np.ndarray) -> Reading | None:
    patches = patches[np.ptp(patches, axis=(2, 3)).any(1)]  # Borders and blown highlights say nothing.
    if len(patches) < LEAST_PATCHES:
        return None
    statistics, knots = describe_patches(patches, _measure_clipped(patches))
    verdict = judge_patches(statistics, load_weights("noise"))
    variances = np.exp(2 * verdict.curve[:, 0].astype(float))
    typical = np.interp(patches.mean((1, 2, 3)), knots, variances).mean()
    spectrum = SHORTFALL * np.exp(verdict.shape).reshape(2, -1) * math.sqrt(typical)
    spectrum[1] *= patches.shape[1] == 3
    level = float((LEVEL_WEIGHTS * (spectrum if patches.shape[1] == 3 else spectrum[0])).sum())
    belief = float(np.interp(verdict.odds[0], (DOUBTFUL, CERTAIN), (0, 1)))
    model = NoiseModel(
        level=belief * level,
        spectrum=tuple(map(tuple, (spectrum / level).tolist())),
        curve=Curve(tuple(knots.tolist()), tuple((variances / typical).tolist())),
    )
    finest = spectrum[: 1 + (patches.shape[1] == 3), 0] / SHORTFALL
    return Reading(model, belief, float(verdict.odds[1]), finest, math.sqrt(variances.max() / variances.min()))


def _measure_clipped(patches: np.ndarray) -> np.ndarray:
    """Each one's share of black and white samples."""
    return ((patches == 0) | (np.abs(patches - WHITE) < 1e-3)).mean((1, 2, 3))


def _correlate_detail(patches: np.ndarray, levels: np.ndarray) -> float:
    """The highest correlation of two channels' detail, beyond white noise of `levels`. No detail counts as alike."""
    means = halve(halve(patches)).astype(float)
    detail = np.moveaxis(means - means.mean((2, 3), keepdims=True), 1, 0).reshape(3, -1)
    noise = levels**2 / 16
    covariance = detail @ detail.T / detail.shape[1] - np.diag(noise) + np.sqrt(np.outer(noise, noise)) / 2 + 1e-12
    deviations = np.sqrt(np.diag(covariance).clip(1e-12))
    correlations = (covariance / np.outer(deviations, deviations))[np.triu_indices(3, 1)]
    return float(correlations.max())
