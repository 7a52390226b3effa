"""What the coder trains on at each step. A batch depends on the seed and the step alone, so a run resumes exactly."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from csctool.image.colour import to_opponent
from csctool.priors.unrolled.network import Inputs, prepare_inputs
from training.scenes import Rng, Scenes
from training.simulation import Shot, add_camera_noise, add_coloured_noise, add_white_noise

# Count and side, in turn. Large crops teach what lies far from any border.
SHAPES = (16, 64), (16, 64), (16, 64), (7, 96)
WHITE_SHARE, GREY_SHARE = 0.56, 0.3
POOL, POOL_SIDE = 300, 192  # A camera is slow to simulate, so each shot serves several steps.


class Batch(NamedTuple):
    inputs: Inputs
    wanted: np.ndarray  # The correction, in opponent colours.
    channels: np.ndarray  # (images, 3, 1, 1): each channel's share of an image's error.


def collect(shots: list[Shot]) -> Batch:
    """Grey and colour shots of one size as a batch."""
    parts = []
    for count in (1, 3):
        if alike := [shot for shot in shots if len(shot.clean) == count]:
            noisy, _, levels, spectra, limits = (np.array(field, np.float32) for field in zip(*alike, strict=True))
            maps, pyramid, cues, unit = prepare_inputs(noisy, levels, spectra, limits)
            wanted = np.zeros((len(alike), 3, *noisy.shape[2:]), np.float32)
            wanted[:, :count] = [to_opponent(shot.clean - shot.noisy) for shot in alike]
            channels = np.zeros((len(alike), 3, 1, 1), np.float32)
            channels[:, :count] = 1 / count
            parts.append((maps, cues, unit, wanted, channels, *pyramid))
    maps, cues, unit, wanted, channels, *pyramid = (np.concatenate(field) for field in zip(*parts, strict=True))
    return Batch(Inputs(maps, pyramid, cues, unit), wanted, channels)


class Batches:
    def __init__(self, scenes: Scenes, seed: int) -> None:
        self.scenes, self.seed = scenes, seed
        self._shoot = lru_cache(2 * POOL)(self._shoot_anew)

    def draw(self, step: int) -> Batch:
        rng = np.random.default_rng([self.seed, 0, step])
        count, side = SHAPES[step % len(SHAPES)]
        shots = []
        for _ in range(count):
            if rng.random() < WHITE_SHARE:
                shots.append(add_white_noise(_perhaps_grey(self.scenes.draw(rng, side), rng), rng))
            else:
                shots.append(_misjudge(_crop(self._shoot(step + int(rng.integers(POOL))), side, rng), rng))
        return collect(shots)

    def _shoot_anew(self, number: int) -> Shot:
        rng = np.random.default_rng([self.seed, 1, number])
        if rng.random() < 0.8:
            return add_camera_noise(self.scenes.draw(rng, POOL_SIDE, soft=0.6), rng)
        return add_coloured_noise(_perhaps_grey(self.scenes.draw(rng, POOL_SIDE, soft=0.3), rng), rng)


def _perhaps_grey(planes: np.ndarray, rng: Rng) -> np.ndarray:
    return (0.3 * planes[:1] + 0.59 * planes[1] + 0.11 * planes[2]) if rng.random() < GREY_SHARE else planes


def _crop(shot: Shot, side: int, rng: Rng) -> Shot:
    top, left = rng.integers((POOL_SIDE - side) // 2 + 1, size=2)
    turns, mirror = rng.integers(4), rng.choice([-1, 1])

    def cut(planes: np.ndarray, size: int) -> np.ndarray:
        piece = planes[..., size * top : size * (top + side // 2), size * left : size * (left + side // 2)]
        return np.rot90(piece, turns, (-2, -1))[..., ::mirror]

    return shot._replace(noisy=cut(shot.noisy, 2), clean=cut(shot.clean, 2), levels=cut(shot.levels, 1))


def _misjudge(shot: Shot, rng: Rng) -> Shot:
    """In use the noise is an estimate, which is worse at coarse scales and may miss how it follows brightness."""
    drift = rng.normal(0, 0.1, (2, 1)) + np.cumsum(rng.normal(0, 0.08, shot.spectrum.shape), 1) + rng.normal(0, 0.08)
    return shot._replace(spectrum=shot.spectrum * np.exp(drift), levels=shot.levels ** min(rng.uniform(0, 2), 1))
