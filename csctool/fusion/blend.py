"""The default fusion. Every pixel is a weighted mean of the frames' pixels, so nothing is sharpened or overshoots.

It reads the stack three times and holds only running sums: a rough blend, which guides the choice of frames; the
choice; and a mean of the frames that agree with that choice to within their noise.
"""

from functools import partial

import numpy as np

from csctool.fusion import focus
from csctool.fusion.stack import TILE_SHAPE, Frame, Fused, Stack, run_tiles, shrink_box, shrink_shape
from csctool.image.boxes import Tile
from csctool.image.filters import shrink, smooth
from csctool.runtime.progress import progress_span

_UNCOVERED = 1e4  # Taken off a frame's score where it shows nothing.
_CHOICE_WEIGHT = 0.5  # Of the choice itself, beside at most 1 for each frame that agrees with it.
_AGREEMENT = 4.0  # The squared difference, in variances of the noise, at which a frame counts half.

_BLOCK = 16
_LEAST_NOISE = 0.05


def blend(stack: Stack, *, average: bool) -> tuple[Fused, float]:
    """Return the result, and the noise that was found in the frames."""
    passes = 3 if average else 2
    with progress_span(0, 1, passes):
        guide, noise = _survey(stack)
    with progress_span(1, 2, passes):
        fused = _choose(stack, guide)
    del guide
    if average:
        with progress_span(2, 3, passes):
            _average(stack, fused.planes, noise)
    return fused, noise


def _survey(stack: Stack) -> tuple[focus.Guide, float]:
    height, width, channels = stack.shape
    means = np.zeros((channels + 1, height, width), np.float32)  # The last is of the squared brightness.
    weights = np.zeros((height, width), np.float32)
    most_detail = np.zeros(shrink_shape(stack.shape, focus.SHRINKING), np.float32)
    meter = NoiseMeter(stack.shape)

    def add(frame: Frame, tile: Tile) -> None:
        planes, covered = frame.planes(tile.window)
        meter.add(planes[0], tile)
        amount = smooth(focus.measure_detail(planes[0], covered), 2.5)[tile.crop]
        most = most_detail[shrink_box(tile.core, focus.SHRINKING)]
        np.maximum(most, shrink(amount, focus.SHRINKING), out=most)
        weight = amount + 0.1
        if covered is not None:
            weight[~covered[tile.crop]] = 1e-6
        planes = planes[:, *tile.crop]
        weights[tile.core] += weight
        means[:-1, *tile.core] += weight * planes
        means[-1, *tile.core] += weight * np.square(planes[0])

    def finish(tile: Tile) -> None:
        part = means[:, *tile.core]
        part /= weights[tile.core]
        part[-1] = np.maximum(part[-1] - np.square(part[0]), 0)

    for _, frame in stack.frames():
        run_tiles(partial(add, frame), stack.shape, focus.MARGIN)
    run_tiles(finish, stack.shape)
    noise = meter.noise()
    return focus.make_guide(means[:-1], means[-1], most_detail, noise), noise


def _choose(stack: Stack, guide: focus.Guide) -> Fused:
    """The mean of the frames, weighted by the exponentials of their scores."""
    fused = Fused.empty(stack)
    best = np.full(stack.shape[:2], -np.inf, np.float32)
    weights = np.zeros_like(best)  # Their sum, in units of the best frame's.

    def add(number: int, frame: Frame, surrounding: np.ndarray, tile: Tile) -> None:
        planes, covered = frame.planes(tile.window)
        score = focus.score(planes, covered, surrounding, guide, tile)
        if covered is not None:
            score[~covered[tile.crop]] -= _UNCOVERED
            fused.shared[tile.core] &= covered[tile.crop]
        fused.covered[tile.core] |= True if covered is None else covered[tile.crop]
        before, total, mean = best[tile.core], weights[tile.core], fused.planes[:, *tile.core]
        np.copyto(fused.sources[tile.core], number, where=score > before)
        top = np.maximum(score, before)
        weight = _exp(score - top)
        total[:] = total * _exp(before - top) + weight
        before[:] = top
        mean += weight / total * (planes[:, *tile.crop] - mean)

    for number, frame in stack.frames():
        run_tiles(partial(add, number, frame, focus.measure_surroundings(frame, guide)), stack.shape, focus.MARGIN)
    return fused


def _exp(exponents: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(exponents, -40))  # Subnormal results would be very slow.


def _average(stack: Stack, chosen: np.ndarray, noise: float) -> None:
    """Colour has weights of its own: it is smoother than brightness, so more frames agree on it."""
    changes = np.zeros_like(chosen)
    weights = np.full_like(chosen, _CHOICE_WEIGHT)

    def add(frame: Frame, tile: Tile) -> None:
        planes, covered = frame.planes(tile.window)
        for channel, difference in enumerate(planes - chosen[:, *tile.window]):
            # Blur shows more than noise does in a smoothed difference.
            distance = smooth(np.square(difference), 2.0)[tile.crop] + 2 * np.square(smooth(difference, 1.0)[tile.crop])
            distance = np.clip(distance / (_AGREEMENT * noise**2), 1e-3, 1e4)
            weight = (1 if covered is None else covered[tile.crop]) / (1 + distance * distance * distance)
            weights[channel, *tile.core] += weight
            changes[channel, *tile.core] += weight * difference[tile.crop]

    def finish(tile: Tile) -> None:
        chosen[:, *tile.core] += changes[:, *tile.core] / weights[:, *tile.core]

    for _, frame in stack.frames():
        run_tiles(partial(add, frame), stack.shape, margin=5)
    run_tiles(finish, stack.shape)


class NoiseMeter:
    """The noise of a stack: the fine detail that one frame does not share with the next."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._rows = TILE_SHAPE[0] if shape[0] * shape[1] < 10**6 else 4 * _BLOCK  # Of each tile; a sample will do.
        self._previous = np.zeros(shape[:2], np.float32)
        self._variances = np.full((2, *shrink_shape(shape, _BLOCK)), np.inf, np.float32)

    def add(self, brightness: np.ndarray, tile: Tile) -> None:
        """Take one tile's window of the next frame."""
        current, previous = brightness[tile.crop][: self._rows], self._previous[tile.core][: self._rows]
        variances = self._variances[:, *shrink_box(tile.core, _BLOCK)][:, : self._rows // _BLOCK]
        if min(current.shape) > 2:
            for least, band in zip(variances, (_pass_fine, _pass_finest), strict=True):
                unshared = _measure_unshared(band(current), band(previous))
                # Clipped areas and repeated frames say nothing of the noise.
                np.minimum(least, unshared, out=least, where=unshared > _LEAST_NOISE**2)
        previous[:] = current

    def noise(self) -> float:
        """The standard deviation in the quietest blocks.

        Demosaicing and JPEG hide noise from the finest band, and texture leaks into the other; so both are used.
        """
        known = [variances[np.isfinite(variances)] for variances in self._variances]
        fine, finest = (np.sqrt(np.quantile(values, 0.15)) if len(values) else 0 for values in known)
        return max(1.13 * float(min(fine, 1.3 * finest)), _LEAST_NOISE)


def _pass_fine(plane: np.ndarray) -> np.ndarray:
    """Like `_pass_finest`, scaled to keep the variance of white noise."""
    return (plane - smooth(plane, 1.0)) / 0.87


def _pass_finest(plane: np.ndarray) -> np.ndarray:
    band = np.zeros(plane.shape, np.float32)
    band[1:-1, 1:-1] = np.diff(np.diff(plane, 2, axis=0), 2, axis=1) / 6
    return band


def _measure_unshared(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The smaller eigenvalue of the pair's covariance, in each block."""
    a, b, both = (shrink(product, _BLOCK) for product in (first * first, second * second, first * second))
    return (a + b) / 2 - np.hypot((a - b) / 2, both)
